"""Mechanical estimates of an oscillator's peak response. Arrays run over draws, then levels of shaking."""

from dataclasses import dataclass

import numpy as np

from spanwatch.core.arrays import FloatArray
from spanwatch.core.bridge.hazard import SiteClass
from spanwatch.core.bridge.reliability import DemandMethod
from spanwatch.core.units import GRAVITY_MS2
from spanwatch.reliability.capacity.resistance import Backbone
from spanwatch.reliability.demand.oscillator import Oscillator
from spanwatch.reliability.demand.shaking import Shaking

_SITE_CONSTANT = {"A": 130.0, "B": 130.0, "C": 90.0}  # of FEMA 440; 60 on softer or unknown ground


@dataclass(frozen=True, eq=False)
class Estimate:
    period_s: FloatArray
    height_m: FloatArray | float
    sa_g: FloatArray
    log_spectral_drift: FloatArray  # ln(Sd / H)
    log_drift: FloatArray
    log_ductility: FloatArray
    log_shear_n: FloatArray


def estimate(oscillator: Oscillator, shaking: Shaking, method: DemandMethod) -> Estimate:
    backbone = Backbone(oscillator.yield_force_n[:, None], oscillator.yield_drift[:, None])
    period_s, sa_g = oscillator.period_s[:, None], shaking.sa_g(oscillator.period_s)
    return respond(
        backbone, period_s, oscillator.height_m, sa_g, method, oscillator.hardening, shaking.site_class
    )


def respond(
    backbone: Backbone,
    period_s: FloatArray,
    height_m: FloatArray | float,
    sa_g: FloatArray,
    method: DemandMethod,
    hardening: FloatArray | float = 0.0,
    site_class: SiteClass | None = None,
) -> Estimate:
    """The arguments broadcast. The shear is the column's alone, whatever else holds the deck."""
    spectral = np.log(sa_g * GRAVITY_MS2 * (period_s / (2 * np.pi)) ** 2 / height_m)
    log_yield = np.log(backbone.yield_drift)
    if method == "coefficient":
        ductility = coefficient_method(
            spectral - log_yield, period_s, _SITE_CONSTANT.get(site_class or "", 60.0)
        )
    else:
        ductility = nassar_krawinkler(spectral - log_yield, period_s, hardening)
    after_yield = np.log1p(hardening * np.expm1(np.maximum(ductility, 0)))
    shear = np.log(backbone.yield_force_n) + np.minimum(ductility, 0) + after_yield
    return Estimate(period_s, height_m, sa_g, spectral, ductility + log_yield, ductility, shear)


def nassar_krawinkler(
    log_ratio: FloatArray, period_s: FloatArray, hardening: FloatArray | float = 0.0
) -> FloatArray:
    """ln(1 + (R^c - 1)/c), with R the elastic force over the strength and c = T^a/(1 + T^a) + b/T."""
    a, b = (np.interp(hardening, (0, 0.02, 0.1), row) for row in ((1.0, 1.0, 0.8), (0.42, 0.37, 0.29)))
    exponent = period_s**a / (1 + period_s**a) + b / period_s
    inelastic = np.log1p(np.expm1(np.clip(exponent * log_ratio, 0, 50)) / exponent)
    return np.where(log_ratio > 0, inelastic, log_ratio)


def coefficient_method(log_ratio: FloatArray, period_s: FloatArray, site_constant: float) -> FloatArray:
    """ln(C1 C2 R), with C1 = 1 + (R - 1)/(a T^2) up to 1 s and C2 = 1 + ((R - 1)/T)^2/800 up to 0.7 s."""
    excess = np.expm1(np.maximum(log_ratio, 0)) / np.maximum(period_s, 0.2)
    first = np.where(period_s <= 1.0, excess / (site_constant * np.maximum(period_s, 0.2)), 0)
    second = np.where(period_s <= 0.7, excess**2 / 800, 0)
    return np.asarray(log_ratio + np.log1p(first) + np.log1p(second))
