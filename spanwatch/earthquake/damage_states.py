"""Probabilities of reaching each state of damage, with bounds."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Self, TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr

from spanwatch.core.arrays import BoolArray, FloatArray
from spanwatch.core.bridge.earthquake import EarthquakeSettings
from spanwatch.core.serial import Json

# Yielded; spalled; beyond repair; failed in drift, shear or fatigue.
STATES = ("slight", "moderate", "extensive", "failure")
Curves: TypeAlias = Callable[[FloatArray], FloatArray]  # demands -> states by demands

_Z90 = 1.645
_INSPECT_CHANCE = 0.1  # of yield
_FAILURE_WEIGHTS = (10.0, 3.0)  # a chance of failure counts so many times, for inspecting and for closing
_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(21)
# A generic bridge, for want of anything better: medians as multiples of `inspect_sa_g`.
_GENERIC_MEDIANS, _GENERIC_LOG_SD, _GENERIC_DOUBT = (1.5, 2.0, 2.5, 3.5), 0.45, 0.4


@dataclass(frozen=True, eq=False)
class DamageStates:
    """The chance of each state or a worse one, and its 90 % bounds."""

    probability: FloatArray
    low: FloatArray
    high: FloatArray

    def unbounded(self) -> Self:
        """Return the states for a demand that is only a lower bound."""
        return replace(self, high=np.ones(len(STATES)))

    def summary(self) -> Json:
        rows = zip(STATES, self.probability, self.low, self.high, strict=True)
        return {state: {"probability": mean, "low": low, "high": high} for state, mean, low, high in rows}


def lognormal(demand: ArrayLike, median: ArrayLike, log_sd: float) -> FloatArray:
    return np.asarray(ndtr(np.log(np.maximum(demand, 1e-12) / median) / log_sd))


def averaged(curves: Curves, demands: FloatArray, log_sd: float) -> FloatArray:
    """Return the curves' mean over lognormal demands with these medians, states by demands."""
    spread = demands[:, None] * np.exp(log_sd * _NODES)
    return np.asarray(curves(spread.ravel()).reshape(-1, *spread.shape) @ _WEIGHTS / _WEIGHTS.sum())


def states_at(curves: Curves, demand: float, log_sd: float) -> DamageStates:
    """The bounds are the curves at the demand's 5th and 95th percentiles, widened to hold the mean."""
    mean = averaged(curves, np.array([demand]), log_sd)[:, 0]
    low, high = curves(demand * np.exp(np.array([-_Z90, _Z90]) * log_sd)).T
    return DamageStates(mean, np.minimum(low, mean), np.maximum(high, mean))


def calls_for(chances: FloatArray, close_chance: float) -> tuple[BoolArray, BoolArray]:
    """Return whether these chances, with states along the first axis, call for inspecting and for closing."""
    slight, _, extensive, failure = chances
    return (
        np.maximum(slight, _FAILURE_WEIGHTS[0] * failure) >= _INSPECT_CHANCE,
        np.maximum(extensive, _FAILURE_WEIGHTS[1] * failure) >= close_chance,
    )


def _generic_curves(settings: EarthquakeSettings) -> Curves:
    medians_g = settings.inspect_sa_g * np.array(_GENERIC_MEDIANS)[:, None]
    return lambda sa_g: lognormal(sa_g, medians_g, _GENERIC_LOG_SD)


def from_shaking(settings: EarthquakeSettings, sa_g: float, log_sd: float = 0.0) -> DamageStates:
    """Return a generic bridge's states at this Sa(1.0 s)."""
    return states_at(_generic_curves(settings), sa_g, math.hypot(log_sd, _GENERIC_DOUBT))


def of_any(parts: Sequence[DamageStates]) -> DamageStates:
    """Return the states of the worst part: alike piers fail together at the low bound, apart at the high."""
    return DamageStates(
        probability=np.max([part.probability for part in parts], axis=0),
        low=np.max([part.low for part in parts], axis=0),
        high=1 - np.prod([1 - part.high for part in parts], axis=0),
    )
