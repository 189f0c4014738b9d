"""Tell spikes and steps from motion.

Motion changes a signal over many samples in a row. A step changes it once and a spike twice, so both stand
alone among the differences of the samples.
"""

import numpy as np
from scipy import ndimage

from spanwatch.core.arrays import BoolArray, FloatArray, IntArray

_NEIGHBOURHOOD_S = 0.5
_LEAST_NEIGHBOURS = 31
_ALLOWED = 6  # large differences that a neighbourhood may hold and still count as calm
_ISOLATION = 8.0  # real records, pounding included, stay below this


def runs(flags: BoolArray) -> IntArray:
    """Return the start and the end (exclusive) of each stretch of true values, a row each."""
    return np.flatnonzero(np.diff(flags, prepend=False, append=False)).reshape(-1, 2)


def isolated_jumps(changes: FloatArray, rate_hz: float, least: float) -> BoolArray:
    """Flag the differences above `least` that tower over their neighbours."""
    size = np.abs(changes)
    large = np.flatnonzero(size > least)
    flags = np.zeros(len(size), dtype=bool)
    if len(large):
        width = max(round(_NEIGHBOURHOOD_S * rate_hz) | 1, _LEAST_NEIGHBOURS)
        around = np.lib.stride_tricks.sliding_window_view(np.pad(size, width // 2), width)
        # No isolated jump can be below a multiple of its neighbours' median, and a mean is much cheaper.
        calm = ndimage.uniform_filter1d(np.minimum(size, least), width, mode="constant")
        large = large[size[large] > _ISOLATION / 2 * calm[large]]
        rivals = (around[large] * _ISOLATION >= size[large, None]).sum(axis=1)
        flags[large[rivals <= _ALLOWED]] = True
    return flags


def steady_changes(samples: FloatArray, rate_hz: float, least: float) -> FloatArray:
    """Return the change at each sample, with none at a gap, a spike or a step."""
    changes = np.diff(samples, prepend=samples[:1])
    changes[~np.isfinite(changes)] = 0.0
    changes[isolated_jumps(changes, rate_hz, least)] = 0.0
    return changes
