"""Risk from weighted earthquake scenarios instead of a hazard curve (Mechakhchekh 2008, Eq. 4.15, 4.16)."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from spanwatch.core.arrays import FloatArray
from spanwatch.core.bridge import Bridge
from spanwatch.core.errors import InputError
from spanwatch.core.serial import Json
from spanwatch.numerics.normal import reliability_index
from spanwatch.reliability.fragility.system import FragilityCurve
from spanwatch.reliability.ground_motion import boore_atkinson
from spanwatch.reliability.tables import read_numbers

RATE_LOG_SD = 0.5
_VS30_MS = {"A": 1500.0, "B": 760.0, "C": 520.0, "D": 255.0, "E": 180.0}
_NORMAL = np.linspace(-6, 6, 241)
_WEIGHTS = np.exp(-(_NORMAL**2) / 2) / np.exp(-(_NORMAL**2) / 2).sum()


@dataclass(frozen=True, eq=False)
class Scenarios:
    magnitude: FloatArray
    distance_km: FloatArray
    weight: FloatArray  # sums to 1
    annual_rate: float  # the mean, of all of them together


def read_scenarios(path: Path, annual_rate: float) -> Scenarios:
    magnitude, distance_km, weight = read_numbers(path, ("magnitude", "distance_km", "weight")).values()
    if not 0 < annual_rate <= 100:
        raise InputError("the annual rate of the scenarios must lie above 0 and at most at 100")
    if ((magnitude < 3) | (magnitude > 10) | (distance_km < 0) | (weight < 0)).any() or not weight.sum():
        raise InputError(
            f"{path}: magnitudes must lie from 3 to 10, with no negative distance and some positive weight"
        )
    return Scenarios(magnitude, distance_km, weight / weight.sum(), annual_rate)


def event_probability(mean_rate: float, years: float) -> float:
    """E[1 - exp(-nu T)], with the rate nu lognormal."""
    rates = mean_rate * np.exp(RATE_LOG_SD * _NORMAL - RATE_LOG_SD**2 / 2)
    return float(-np.expm1(-rates * years) @ _WEIGHTS)


def scenario_risk(bridge: Bridge, curve: FragilityCurve, scenarios: Scenarios) -> Json:
    """Pf(T) = P(an event in T) sum(w Pf | scenario), with Sa by Boore and Atkinson (2008).

    The form allows one event in T, so it understates the risk of a life in which several are likely.
    """
    site = bridge.hazard.site_class if bridge.hazard else None
    mean, log_sd = boore_atkinson(
        curve.period_s, scenarios.magnitude, scenarios.distance_km, _VS30_MS[site or "B"]
    )
    given = curve.at(np.exp(mean[:, None] + log_sd[:, None] * _NORMAL)) @ _WEIGHTS  # middle, low, high
    overall, settings = given @ scenarios.weight, bridge.reliability

    def over(years: float) -> Json:
        probabilities = event_probability(scenarios.annual_rate, years) * overall
        beta, high, low = reliability_index(probabilities).tolist()
        return {
            "failure_probability": float(probabilities[0]),
            "beta": beta,
            "beta_low": low,
            "beta_high": high,
        }

    year, life_years = over(1), settings.service_life_years
    shares = given[0] * scenarios.weight / max(overall[0], 1e-300)
    rows = zip(scenarios.magnitude, scenarios.distance_km, np.exp(mean), given[0], shares, strict=True)
    keys = ("magnitude", "distance_km", "median_sa_g", "failure_probability", "share")
    return {
        "annual_failure_probability": year.pop("failure_probability"),
        **year,
        "target_beta": settings.target_beta,
        "below_target": year["beta"] < settings.target_beta,
        "lifetime": {"years": life_years, **over(life_years)},
        "period_s": curve.period_s,
        "fragility": curve.summary(),
        "scenarios": [dict(zip(keys, map(float, row), strict=True)) for row in rows],
        "warnings": _warnings(scenarios, life_years, site_known=site is not None),
    }


def _warnings(scenarios: Scenarios, life_years: float, *, site_known: bool) -> list[str]:
    warnings = (
        [] if site_known else ["The scenarios are taken on rock. Soil shakes more: set hazard.site_class."]
    )
    if ((scenarios.magnitude < 5) | (scenarios.magnitude > 8) | (scenarios.distance_km > 200)).any():
        warnings.append(
            "The ground-motion model covers magnitudes 5 to 8 within 200 km; some scenarios lie outside."
        )
    if (expected := scenarios.annual_rate * life_years) > 0.5:
        warnings.append(
            f"The lifetime risk allows for one event where {expected:.1f} are expected, so it is too low."
        )
    return warnings
