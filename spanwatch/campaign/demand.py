"""Demand models: how the components' peaks grow with Sa (Mahmoudi 2015, Sections 2.5 and 2.6.2.2)."""

import contextlib
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, ndtri

from spanwatch.campaign.curves import Curve
from spanwatch.core.arrays import BoolArray, FloatArray
from spanwatch.core.errors import InputError
from spanwatch.reliability.fitting import LognormalFragility, fit_outcomes

_TINY = 1e-9  # stands for a demand of zero in a logarithm
_COLLAPSE_LOG_SD = 0.5  # the widest that is credited below the weakest collapse
_BANDWIDTH = 0.5  # in ln Sa


@dataclass(frozen=True)
class PowerLaw:
    """ln demand = ln a + b ln Sa, with a residual sd."""

    a: float
    b: float
    log_sd: float

    def fragility(self, capacity: float, capacity_log_sd: float) -> LognormalFragility | None:
        """Return Eq. 2-22 as a curve over Sa, or None where the demand hardly grows."""
        if self.b < 0.05:
            return None
        return LognormalFragility(
            (capacity / self.a) ** (1 / self.b), math.hypot(self.log_sd, capacity_log_sd) / self.b
        )


@dataclass(frozen=True, eq=False)
class JointDemand:
    """At each Sa: the chance of collapse and, without collapse, the joint normal law of the log demands."""

    collapse: FloatArray  # by level
    mean: FloatArray  # levels by components
    covariance: FloatArray  # levels by components by components


def completed_runs(curves: Sequence[Curve], names: Sequence[str]) -> tuple[FloatArray, FloatArray]:
    """Return ln Sa, and the log demands (runs by names), of the runs that reached their end."""
    runs = [run for curve in curves for run in curve.until_collapse() if run.outcome.status == "completed"]
    peaks = np.reshape([[run.outcome.peaks[name] for name in names] for run in runs], (-1, len(names)))
    return np.log([run.sa_g for run in runs]), np.log(np.maximum(peaks, _TINY))


def power_laws(curves: Sequence[Curve], names: Sequence[str]) -> dict[str, PowerLaw]:
    log_sa, log_demand = completed_runs(curves, names)
    design = np.column_stack([np.ones_like(log_sa), log_sa])
    weights = np.linalg.lstsq(design, log_demand)[0]
    log_sds = np.sqrt(((log_demand - design @ weights) ** 2).sum(axis=0) / max(len(log_sa) - 2, 1))
    return {
        name: PowerLaw(math.exp(log_a), float(b), float(log_sd))
        for name, log_a, b, log_sd in zip(names, *weights, log_sds, strict=True)
    }


def read_curve(
    curve: Curve, names: Sequence[str], sa_g: FloatArray, censored_collapse: bool = False
) -> tuple[FloatArray, BoolArray] | None:
    """Return an IDA curve's log demands (levels by names) and where it has collapsed; None if no run tells.

    Beyond its runs, demand is taken as proportional to Sa. Collapse is put midway between the last run that
    completed and the one that did not. A run that did not converge is skipped, unless `censored_collapse`.
    """
    ends = ("collapsed", "censored") if censored_collapse else ("collapsed",)
    end = next((run for run in curve.runs if run.outcome.status in ends), None)
    known = [r for r in curve.runs if r.outcome.status == "completed" and (end is None or r.sa_g < end.sa_g)]
    if end is None and not known:
        return None
    collapse_g = (
        math.inf if end is None else math.sqrt(end.sa_g * (known[-1].sa_g if known else end.sa_g / 4))
    )
    points = [*known, end] if end else known
    log_sa, wanted = np.log([run.sa_g for run in points]), np.log(sa_g)
    demands = np.log(np.maximum([[run.outcome.peaks[name] for name in names] for run in points], _TINY))
    if end:
        # The run was cut short, so its peaks are those at which collapse sets in, and only lower bounds.
        log_sa[-1], demands[-1] = math.log(collapse_g), demands[-2:].max(axis=0)
    inside = np.column_stack([np.interp(wanted, log_sa, column) for column in demands.T])
    beyond = wanted - wanted.clip(log_sa[0], math.inf if end else log_sa[-1])
    return inside + beyond[:, None], sa_g >= collapse_g


def from_stripes(log_demand: FloatArray, collapsed: BoolArray) -> JointDemand:
    """Estimate the law afresh at each level, from curves by levels (by components)."""
    # Where fewer than three curves stand, all are used as they last stood.
    standing = np.where((~collapsed).sum(axis=0) >= 3, ~collapsed, True)[:, :, None]
    count = standing.sum(axis=0)
    mean = (log_demand * standing).sum(axis=0) / count
    residuals = (log_demand - mean) * standing
    covariance = np.einsum("cli,clj->lij", residuals, residuals) / np.maximum(count - 1, 1)[:, :, None]
    return JointDemand(collapsed.mean(axis=0), mean, covariance)


def from_cloud(
    log_sa: FloatArray, log_demand: FloatArray, collapsed: BoolArray, sa_g: FloatArray
) -> JointDemand:
    """Regress locally on ln Sa, since a column's shear stops growing at yield and no power law follows that.

    The first three arguments have one row for each run.
    """
    collapse = _collapse_curve(np.exp(log_sa), collapsed, sa_g)
    standing = ~collapsed if (~collapsed).sum() >= 3 else np.ones_like(collapsed)
    x, y = log_sa[standing], log_demand[standing]
    inside = np.log(sa_g).clip(x.min(), x.max())
    offsets = x - inside[:, None]
    # The window widens where runs are sparse, to hold about eight.
    width = np.maximum(_BANDWIDTH, np.sort(np.abs(offsets), axis=1)[:, min(7, len(x) - 1)])[:, None]
    weights = np.exp(-0.5 * (offsets / width) ** 2)
    weights /= weights.sum(axis=1, keepdims=True)
    centre = (weights * offsets).sum(axis=1, keepdims=True)
    spread = np.maximum((weights * (offsets - centre) ** 2).sum(axis=1, keepdims=True), 1e-9)
    slope = (weights * (offsets - centre)) @ y / spread
    mean = weights @ y - slope * centre
    residuals = y - mean[:, None] - slope[:, None] * offsets[:, :, None]
    freedom = np.maximum(1 - 2 * (weights**2).sum(axis=1), 0.25)[:, None, None]
    covariance = np.einsum("lr,lri,lrj->lij", weights, residuals, residuals) / freedom
    beyond = (np.log(sa_g) - inside)[:, None]
    return JointDemand(collapse, mean + beyond * np.where(beyond < 0, 1.0, slope.clip(0)), covariance)


def _collapse_curve(runs_g: FloatArray, collapsed: BoolArray, sa_g: FloatArray) -> FloatArray:
    if not collapsed.any():
        return np.zeros_like(sa_g)
    weakest = runs_g[collapsed].min()
    fitted = np.full_like(sa_g, collapsed[runs_g >= weakest].mean())  # where the outcomes allow no curve
    if not collapsed.all():
        with contextlib.suppress(InputError):
            fitted = fit_outcomes(runs_g, collapsed)(sa_g)
    # A few collapses give a flat fit, which would put collapses in the faintest shaking and rule the risk.
    at_weakest = min(float(np.interp(weakest, sa_g, fitted)), 0.99)
    tail = ndtr(ndtri(at_weakest) + np.log(sa_g / weakest) / _COLLAPSE_LOG_SD)
    return np.where(sa_g < weakest, np.minimum(fitted, tail), fitted)
