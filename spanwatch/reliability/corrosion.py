"""Chloride corrosion of reinforcement with age (Mahmoudi 2015, Eq. 2-9, 2-10 and 4-2)."""

import numpy as np
from scipy.special import erfinv

from spanwatch.core.arrays import FloatArray
from spanwatch.core.bridge.reliability import Corrosion
from spanwatch.reliability.draws import Draws

# Faraday's law, r = i M / (z F rho), for iron: 56 g/mol, z = 2, 96,500 C/mol and 7.81 g/cm3.
MM_PER_YEAR_PER_UA_CM2 = 1e-6 * 56 / (2 * 96_500 * 7.81) * 10 * 365 * 86_400


def _lognormal(mean: float, cov: float, normal: FloatArray) -> FloatArray:
    log_sd = np.sqrt(np.log1p(cov**2))
    return np.asarray(mean * np.exp(log_sd * normal - log_sd**2 / 2))


def initiation_years(settings: Corrosion, cover_m: float, draws: Draws) -> FloatArray:
    """Ti = x^2 / (4 D) erfinv(1 - Ccr/C0)^-2; never, where the surface holds less than the threshold."""
    diffusion, surface, threshold = (
        _lognormal(mean, cov, draws.normal("corrosion", name))
        for name, mean, cov in (
            ("diffusion", settings.diffusion_cm2_per_year, settings.diffusion_cov),
            ("surface", settings.surface_chloride_kg_m3, settings.surface_chloride_cov),
            ("threshold", settings.threshold_chloride_kg_m3, settings.threshold_chloride_cov),
        )
    )
    with np.errstate(divide="ignore"):
        depth = erfinv(np.maximum(1 - threshold / surface, 0))
        return np.asarray((100 * cover_m) ** 2 / (4 * diffusion * depth**2))


def diameter_loss_m(
    settings: Corrosion, cover_m: float, age_years: float | FloatArray, draws: Draws
) -> FloatArray:
    """Return r max(0, t - Ti), with the draws on the first axis and the ages, if several, on the second."""
    current = settings.current_ua_per_cm2
    mean_rate = settings.rate_mm_per_year if current is None else current * MM_PER_YEAR_PER_UA_CM2
    rate = mean_rate * np.maximum(1 + settings.rate_cov * draws.normal("corrosion", "rate"), 0)
    active = np.maximum(-np.subtract.outer(initiation_years(settings, cover_m, draws), age_years), 0)
    return np.asarray((active.T * rate).T / 1000)


def area_left(diameter_m: float, loss_m: FloatArray) -> FloatArray:
    """A / A0 = (D / D0)^2."""
    return np.maximum(1 - loss_m / diameter_m, 0) ** 2
