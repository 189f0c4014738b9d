"""Ground motions for a magnitude and distance, by the stochastic method, on coastal Californian rock."""

import math

import numpy as np
from scipy import fft

from spanwatch.core.arrays import FloatArray

RATE_HZ = 100.0

_STRESS_BAR, _SHEAR_WAVE_KM_S, _KAPPA_S = 100.0, 3.5, 0.035
_ROCK_HZ = (0.01, 0.16, 0.51, 1.25, 3.17, 16.6, 61.2)  # amplification by the crust under generic rock
_ROCK_GAIN = (1.0, 1.18, 1.42, 1.74, 2.25, 3.13, 4.0)


def scenario_records(
    magnitude: float, distance_km: float, count: int, rng: np.random.Generator
) -> FloatArray:
    """Return accelerations, samples by records. Spectrum and duration are the scenario's; the scale is not.

    Windowed noise is filtered by the source, f^2 / (1 + (f / fc)^2), the path's Q = 180 f^0.45 and the site.
    """
    corner_hz = 4.9e6 * _SHEAR_WAVE_KM_S * (_STRESS_BAR / 10 ** (1.5 * magnitude + 16.05)) ** (1 / 3)
    reach_km = math.hypot(distance_km, 5.57)
    window_s = 2 * (1 / corner_hz + 0.05 * reach_km)
    length = fft.next_fast_len(round((0.8 * window_s + 6) * RATE_HZ), real=True)
    share = np.maximum(np.arange(length) / RATE_HZ - 2, 0) / window_s
    window = (share / 0.2 * np.exp(1 - share / 0.2)) ** 1.253  # peaks at a fifth, and is 5 % at the end
    hz = fft.rfftfreq(length, 1 / RATE_HZ)
    path = np.exp(-math.pi * hz**0.55 * reach_km / (180 * _SHEAR_WAVE_KM_S) - math.pi * _KAPPA_S * hz)
    site = np.interp(np.log(np.maximum(hz, 1e-3)), np.log(_ROCK_HZ), _ROCK_GAIN)
    spectrum = hz**2 / (1 + (hz / corner_hz) ** 2) * path * site
    return np.asarray(fft.irfft(fft.rfft(window * rng.standard_normal((count, length))) * spectrum, length).T)
