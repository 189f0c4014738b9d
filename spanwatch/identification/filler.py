"""What a logger writes in place of lost samples: the last value, zeros, or a code such as -9999."""

import numpy as np

from spanwatch.core.arrays import BoolArray, SingleArray
from spanwatch.identification import gaps

_STUCK_S, _STUCK_SAMPLES = 1.0, 40  # a value held this long is no measurement
_FINE_SAMPLES = 8  # nor is one held this long by a fine converter
_FINE_REPEATS = 0.002  # of the samples: a converter that repeats itself more often is coarse
_SLIGHTLY_APART = 0.02
_MOST_BRIEFLY_HELD = 0.4  # of the samples: beyond this a slow channel was padded to the record's rate


def filler(channel: SingleArray, rate_hz: float) -> BoolArray:
    """Flag the samples that were filled in. A short plateau at a limit is clipping, and is not flagged."""
    repeats = np.zeros(len(channel), bool)
    np.equal(channel[1:], channel[:-1], out=repeats[1:])
    if np.count_nonzero(repeats) < 2:
        return np.zeros(len(channel), bool)
    starts, stops = gaps.runs(repeats)
    lengths, values = stops - starts + 1, channel[starts]
    limits = np.fmin.reduce(channel), np.fmax.reduce(channel)
    held = lengths > max(round(_STUCK_S * rate_hz), _STUCK_SAMPLES)
    brief = (lengths >= _FINE_SAMPLES) & ~held
    fine = np.count_nonzero(lengths < _FINE_SAMPLES) <= _FINE_REPEATS * len(channel)
    if fine and 0 < lengths[brief].sum() < _MOST_BRIEFLY_HELD * len(channel):
        reached = [limit for limit in limits if not lies_apart(channel, limit, _SLIGHTLY_APART)]
        held |= brief & ~np.isin(values, reached)
    flags = np.zeros(len(channel), bool)
    for start, stop in zip(starts[held], stops[held], strict=True):
        flags[start - 1 : stop] = True
    for limit in limits:
        if np.any(values[lengths > 2] == limit) and lies_apart(channel, limit):
            flags |= channel == limit
    return flags


def lies_apart(channel: SingleArray, limit: np.floating, share: float = 0.5) -> bool:
    """Tell whether a channel's extreme value is beyond its others by a share of their range.

    A clipped signal runs right up to its limit.
    """
    others = channel[np.isfinite(channel) & (channel != limit)].astype(float)
    return len(others) > 0 and bool(0 < share * np.ptp(others) < np.abs(others - limit).min())
