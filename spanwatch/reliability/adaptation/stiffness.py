"""The loss of small-strain stiffness that the vibration shows, as a share of the baseline's."""

import numpy as np
from scipy.special import ndtr

from spanwatch.core.arrays import FloatArray
from spanwatch.core.condition import Condition
from spanwatch.core.posterior import Posterior, SegmentFinding
from spanwatch.reliability.adaptation.evidence import Evidence
from spanwatch.reliability.draws import Draws

_WIDTH_OF_90 = 3.29  # standard deviations
_LEAST_LEFT = 0.05
_UNSIZED_LOSS = 0.1


def factors_of(posterior: Posterior | None, name: str) -> FloatArray | None:
    """The pier's stiffness factors, if the data gave any that can be used."""
    if (
        posterior is None
        or not posterior.converged
        or name not in posterior.names
        or name in posterior.unseen
    ):
        return None
    return posterior.draws(name)


def overall_ratio(name: str, condition: Condition, evidence: Evidence, draws: Draws) -> FloatArray:
    """Pair equal quantiles of the posterior and the baseline, since they share the model's errors.

    An unchanged posterior then gives exactly 1, and a gain is never counted.
    """
    now = factors_of(condition.posterior, name)
    if now is None or condition.baseline is None or not evidence.change_stands:
        return np.ones(draws.count)
    level = ndtr(draws.normal(name, "stiffness"))
    before = factors_of(condition.baseline, name)
    reference = 1.0 if before is None else np.quantile(before, level)
    return np.asarray(np.clip(np.quantile(now, level) / reference, _LEAST_LEFT, 1))


def located_ratios(name: str, evidence: Evidence, draws: Draws) -> FloatArray:
    """Return draws by cells."""
    ratios = np.ones((draws.count, len(evidence.repaired_ns)))
    for finding, cells in evidence.findings:
        left = 1 - _loss(finding, -draws.normal(name, "stiffness"))
        ratios[:, cells] = np.minimum(ratios[:, cells], np.clip(left, _LEAST_LEFT, 1)[:, None])
    return ratios


def _loss(finding: SegmentFinding, normal: FloatArray) -> FloatArray:
    loss = finding.stiffness_loss
    if loss is None:
        loss = finding.detectable_loss or _UNSIZED_LOSS
    low, high = finding.stiffness_loss_low, finding.stiffness_loss_high
    return loss + normal * (0.0 if low is None or high is None else (high - low) / _WIDTH_OF_90)
