"""Fragility integrated over the site's hazard."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from spanwatch.core.arrays import FloatArray
from spanwatch.core.bridge import Bridge
from spanwatch.core.condition import Condition
from spanwatch.core.serial import Json
from spanwatch.numerics.normal import reliability_index
from spanwatch.reliability.demand.shaking import Shaking
from spanwatch.reliability.draws import Draws
from spanwatch.reliability.fragility.system import (
    FragilityCurve,
    SystemDraws,
    mean_and_bounds,
    reference_period_s,
    shake_each,
)
from spanwatch.reliability.hazard import SiteHazard
from spanwatch.reliability.hazard.curves import RATES, integrate


@dataclass(frozen=True, eq=False)
class Risk:
    """Failures come as a Poisson process whose annual rate is itself uncertain."""

    curve: FragilityCurve
    rates: FloatArray  # one for each draw
    rate_bounds: tuple[float, float]  # 90 %
    shaken: SystemDraws | None = None

    def members(self) -> dict[str, dict[str, float]]:
        """The mean annual rate at which each member fails: in "any" mode and, for piers, in each."""
        if self.shaken is None:
            return {}
        piers = {
            name: {"any": each.probability, "drift": ndtr(-each.drift), "shear": ndtr(-each.shear)}
            for name, each in self.shaken.piers.items()
        }
        members = piers | {name: {"any": probability} for name, probability in self.shaken.others.items()}
        return {
            name: {mode: _mean_rate(each) for mode, each in modes.items()} for name, modes in members.items()
        }

    def probability(self, years: float = 1.0) -> float:
        return float(-np.expm1(-years * self.rates).mean())

    def beta(self, years: float = 1.0) -> float:
        return float(reliability_index(self.probability(years)))

    def over(self, years: float) -> Json:
        high, low = reliability_index(-np.expm1(-years * np.array(self.rate_bounds))).tolist()
        beta = self.beta(years)
        return {"beta": beta, "beta_low": min(low, beta), "beta_high": max(high, beta)}


def model_risk(bridge: Bridge, condition: Condition, draws: Draws) -> Risk:
    """The risk by the capacity and demand models."""
    return next(model_risks(bridge, [condition], draws))


def model_risks(bridge: Bridge, conditions: Iterable[Condition], draws: Draws) -> Iterator[Risk]:
    shaking, period_s = Shaking.at_rates(bridge, RATES), reference_period_s(bridge)
    for shaken in shake_each(bridge, conditions, shaking, draws):
        rates = integrate(shaken.probability)
        _, low, high = mean_and_bounds(rates)
        curve = FragilityCurve.of_draws(period_s, shaking.sa_g(period_s), shaken.probability)
        yield Risk(curve, rates, (float(low), float(high)), shaken)


def curve_risk(hazard: SiteHazard, curve: FragilityCurve) -> Risk:
    rows = (curve.probability, curve.low, curve.high)
    rate, low, high = (hazard.failure_rate(curve.period_s, curve.sa_g, row) for row in rows)
    return Risk(curve, np.array([rate]), (low, high))


def extrapolated_share(hazard: SiteHazard, curve: FragilityCurve) -> float:
    """How much of the risk comes from shaking weaker or stronger than the hazard file covers."""
    probability = curve.at(hazard.sa_g(curve.period_s, RATES))[0]
    inside = (hazard.given_rates[0] <= RATES) & (hazard.given_rates[1] >= RATES)
    return float(integrate(probability * ~inside) / max(float(integrate(probability)), 1e-300))


def _mean_rate(probability: FloatArray) -> float:
    return float(integrate(probability.mean(axis=0)))
