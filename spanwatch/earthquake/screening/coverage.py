"""Whether the data cover the shaking. A gap matters wherever the strongest motion could have hidden in it."""

from collections.abc import Sequence

import numpy as np
from scipy import ndimage

from spanwatch.core.arrays import BoolArray, FloatArray
from spanwatch.earthquake.glitches import runs

SIGNIFICANT = 0.25  # of a channel's peak
_BRIDGED_S = 0.03  # a gap this short holds no peak
_REACH_S = 2.0  # shaking on either side of a gap speaks for this much of it
_FROZEN_S = 0.25
_EDGE_S = 1.0, 2.0  # the first and the last seconds, which must be calm


def bridge_short_gaps(samples: FloatArray, rate_hz: float) -> FloatArray:
    missing = ~np.isfinite(samples)
    short = np.zeros(len(samples), dtype=bool)
    for start, end in runs(missing):
        short[start:end] = end - start <= max(_BRIDGED_S * rate_hz, 1)
    if not short.any() or missing.all():
        return samples
    places = np.arange(len(samples))
    return np.where(short, np.interp(places, places[~missing], samples[~missing]), samples)


def _spread(values: FloatArray, seconds: float, rate_hz: float) -> FloatArray:
    return np.asarray(ndimage.maximum_filter1d(values, 2 * round(seconds * rate_hz) + 1))


def relative_motion(witnesses: Sequence[FloatArray]) -> FloatArray:
    """Return, at each sample, the largest share of its own peak that any of these channels shows."""
    sizes = np.nan_to_num(np.abs(witnesses))
    return np.asarray((sizes / np.maximum(sizes.max(axis=1, keepdims=True), 1e-12)).max(axis=0))


def frozen(samples: FloatArray, motion: FloatArray, rate_hz: float) -> BoolArray:
    """Flag where a channel repeats one value while the bridge is shaking: a gap that a logger has filled."""
    flags = np.zeros(len(samples), dtype=bool)
    margin = round(_FROZEN_S * rate_hz)
    for start, end in runs(np.diff(samples) == 0):
        # Exact rest before the first motion is how a computed or padded record begins.
        near = motion[
            start - margin if start > margin else 0 : end + margin if start else max(end - margin, 0)
        ]
        if end - start >= max(margin, 3) and near.max(initial=0) >= SIGNIFICANT:
            flags[start + 1 : end + 1] = True
    return flags


def at_stake(witnesses: Sequence[FloatArray], rate_hz: float, watched: slice) -> BoolArray:
    """Flag the samples at which a gap matters: near strong motion, or where no witness saw for long."""
    flags = _spread(relative_motion(witnesses), _REACH_S, rate_hz) >= SIGNIFICANT
    blind = ~np.isfinite(witnesses).any(axis=0)
    for start, end in runs(blind):
        flags[start:end] |= end - start > _REACH_S * rate_hz and start < watched.stop and end > watched.start
    return np.asarray(flags)


def truncation(
    witnesses: Sequence[FloatArray], rate_hz: float, level_ms2: float, strong_ms2: float, settled: bool
) -> str | None:
    """Say so if the data begin or end while the shaking goes on. Once it has `settled`, a coda may."""
    size = np.nan_to_num(np.abs(witnesses)).max(axis=0)
    head, tail = (max(round(seconds * rate_hz), 1) for seconds in _EDGE_S)
    moving = max(level_ms2 / 2, SIGNIFICANT * size.max())
    if size[-tail:].max() >= (2 * strong_ms2 if settled else min(moving, strong_ms2)):
        return "The data end while the shaking goes on."
    if size[:head].max() >= moving:
        return "The data begin after the shaking did."
    return None
