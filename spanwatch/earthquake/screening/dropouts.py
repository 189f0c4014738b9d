"""Gaps in disguise: a logger that fills with zeros or its last value, or a sensor that comes unplugged."""

import numpy as np
from scipy import ndimage

from spanwatch.core.arrays import BoolArray, FloatArray
from spanwatch.earthquake.glitches import runs

_LEAST_REPEATS = 3
_WINDOW_S = 0.5
_COLLAPSE = 6.0  # the usual change before, over the largest change after: no structure comes to rest so fast


def dropouts(samples: FloatArray, rate_hz: float) -> BoolArray:
    """Flag the samples at which a moving channel has all at once stopped moving."""
    changes = np.abs(np.diff(samples))
    width = max(round(_WINDOW_S * rate_hz), 15) | 1
    if np.count_nonzero(changes > 0) < width:
        return np.zeros(len(samples), dtype=bool)
    usual = ndimage.median_filter(np.nan_to_num(changes), width, mode="nearest")
    usual = np.pad(usual, width // 2 + 1, mode="edge")
    before, after = usual[: len(changes)], usual[width + 1 :]
    # A coarse logger repeats values while all is calm.
    moving = 3 * changes[changes > 0].min()
    flags = np.zeros(len(samples), dtype=bool)
    limits = (np.nanmin(samples), np.nanmax(samples))
    for start, end in runs(changes == 0):
        clipped = samples[start] in limits and end - start < 4 * width
        # It may also repeat one at a smooth peak, but then it leaves that value gently.
        abrupt = end - start > width // 2 or changes[max(start - 1, 0) : end + 1].max() > 2 * moving
        amid_motion = max(before[start], after[end - 1]) > moving
        if end - start >= _LEAST_REPEATS and amid_motion and abrupt and not clipped:
            flags[start : end + 1] = True
    ahead = ndimage.maximum_filter1d(
        np.nan_to_num(changes, nan=np.inf), 2 * width + 1, origin=-width, mode="constant", cval=np.inf
    )
    for start, _ in runs((_COLLAPSE * ahead < before) & (ahead > 0) & (before > moving)):
        if not flags[start]:
            resumed = np.flatnonzero(changes[start:] > 3 * ahead[start])
            flags[start : start + resumed[0] + 1 if len(resumed) else None] = True
    return flags
