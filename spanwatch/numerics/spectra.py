"""Linear oscillators on a shaken base, and response spectra."""

import math
from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from scipy import linalg, signal

from spanwatch.core.arrays import FloatArray

_MAX_SUBSTEPS = 8


@lru_cache(maxsize=2048)
def _recurrence(step_s: float, period_s: float, damping: float) -> tuple[FloatArray, FloatArray]:
    """Return the numerators (displacement, velocity) and the denominator of the exact one-step filter."""
    omega = 2 * math.pi / period_s
    # The state is u, u', the base acceleration and its change over the step.
    system = np.zeros((4, 4))
    system[0, 1] = step_s
    system[1, :3] = -(omega**2) * step_s, -2 * damping * omega * step_s, -step_s
    system[2, 3] = 1.0
    step = linalg.expm(system)
    free, new = step[:2, :2], step[:2, 3]
    old = step[:2, 2] - new
    trace = np.trace(free)
    shifted = free - trace * np.eye(2)
    numerators = np.column_stack([new, old + shifted @ new, shifted @ old])
    return numerators, np.array([1.0, -trace, np.linalg.det(free)])


def oscillator_displacement(
    acceleration: FloatArray, rate_hz: float, period_s: float, damping: float = 0.05
) -> FloatArray:
    """Solve u'' + 2 z w u' + w^2 u = -a from rest, along the first axis.

    The solution is exact for an acceleration that is linear between samples.
    """
    numerators, denominator = _recurrence(1 / rate_hz, period_s, damping)
    return np.asarray(signal.lfilter(numerators[0], denominator, acceleration, axis=0))


def response_spectrum(
    acceleration: FloatArray,
    rate_hz: float,
    periods_s: Sequence[float] | FloatArray,
    damping: float = 0.05,
    *,
    absolute: bool = False,
    steps_per_period: int = 20,
) -> FloatArray:
    """Return the pseudo-acceleration w^2 max|u| at each period, in the unit of `acceleration`.

    Time runs along the first axis, so samples by records give periods by records. A period of zero gives the
    peak of the input. With `absolute`, return the mass's own peak acceleration, max|w^2 u + 2 z w u'|.
    A peak between two steps is missed by at most 1 - cos(pi / steps_per_period).
    """
    periods = np.atleast_1d(np.asarray(periods_s, dtype=float))
    motion = np.moveaxis(np.asarray(acceleration, dtype=float), 0, -1)
    # The peak can come in the free vibration after the record's end.
    rest = np.zeros((*motion.shape[:-1], math.ceil(periods.max(initial=0) * rate_hz / 2) + 1))
    refined = {1: np.concatenate([motion, rest], axis=-1)}
    peaks = np.empty((len(periods), *motion.shape[:-1]))
    for row, period in enumerate(periods):
        if period <= 0:
            peaks[row] = np.abs(refined[1]).max(axis=-1)
            continue
        substeps = min(math.ceil(steps_per_period / (period * rate_hz)), _MAX_SUBSTEPS)
        if substeps not in refined:
            refined[substeps] = _subdivide(refined[1], substeps)
        numerators, denominator = _recurrence(1 / (rate_hz * substeps), float(period), damping)
        omega = 2 * math.pi / period
        numerator = omega**2 * numerators[0] + (2 * damping * omega * numerators[1] if absolute else 0)
        peaks[row] = np.abs(signal.lfilter(numerator, denominator, refined[substeps])).max(axis=-1)
    return peaks


def _subdivide(motion: FloatArray, substeps: int) -> FloatArray:
    """Interpolate linearly along the last axis."""
    fine = motion[..., :-1, None] + np.diff(motion)[..., None] * (np.arange(substeps) / substeps)
    return fine.reshape(*motion.shape[:-1], -1)
