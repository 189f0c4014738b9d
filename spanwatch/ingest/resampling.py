"""Band-limited interpolation between samples."""

from functools import lru_cache

import numpy as np

from spanwatch.core.arrays import FloatArray

_HALF_WIDTH = 12  # zero crossings of the kernel on each side
_KAISER_BETA = 7.0
_PHASES = 4096  # the kernel is tabulated at this many fractions of a sample
_BLOCK_TAPS = 2**20


def interpolate(samples: FloatArray, positions: FloatArray, step: float = 1.0) -> FloatArray:
    """Return `samples` (time by channels) at fractional indices, by a Kaiser-windowed sinc.

    `step` is the spacing of the positions; above 1 the kernel widens, so that nothing aliases.
    A position next to a gap is a gap.
    """
    from scipy.sparse import csr_array

    gaps = np.isnan(samples)
    has_gaps = bool(gaps.any())
    bridged = np.ascontiguousarray(_bridge(samples, gaps) if has_gaps else samples)
    kernels = _kernels(round(min(step, 100.0), 1) if step > 1.05 else 1.0)
    taps = kernels.shape[1]
    result = np.empty((len(positions), samples.shape[1]))
    for first in range(0, len(positions), _BLOCK_TAPS // taps):
        block = positions[first : first + _BLOCK_TAPS // taps]
        whole = np.floor(block).astype(np.int64)
        weights = kernels[np.rint((block - whole) * _PHASES).astype(np.intp)]
        columns = np.clip(whole[:, None] + np.arange(1 - taps // 2, 1 + taps // 2), 0, len(samples) - 1)
        rows = np.arange(0, weights.size + 1, taps)
        matrix = csr_array((weights.ravel(), columns.ravel(), rows), shape=(len(block), len(samples)))
        result[first : first + len(block)] = matrix @ bridged
    if has_gaps:
        for neighbour in (np.floor(positions + 1e-3), np.ceil(positions - 1e-3)):
            result[gaps[np.clip(neighbour, 0, len(samples) - 1).astype(np.intp)]] = np.nan
    return result


@lru_cache(maxsize=4)
def _kernels(stretch: float) -> FloatArray:
    half = int(np.ceil(_HALF_WIDTH * stretch))
    distance = np.arange(1 - half, 1 + half) - np.linspace(0, 1, _PHASES + 1)[:, None]
    window = np.i0(_KAISER_BETA * np.sqrt(np.clip(1 - (distance / half) ** 2, 0, 1)))
    kernels: FloatArray = np.sinc(distance / stretch) * window
    # Unit sum, so that gravity or an offset passes without ripple.
    kernels /= kernels.sum(axis=1, keepdims=True)
    return kernels


def _bridge(samples: FloatArray, gaps: np.ndarray) -> FloatArray:
    """Span gaps with straight lines, so that the kernel meets no step at their edges."""
    bridged = samples.copy()
    for column in np.flatnonzero(gaps.any(axis=0) & ~gaps.all(axis=0)):
        missing, present = np.flatnonzero(gaps[:, column]), np.flatnonzero(~gaps[:, column])
        bridged[missing, column] = np.interp(missing, present, samples[present, column])
    return bridged
