"""From the sites' posteriors to a finding for each segment, support and sensor."""

from dataclasses import dataclass

import numpy as np

from spanwatch.core.arrays import BoolArray, FloatArray
from spanwatch.core.bridge.updating import DamageSettings
from spanwatch.core.posterior import SegmentFinding
from spanwatch.structure.linear import LinearModel
from spanwatch.updating.damage.causes import Causes, neighbours
from spanwatch.updating.damage.index import DamageIndex
from spanwatch.updating.damage.sites import Explainer, Site, as_loss

DOUBT = 0.2  # from this probability a segment is no longer cleared
_DRAWS = 2000
_ECHO = 0.05  # a loss below this share of another may be only the error in modelling that one
_NEGLIGIBLE_LOSS = 0.02
_SIZE_ERROR = 0.08  # the model's own, in turning a change of the modes into a loss


@dataclass(frozen=True)
class PartFinding:
    """A spring or a matrix part, judged as a whole. A negative loss is a gain, as of a seized bearing."""

    name: str
    probability: float  # that it has changed, either way
    stiffness_loss: float | None  # if it has
    changed: bool | None  # None where the sensors cannot tell
    detectable_loss: float
    stiffness_loss_low: float | None = None  # 90 % interval
    stiffness_loss_high: float | None = None

    def as_segment(self) -> SegmentFinding:
        """The form in which the service holds damage. A part that has stiffened is not damaged."""
        return SegmentFinding(
            self.name,
            0.0,
            0.0,
            self.probability,
            self.stiffness_loss,
            self.changed and (self.stiffness_loss or 0.0) > 0,
            self.stiffness_loss_low,
            self.stiffness_loss_high,
            detectable_loss=self.detectable_loss,
        )


def column_probability(sites: list[Site], causes: Causes, losses_only: bool) -> FloatArray:
    """The chance that any site acts on each segment, part and channel."""
    each = [(site.loss_probability if losses_only else site.probability) @ causes.acts for site in sites]
    return np.asarray(np.clip(1 - np.prod(1 - np.array(each), axis=0), 0, 1))


def segment_findings(
    model: LinearModel,
    sites: list[Site],
    causes: Causes,
    index: DamageIndex,
    detectable: FloatArray,
    losses: FloatArray,
    settings: DamageSettings,
) -> tuple[SegmentFinding, ...]:
    probability = column_probability(sites, causes, losses_only=True)
    located = [(site.size, _located(model, site, causes, settings.probability)) for site in sites]
    largest = max((size for size, where in located if where.any()), default=0.0)
    flagged = np.any([where & (size >= _ECHO * largest) for size, where in located], axis=0)
    findings = []
    for at, segment in enumerate(model.segments):
        visible = bool(detectable[at] <= settings.resolvable_loss)
        draws = np.maximum(losses[:, at], 0.0)
        # The edge of a large loss may reach into a segment that no likely cause names.
        doubted = probability[at] >= DOUBT or np.mean(draws > max(detectable[at], _NEGLIGIBLE_LOSS)) >= DOUBT
        # A flagged segment is taken to be damaged, and its loss is given on that condition.
        draws = draws[draws > 0] if flagged[at] and draws.any() else draws
        known = visible or doubted or flagged[at]
        low, high = np.quantile(draws, [0.05, 0.95]).tolist()
        findings.append(
            SegmentFinding(
                segment.member,
                segment.from_m,
                segment.to_m,
                probability=float(probability[at]),
                stiffness_loss=float(draws.mean()) if known else None,
                damaged=True if flagged[at] else False if visible and not doubted else None,
                stiffness_loss_low=low if known else None,
                stiffness_loss_high=high if known else None,
                index=_known(index.index[at]),
                z_score=_known(index.z_score[at]),
                detectable_loss=float(detectable[at]),
                index_sd=_known(index.sd[at]),
                index_probability=_known(index.probability[at]),
            )
        )
    return tuple(findings)


def part_findings(
    model: LinearModel,
    sites: list[Site],
    causes: Causes,
    detectable: FloatArray,
    losses: FloatArray,
    settings: DamageSettings,
) -> tuple[PartFinding, ...]:
    probability = column_probability(sites, causes, losses_only=False)[causes.parts]
    losses = losses[:, causes.parts]
    flagged = probability >= settings.probability
    flagged |= np.any([_weakened(site, causes, settings.probability) for site in sites], axis=0)
    findings = []
    for at in np.flatnonzero(causes.members[:, causes.parts].any(axis=0)):
        draws, chance = losses[:, at], float(probability[at])
        cleared = chance < DOUBT and detectable[at] <= settings.resolvable_loss
        low = median = high = None
        if (chance >= DOUBT or flagged[at]) and draws.any():
            low, median, high = np.quantile(draws[draws != 0], [0.05, 0.5, 0.95]).tolist()
        changed = True if flagged[at] else False if cleared else None
        findings.append(
            PartFinding(model.names[at], chance, median, changed, float(detectable[at]), low, high)
        )
    return tuple(findings)


def _weakened(site: Site, causes: Causes, threshold: float) -> BoolArray:
    """Flag the likeliest parts of a site that is surely a loss in some part.

    The springs of one support can mimic each other so well that none is sure by itself.
    """
    parts = causes.acts[:, causes.parts]
    probability = site.loss_probability @ parts
    is_sure = site.loss_probability @ parts.any(axis=1) >= threshold
    return np.asarray(is_sure & (probability >= min(0.5, probability.max(initial=0.0) / 2)))


def _located(model: LinearModel, site: Site, causes: Causes, threshold: float) -> BoolArray:
    """Flag the segments of a site that is surely a loss, and more likely than not in one neighbourhood."""
    stretches = causes.acts[:, causes.segments]
    probability = site.loss_probability @ stretches
    if site.loss_probability @ stretches.any(axis=1) < threshold:
        return np.zeros(len(probability), dtype=bool)
    peak = probability.argmax()
    nearby = site.loss_probability @ (stretches @ neighbours(model)[peak] > 0)
    return np.asarray((probability >= min(0.5, probability[peak])) & (nearby > 0.5))


def loss_draws(explainer: Explainer, sites: list[Site], rng: np.random.Generator) -> FloatArray:
    """Draws by columns."""
    sizes = explainer.size_draws(sites, _DRAWS, rng)
    return as_loss(sizes * rng.lognormal(sigma=_SIZE_ERROR, size=(_DRAWS, 1)))


def _known(value: float) -> float | None:
    return float(value) if np.isfinite(value) else None
