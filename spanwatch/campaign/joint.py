"""System fragility from the joint demand model: a series system of lognormal capacities."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.special import ndtr, ndtri
from scipy.stats import qmc

from spanwatch.campaign.components import Components
from spanwatch.campaign.curves import Curve
from spanwatch.campaign.demand import JointDemand, from_cloud, from_stripes, read_curve
from spanwatch.core.arrays import FloatArray, IntArray
from spanwatch.core.bridge.campaign import CampaignSettings

SA_G = np.geomspace(0.01, 30.0, 81)

_LOG_STEP = float(np.log(SA_G[1] / SA_G[0]))
_DRAWS, _RESAMPLED_DRAWS, _RESAMPLES = 4096, 128, 200


@dataclass(frozen=True, eq=False)
class SystemFragility:
    """Tables of states by `SA_G`."""

    probability: FloatArray
    low: FloatArray  # 90 % bounds, for the choice of records and the model's own error
    high: FloatArray
    components: FloatArray  # components by states by `SA_G`
    if_censored_collapsed: FloatArray  # as if every run that did not converge had been a collapse

    def importance(self) -> FloatArray:
        """Return P(component fails | system fails) (Mahmoudi 2015, Eq. 2-23). The sum may exceed 1."""
        return np.asarray(np.minimum(self.components / np.maximum(self.probability, 1e-300), 1.0))


def exceedance(
    demand: JointDemand, components: Components, normals: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """Return the chance of each state without collapse: for the system, and for each component.

    Demands are drawn; given them, the independent capacities are integrated exactly, which keeps the low tail
    smooth. Each component alone is Eq. 2-22.
    """
    values, vectors = np.linalg.eigh(demand.covariance)
    roots = (vectors * np.sqrt(values.clip(0))[:, None, :]) @ vectors.transpose(0, 2, 1)
    drawn = demand.mean[:, None] + normals @ roots
    log_medians = np.log(components.medians)
    system = [
        1 - ndtr((log_median - drawn) / log_sd).prod(axis=2).mean(axis=1)
        for log_median, log_sd in zip(log_medians, components.log_sds, strict=True)
    ]
    spread = np.sqrt(np.einsum("lii->li", demand.covariance) + components.log_sds[:, None] ** 2)
    alone = ndtr((demand.mean - log_medians[:, None]) / spread)
    # Far in the tail the draws miss what the exact single components do not.
    return np.clip(system, alone.max(axis=2), alone.sum(axis=2)), alone.transpose(2, 0, 1)


def system_fragility(
    curves: Sequence[Curve], components: Components, settings: CampaignSettings, rng: np.random.Generator
) -> SystemFragility:
    normals = ndtri(qmc.Sobol(len(components.names), seed=rng).random(_DRAWS).clip(1e-9, 1 - 1e-9))
    groups = np.unique([curve.motion.group for curve in curves], return_inverse=True)[1]
    everything = np.arange(len(curves))

    def table(demand: JointDemand, draws: int = _DRAWS) -> FloatArray:
        return _with_collapse(exceedance(demand, components, normals[:draws])[0], demand.collapse)

    estimate = _estimator(curves, components, settings, censored_collapse=False)
    demand = estimate(everything)
    probability = _widened(table(demand), settings.model_log_sd)
    worst = _estimator(curves, components, settings, censored_collapse=True)(everything)
    pessimistic = np.maximum(_widened(table(worst), settings.model_log_sd), probability)

    resampled = []
    for shift in settings.model_log_sd * ndtri((np.arange(_RESAMPLES) + 0.5) / _RESAMPLES):
        picked = [
            np.flatnonzero(groups == group) for group in rng.integers(groups.max() + 1, size=groups.max() + 1)
        ]
        again = table(estimate(np.concatenate(picked)), _RESAMPLED_DRAWS)
        resampled.append([np.interp(np.log(SA_G) + shift, np.log(SA_G), row) for row in again])
    low, high = np.quantile(resampled, (0.05, 0.95), axis=0)

    alone = exceedance(demand, components, normals[:1])[1]
    causes = _collapse_shares(curves, components)[:, None, None]
    by_component = (1 - demand.collapse) * alone + demand.collapse * np.maximum(causes, alone)
    by_component = _widened(np.maximum.accumulate(by_component, axis=-1), settings.model_log_sd)
    return SystemFragility(
        probability, np.minimum(low, probability), np.maximum(high, pessimistic), by_component, pessimistic
    )


def _estimator(
    curves: Sequence[Curve], components: Components, settings: CampaignSettings, censored_collapse: bool
) -> Callable[[IntArray], JointDemand]:
    """Return the function that estimates the joint demand from the curves with the given numbers."""
    if settings.analysis == "ida":
        read = [read_curve(curve, components.names, SA_G, censored_collapse) for curve in curves]
        owners = np.array([number for number, found in enumerate(read) if found])
        log_demand, collapsed = (np.array(part) for part in zip(*filter(None, read), strict=True))
    else:
        runs = [
            (number, run)
            for number, curve in enumerate(curves)
            for run in curve.runs
            if censored_collapse or run.outcome.status != "censored"
        ]
        owners, log_sa = np.array([number for number, _ in runs]), np.log([run.sa_g for _, run in runs])
        log_demand = np.log(np.maximum([components.demands(run.outcome.peaks) for _, run in runs], 1e-9))
        collapsed = np.array([run.outcome.status != "completed" for _, run in runs])

    def estimate(numbers: IntArray) -> JointDemand:
        rows = np.repeat(np.arange(len(owners)), np.bincount(numbers, minlength=len(curves))[owners])
        rows = rows if len(rows) else np.arange(len(owners))
        if settings.analysis == "ida":
            return from_stripes(log_demand[rows], collapsed[rows])
        return from_cloud(log_sa[rows], log_demand[rows], collapsed[rows], SA_G)

    return estimate


def _with_collapse(standing: FloatArray, collapse: FloatArray) -> FloatArray:
    """Add the collapses, and keep the curves rising with Sa and each state as likely as the next."""
    rising = np.maximum.accumulate(collapse + (1 - collapse) * standing, axis=-1)
    return np.asarray(np.maximum.accumulate(rising[::-1], axis=0)[::-1].clip(0, 1))


def _widened(table: FloatArray, log_sd: float) -> FloatArray:
    """Average over a lognormal error in Sa. For a lognormal curve this is Eq. 2-20."""
    if log_sd == 0:
        return table
    return np.asarray(
        gaussian_filter1d(table, log_sd / _LOG_STEP, axis=-1, mode="nearest", truncate=6).clip(0, 1)
    )


def _collapse_shares(curves: Sequence[Curve], components: Components) -> FloatArray:
    """Return the share of the collapses in which each component had passed its median capacity."""
    peaks = [run.outcome.peaks for curve in curves for run in curve.runs if run.outcome.status == "collapsed"]
    if not peaks:
        return np.zeros(len(components.names))
    return np.asarray(np.mean([components.demands(each) >= components.medians[-1] for each in peaks], axis=0))


def median_and_spread(probability: FloatArray) -> tuple[float | None, float | None]:
    """Return the Sa at 50 %, and half the log distance from 16 % to 84 %; None where not reached."""
    low, median, high = (
        float(np.interp(level, probability, np.log(SA_G)))
        if probability[0] < level <= probability[-1]
        else None
        for level in ndtr([-1.0, 0.0, 1.0])
    )
    return None if median is None else float(np.exp(median)), None if low is None or high is None else (
        high - low
    ) / 2
