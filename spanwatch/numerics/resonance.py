"""Fit one resonance to a stretch of periodogram, by Whittle's likelihood."""

from dataclasses import dataclass

import numpy as np

from spanwatch.core.arrays import FloatArray

_SLOPE_SD = 2.0  # the excitation's spectrum may tilt: prior on the power of frequency
_ITERATIONS = 30


@dataclass(frozen=True, eq=False)
class Resonance:
    frequency_hz: float
    damping_ratio: float
    peak: float  # the power at resonance, without the background
    influence: FloatArray  # lines by (frequency in Hz, damping ratio): each line's pull on the estimate


def resonance_curve(hz: FloatArray, frequency_hz: float, damping_ratio: float) -> FloatArray:
    """Return the acceleration spectrum of an oscillator under white noise, one at resonance."""
    square = (hz / frequency_hz) ** 2
    return np.asarray((2 * damping_ratio * square) ** 2 / ((1 - square) ** 2 + 4 * damping_ratio**2 * square))


def fit_resonance(hz: FloatArray, power: FloatArray, frequency_hz: float, damping_ratio: float) -> Resonance:
    """Fit peak * curve(f) * (f / f0)^slope + background, from a first guess at frequency and damping."""
    curve = resonance_curve(hz, frequency_hz, damping_ratio)
    peak = float(power.sum() / curve.sum()) + 1e-300
    # Logs of peak, frequency, damping and background, then the slope.
    point = np.array(
        [np.log(peak), np.log(frequency_hz), np.log(damping_ratio), np.log(0.1 * peak * curve.min()), 0]
    )
    start, precision = point.copy(), np.array([1e-2, 1e-2, 1e-2, 0.2, _SLOPE_SD**-2])
    for _ in range(_ITERATIONS):
        model, gradient = _model(hz, point)
        covariance = np.linalg.inv(gradient.T @ gradient + np.diag(precision))
        step = covariance @ (gradient.T @ (power / model - 1) - precision * (point - start))
        limits = np.array([1, 0.7 * np.exp(point[2]), 0.4, 1.5, 3])
        point += step / max(float(np.max(np.abs(step) / limits)), 1.0)
        if np.all(np.abs(step[1:3]) < 0.01 * np.sqrt(np.diag(covariance)[1:3])):
            break
    found = np.exp(point[:3])
    influence = (gradient * (power / model - 1)[:, None]) @ covariance[:, 1:3] * found[1:]
    return Resonance(float(found[1]), float(found[2]), float(found[0]), influence)


def _model(hz: FloatArray, point: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Return the spectrum, and the derivatives of its log with respect to the parameters."""
    peak, frequency_hz, damping, background = np.exp(point[:4])
    square = (hz / frequency_hz) ** 2
    friction = 4 * damping**2 * square
    denominator = (1 - square) ** 2 + friction
    mode = peak * friction * square ** (1 + point[4] / 2) / denominator
    by_frequency = -4 - point[4] + (2 * friction - 4 * square * (1 - square)) / denominator
    columns = [
        mode,
        mode * by_frequency,
        2 * mode * (1 - friction / denominator),
        np.full(len(hz), background),
    ]
    model = mode + background
    return model, np.column_stack([*columns, mode * np.log(square) / 2]) / model[:, None]
