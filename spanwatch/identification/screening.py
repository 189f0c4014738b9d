"""Find faulty channels, and clear the sound ones of offset, drift, stray spikes and gaps."""

from dataclasses import dataclass

import numpy as np

from spanwatch.core.arrays import BoolArray, FloatArray, IntArray, SingleArray
from spanwatch.identification import gaps
from spanwatch.identification.deafness import deaf_shares
from spanwatch.identification.filler import filler, lies_apart

_MOST_STUCK = 0.05  # of the record, beyond what all channels share
_MOST_MISSING = 0.25
_CLIPPED_SHARE = 3e-4
_SPIKE_BLOCK = 64  # samples
_SPIKE_RATIO = 11.0  # times the mean magnitude around it: nine standard deviations
_MOST_SPIKES = 2  # so few are repaired
_STRETCHES, _WIDEST_SWING = 24, 40.0
DRIFT_DEGREE = 5


@dataclass(frozen=True, eq=False)
class Screened:
    samples: SingleArray  # sound channels by samples, in units of `scales`
    scales: FloatArray
    columns: IntArray  # the sound channels' places in the record
    missing: BoolArray  # samples that some sound channel lacks
    faults: dict[int, str]  # by place in the record
    repaired_spikes: int = 0


def screen(samples: FloatArray, rate_hz: float) -> Screened:
    """Judge each channel of a record (samples by channels), which is left as it is."""
    data, scales = _standardise(samples)
    absent = ~np.isfinite(data)
    stuck = np.array([filler(channel, rate_hz) for channel in data])
    faults = _silent_channels(data, absent, stuck)
    missing = np.zeros(len(samples), bool)
    for column in sorted(set(range(len(data))) - set(faults)):
        lost = absent[column] | stuck[column]
        if share := _clipped_share(data[column][~lost] if lost.any() else data[column]):
            faults[column] = f"clipped: {share:.2%} of its samples lie at the limit"
        elif lost.any():
            gaps.bridge(data[column], lost)
            missing |= gaps.long_runs(lost, gaps.LONGEST_BRIDGED + 1)
    columns = np.array([column for column in range(len(data)) if column not in faults], np.int64)
    data = data[columns] if faults else data
    if not len(columns) or missing.all():
        return Screened(data, scales[columns], columns, missing, faults)
    _remove_drift(data, missing)
    spikes = _repair_spikes(data)
    if spikes.any():
        _remove_drift(data, missing)  # a huge spike has bent the first fit
    # Spikes on most channels come from the logger or from blows, and say nothing about one sensor.
    spiking = spikes > _MOST_SPIKES + 2 * np.median(spikes) * (len(spikes) != 2)
    loud = _erratic(data, missing)
    loud |= {
        int(row): f"spiking: {spikes[row]} spikes" for row in np.flatnonzero(spiking) if not spiking.all()
    }
    if loud:
        faults |= {int(columns[row]): reason for row, reason in loud.items()}
        sound = [row for row in range(len(data)) if row not in loud]
        data, columns, spikes = data[sound], columns[sound], spikes[sound]
    return Screened(data, scales[columns], columns, missing, faults, int(spikes.sum()))


