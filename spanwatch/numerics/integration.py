"""Velocity and displacement from acceleration."""

import math

import numpy as np
from scipy import fft, ndimage

from spanwatch.core.arrays import FloatArray

_PAD_PERIODS = 4  # of the corner, for the filter's transient to die away in


def integrate(acceleration: FloatArray, rate_hz: float, times: int, corner_hz: float) -> FloatArray:
    """Integrate once or twice, behind a zero-phase high-pass with the gain 1 / (1 + (corner / f)^8).

    The division by i w is exact at every frequency, where the trapezoidal rule loses amplitude.
    """
    size = fft.next_fast_len(len(acceleration) + math.ceil(_PAD_PERIODS * rate_hz / corner_hz), real=True)
    frequency_hz = fft.rfftfreq(size, 1 / rate_hz)[1:]
    gain = (2j * np.pi * frequency_hz) ** -times / (1 + (corner_hz / frequency_hz) ** 8)
    return np.asarray(fft.irfft(fft.rfft(acceleration, size) * np.r_[0, gain], size)[: len(acceleration)])


def fade_at_gaps(samples: FloatArray, rate_hz: float, seconds: float = 1.0) -> FloatArray:
    """Fade to zero at the ends and at each gap (NaN): a sharp cut leaves a velocity that never ends."""
    known = np.isfinite(samples)
    distance = ndimage.distance_transform_cdt(np.pad(known, 1))[1:-1] / (seconds * rate_hz)
    return np.asarray(np.where(known, samples, 0.0) * np.sin(np.pi / 2 * np.minimum(distance, 1)) ** 2)


def remove_shift(acceleration: FloatArray, first: int, last: int) -> FloatArray:
    """Remove a lasting shift of the baseline, such as a tilt, that began between two samples.

    After `last` the true velocity is zero on average. A line through the integrated velocity there has the
    shift as its slope, and is zero when it began.
    """
    after = np.arange(last, len(acceleration))
    if len(after) < 10:
        return acceleration
    velocity = np.cumsum(np.nan_to_num(acceleration))[last:]
    slope, intercept = np.polyfit(after, velocity, 1)
    scatter = np.std(velocity - slope * after - intercept)
    if abs(slope) * len(after) <= 5 * scatter or not first <= -intercept / slope <= last:
        return acceleration
    return np.asarray(acceleration - slope * np.clip(np.arange(len(acceleration)) + intercept / slope, 0, 1))
