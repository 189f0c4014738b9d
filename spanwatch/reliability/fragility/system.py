"""The bridge as a series system: it fails when any pier, bearing or listed component does."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr

from spanwatch.core.arrays import FloatArray
from spanwatch.core.bridge import Bridge
from spanwatch.core.condition import Condition
from spanwatch.core.serial import Json
from spanwatch.numerics.normal import any_fails, either_fails, reliability_index
from spanwatch.reliability.demand.shaking import Shaking
from spanwatch.reliability.draws import MEDIAN, Draws
from spanwatch.reliability.fragility.margins import Margins, PierDraws
from spanwatch.reliability.members import assessable

SA_GRID_G = np.geomspace(0.01, 10, 61)
INTERVAL = (0.05, 0.95)


@dataclass(frozen=True, eq=False)
class FragilityCurve:
    """The predictive probability of failure against 5 %-damped Sa at `period_s`, with its 90 % interval."""

    period_s: float
    sa_g: FloatArray
    probability: FloatArray
    low: FloatArray
    high: FloatArray

    @classmethod
    def of_draws(cls, period_s: float, sa_g: FloatArray, probability: FloatArray) -> Self:
        return cls(period_s, sa_g, *mean_and_bounds(probability))

    def at(self, sa_g: ArrayLike) -> FloatArray:
        """Return the probability, its lower and its upper bound, along the first axis."""
        grid, wanted = np.append(0, self.sa_g), np.asarray(sa_g, dtype=float)
        return np.array(
            [np.interp(wanted, grid, np.append(0, row)) for row in (self.probability, self.low, self.high)]
        )

    @property
    def median_sa_g(self) -> float | None:
        return float(np.interp(0.5, self.probability, self.sa_g)) if self.probability[-1] >= 0.5 else None

    def summary(self) -> Json:
        curves = {name: rounded(getattr(self, name)) for name in ("sa_g", "probability", "low", "high")}
        return {"period_s": self.period_s, "median_sa_g": self.median_sa_g, **curves}


@dataclass(frozen=True, eq=False)
class SystemDraws:
    """Probabilities by draw and level of shaking."""

    probability: FloatArray
    piers: dict[str, Margins]
    others: dict[str, FloatArray]  # bearings and the listed components


def shake(
    bridge: Bridge, condition: Condition, shaking: Shaking, draws: Draws, *, rising: bool = True
) -> SystemDraws:
    """Join the members within each mode, at the piers' correlation, and then the two modes at theirs."""
    piers = {
        pier.name: PierDraws.of(bridge, pier, condition, draws).margins(shaking, rising=rising)
        for pier in assessable(bridge)[0]
    }
    bearings = {
        f"{name} bearings": ndtr(-each.bearing) for name, each in piers.items() if each.bearing is not None
    }
    stated = {
        f"{part.name} (stated)": np.tile(
            ndtr(np.log(shaking.sa_g(part.period_s) / part.median_sa_g) / part.log_sd), (draws.count, 1)
        )
        for part in bridge.reliability.components
    }
    drift = [*(ndtr(-each.drift) for each in piers.values()), *stated.values()]
    force = [*(ndtr(-each.shear) for each in piers.values()), *bearings.values()]
    drift_beta, force_beta = (
        reliability_index(any_fails(np.array(group), bridge.reliability.pier_correlation))
        for group in (drift, force)
    )
    probability = either_fails(
        drift_beta, force_beta, np.mean([each.correlation for each in piers.values()], axis=0)
    )
    return SystemDraws(
        np.maximum.accumulate(probability, axis=1) if rising else probability, piers, bearings | stated
    )


def reference_period_s(bridge: Bridge) -> float:
    """The geometric mean of the piers' periods as drawn. Curves keep to it, so that they can be compared."""
    piers = [PierDraws.of(bridge, pier, Condition(), MEDIAN) for pier in assessable(bridge)[0]]
    return float(np.exp(np.mean([np.log(pier.oscillators[0].period_s) for pier in piers])))


def model_fragility(bridge: Bridge, condition: Condition, draws: Draws) -> FragilityCurve:
    period_s = reference_period_s(bridge)
    shaken = shake(bridge, condition, Shaking.at_sa(bridge, period_s, SA_GRID_G), draws)
    return FragilityCurve.of_draws(period_s, SA_GRID_G, shaken.probability)


def mean_and_bounds(values: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Over draws. Far in a tail a few draws carry the mean, and the interval is widened to hold it."""
    mean, (low, high) = values.mean(axis=0), np.quantile(values, INTERVAL, axis=0)
    return mean, np.minimum(low, mean), np.maximum(high, mean)


def rounded(values: FloatArray) -> list[float]:
    return [float(f"{value:.4g}") for value in values]