def _standardise(samples: FloatArray) -> tuple[SingleArray, FloatArray]:
    """Centre and scale before going to single precision, which gravity's offset would use up."""
    probe = np.ascontiguousarray(samples[:: max(len(samples) // 500, 1)].T)
    centres, scales = np.zeros(len(probe)), np.ones(len(probe))
    for column, values in enumerate(probe):
        finite = np.sort(values[np.isfinite(values)])
        if len(finite):
            centres[column] = finite[len(finite) // 2]
            spread = finite[-1 - len(finite) // 10] - finite[len(finite) // 10]
            scales[column] = spread or finite[-1] - finite[0] or 1.0
    data = np.empty(samples.shape[::-1], np.float32)
    with np.errstate(over="ignore", invalid="ignore"):
        for start in range(0, len(samples), 2048):  # in pieces that stay in the cache
            data[:, start : start + 2048] = (samples[start : start + 2048] - centres).T
        data *= (1 / scales).astype(np.float32)[:, None]
    return data, scales


def _silent_channels(data: SingleArray, absent: BoolArray, stuck: BoolArray) -> dict[int, str]:
    """Name the channels without data, without movement, or with much less of either than the others."""
    count = data.shape[1]
    absent_share = np.array([np.count_nonzero(row) for row in absent]) / count
    stuck_share = np.array([np.count_nonzero(row) for row in stuck]) / count
    faults = {}
    for column, channel in enumerate(data):
        if absent_share[column] == 1:
            faults[column] = "no data"
        elif np.fmax.reduce(channel) == np.fmin.reduce(channel):
            faults[column] = "dead: its value never changes"
    alive = [column for column in range(len(data)) if column not in faults]
    for column in alive:
        if stuck_share[column] > min(stuck_share[alive].min() + _MOST_STUCK, 0.9):
            faults[column] = f"stuck for {stuck_share[column]:.0%} of the record"
        elif absent_share[column] > min(absent_share[alive].min() + _MOST_MISSING, 0.9):
            faults[column] = f"no data for {absent_share[column]:.0%} of the record"
        elif absent_share[column] + stuck_share[column] > 0.95:
            faults[column] = "stuck or without data for nearly all of the record"
    return faults


def _clipped_share(channel: SingleArray) -> float:
    """Return the share of samples piled up at a limit. A coarse converter's last level holds no pile."""
    top, bottom = channel.max(), channel.min()
    piled = 0
    for limit, sign in ((top, 1), (bottom, -1)):
        count = int(np.count_nonzero(channel == limit))
        if (
            count >= max(4, _CLIPPED_SHARE * len(channel) / 2)
            and top > bottom
            and not lies_apart(channel, limit)
        ):
            distance = sign * (limit - channel[channel != limit])
            if count > np.count_nonzero(distance <= max(distance.min(), 0.005 * (top - bottom))):
                piled += count
    return float(piled / len(channel))


def _remove_drift(data: SingleArray, missing: BoolArray) -> None:
    """Subtract a polynomial that is fitted outside the gaps, in place."""
    np.clip(data, -1e6, 1e6, out=data)  # a corrupt value must not overflow
    basis = np.polynomial.legendre.legvander(
        np.linspace(-1, 1, data.shape[1], dtype=np.float32), DRIFT_DEGREE
    )
    present = basis * ~missing[:, None] if missing.any() else basis
    coefficients = np.linalg.lstsq(present.T @ basis, (data @ present).T, rcond=1e-5)[0]
    for channel, row in zip(data, coefficients.T, strict=True):
        channel -= basis @ row


def _repair_spikes(data: SingleArray) -> IntArray:
    """Count each channel's lone outliers and bridge them, in place. A burst raises its neighbours too."""
    starts = np.arange(0, data.shape[1] - _SPIKE_BLOCK // 2, _SPIKE_BLOCK)
    sizes = np.diff(starts, append=data.shape[1])
    counts = np.zeros(len(data), np.int64)
    for row, channel in enumerate(data):
        magnitude = np.abs(channel)
        if magnitude.max() < _SPIKE_RATIO * np.median(magnitude[::97]):
            continue
        peaks = np.maximum.reduceat(magnitude, starts)
        level = np.pad(
            (np.add.reduceat(magnitude, starts, dtype=float) - peaks) / (sizes - 1), 1, mode="edge"
        )
        around = np.maximum(level[1:-1], np.maximum(level[:-2], level[2:]))
        spikes = magnitude > np.repeat(_SPIKE_RATIO * np.maximum(around, 1e-3), sizes)
        if spikes.any():
            counts[row] = len(gaps.runs(spikes)[0])
            gaps.bridge(channel, spikes)
    return counts


def _erratic(data: SingleArray, missing: BoolArray) -> dict[int, str]:
    """Name the channels whose level leaps or collapses, or that turn to noise, while the others carry on."""
    length = data.shape[1] // _STRETCHES
    starts = [
        start for start in range(0, _STRETCHES * length, length) if not missing[start : start + length].any()
    ]
    if len(data) < 4 or length < 20 or len(starts) < _STRETCHES // 2:
        return {}
    stretches = np.array([data[:, start : start + length : -(-length // 200)] for start in starts])
    steps = np.diff(stretches, axis=2)
    levels = np.abs(steps).mean(axis=2) + 1e-9
    ordered = np.sort(levels / np.median(levels, axis=1, keepdims=True), axis=0)
    swings = ordered[-3] / ordered[2]
    deaf = {
        row: f"dead for {share:.0%} of the record: only noise, while the others move"
        for row, share in enumerate(deaf_shares(steps))
        if share
    }
    return deaf | {
        int(row): f"erratic: its level changes {swings[row]:.0f}-fold against the other channels"
        for row in np.flatnonzero(swings > max(_WIDEST_SWING, 10 * np.median(swings)))
    }
