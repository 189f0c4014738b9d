"""The annual probability of drift failure in closed form, on a curved hazard (Kumar 2012, chapter 6)."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import log_ndtr, ndtr

from spanwatch.core.arrays import FloatArray
from spanwatch.core.bridge import Bridge
from spanwatch.core.condition import Condition
from spanwatch.core.serial import Json, plain
from spanwatch.numerics.normal import reliability_index
from spanwatch.reliability.capacity import pier_capacity
from spanwatch.reliability.demand.shaking import Shaking
from spanwatch.reliability.draws import MEDIAN
from spanwatch.reliability.fragility.margins import PierDraws
from spanwatch.reliability.fragility.system import reference_period_s
from spanwatch.reliability.members import assessable

_RATES = np.logspace(-1, -7, 43)
_LEAST_CURVATURE = -0.01  # a straight power law has no peak, and the form needs one


@dataclass(frozen=True)
class CurvedHazard:
    """ln P(S > s) = a1 + a2 ln(s / Smin)^2, for s above Smin (Eq. 6-7)."""

    a1: float
    a2: float
    least_sa_g: float


def fit_hazard(sa_g: FloatArray, probability: FloatArray, weights: FloatArray | None = None) -> CurvedHazard:
    x, y = np.log(sa_g), np.log(probability)
    a2 = min(float(np.polyfit(x, y, 2, w=weights)[0]), _LEAST_CURVATURE)
    slope, constant = np.polyfit(x, y - a2 * x**2, 1, w=weights)
    peak = -slope / (2 * a2)
    return CurvedHazard(float(constant - a2 * peak**2), a2, max(math.exp(peak), 1e-300))


def annual_probability(
    hazard: CurvedHazard, b1: float, b2: float, log_capacity: float, sigma: float
) -> float:
    """Eq. 6-18, for a mean log demand b1 ln Sa + b2; `sigma` is that of capacity and demand together."""
    margin = log_capacity - b2 - b1 * math.log(hazard.least_sa_g)
    u = b1**2 - 2 * hazard.a2 * sigma**2
    at_least = log_ndtr(-margin / sigma)
    above = (
        math.log(b1 / math.sqrt(u))
        + hazard.a2 * margin**2 / u
        + log_ndtr(b1 * margin / (sigma * math.sqrt(u)))
    )
    return math.exp(min(hazard.a1 + np.logaddexp(at_least, above), 0))


def closed_form(bridge: Bridge, condition: Condition) -> dict[str, Json]:
    """For each pier, at its median state. Hazard and demand are fitted where the pier's risk arises."""
    shaking, found = Shaking.at_rates(bridge, _RATES), {}
    sa_g = shaking.sa_g(reference_period_s(bridge))
    for pier in assessable(bridge)[0]:
        drawn = PierDraws.of(bridge, pier, condition, MEDIAN)
        asked, log_capacity = drawn.demand(shaking), drawn.capacity.log_drift.item()
        parts = pier_capacity(bridge, pier, condition).drift_log_sd, drawn.demand_values["drift:sigma"].item()
        sigma = math.hypot(*parts, asked.drift_sd_from_pgv.item())
        risk = _RATES * ndtr((asked.log_drift[0] - log_capacity) / sigma) + 1e-300
        weights = np.sqrt(risk / risk.max()) + 1e-3
        hazard = fit_hazard(sa_g, -np.expm1(-_RATES), weights)
        b1, b2 = np.polyfit(np.log(sa_g), asked.log_drift[0], 1, w=weights).tolist()
        probability = annual_probability(hazard, b1, b2, log_capacity, sigma)
        found[pier.name] = plain(hazard) | {
            "b1": b1,
            "b2": b2,
            "sigma": sigma,
            "annual_failure_probability": probability,
            "beta": float(reliability_index(probability)),
        }
    return found
