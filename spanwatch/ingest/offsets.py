"""Find small offsets between devices' clocks from the vibration itself.

In a lightly damped mode any two points move in phase or in opposition. A clock that is off by t turns
their cross-spectrum by 2 pi f t, so the offset is the t that makes every coherent line real again.
"""

from collections.abc import Sequence

import numpy as np

from spanwatch.core.arrays import ComplexArray, FloatArray
from spanwatch.core.record import Record

_SEGMENT_S = 8.0
_FEWEST_SEGMENTS = 20
_MOST_SEGMENTS = 150
_BAND_HZ = (0.3, 25.0)
_COHERENCE = 0.8
_LARGEST_S = 0.5  # beyond this, the arrival of the packets shows it
_STEPS = 4096
# Mean cosine of twice the phase: what the lines must reach when shifted, and stay under as they are.
_REAL_AFTER, _REAL_BEFORE = 0.9, 0.6


def offsets_in(record: Record, devices: Sequence[Sequence[str]]) -> dict[str, str]:
    """Return the channels whose device runs off the largest device's clock, each with the reason.

    `record` holds ambient vibration of the structure; `devices` lists the channels that share a clock.
    """
    groups = [[name for name in device if name in record.channels] for device in devices]
    groups = sorted(filter(None, groups), key=lambda group: (-len(group), group))
    if len(groups) < 2 or (spectra := _spectra(record)) is None:
        return {}
    frequencies_hz, lines = spectra
    columns = [[record.channels.index(name) for name in group] for group in groups]
    found = [_offset_s(frequencies_hz, lines[..., columns[0]], lines[..., others]) for others in columns[1:]]
    if len(found) > 1 and all(found) and np.ptp(found) < 0.2 * abs(found[0]):
        # All the others agree, so the fault is the reference's.
        return dict.fromkeys(groups[0], _reason(-found[0]))
    return {
        name: _reason(offset)
        for group, offset in zip(groups[1:], found, strict=True)
        if offset
        for name in group
    }


def _reason(offset_s: float) -> str:
    side = "ahead of" if offset_s > 0 else "behind"
    return f"its clock is {abs(offset_s) * 1000:.0f} ms {side} the other devices', by the modes' phases"


def _spectra(record: Record) -> tuple[FloatArray, ComplexArray] | None:
    """Return the frequencies, and unit-power Fourier lines as frequencies by segments by channels."""
    length = max(16, round(_SEGMENT_S * record.rate_hz))
    count = min(len(record.samples) // length, _MOST_SEGMENTS)
    if count < _FEWEST_SEGMENTS:
        return None
    segments = record.samples[: count * length].reshape(count, length, -1)
    # A segment with a gap counts as silence, which can only lower the coherence.
    segments = np.nan_to_num(segments - segments.mean(axis=1, keepdims=True))
    # Equal weight for every segment, so that one truck does not make all lines coherent.
    segments /= np.maximum(np.sqrt((segments**2).mean(axis=(1, 2), keepdims=True)), 1e-30)
    frequencies_hz = np.arange(length // 2 + 1, dtype=float) * (record.rate_hz / length)
    band = (frequencies_hz > _BAND_HZ[0]) & (frequencies_hz < min(_BAND_HZ[1], 0.4 * record.rate_hz))
    lines = np.fft.rfft(segments * np.hanning(length)[:, None], axis=1)[:, band].transpose(1, 0, 2)
    return frequencies_hz[band], lines / np.maximum(np.linalg.norm(lines, axis=1, keepdims=True), 1e-30)


def _offset_s(frequencies_hz: FloatArray, reference: ComplexArray, other: ComplexArray) -> float:
    """Return how far the other clock is ahead, or 0 where the data do not prove an offset."""
    coherency = reference.transpose(0, 2, 1) @ other.conj()
    coherence = np.abs(coherency) ** 2
    coherent = coherence > _COHERENCE
    seen_hz = frequencies_hz[coherent.any(axis=(1, 2))]
    # One mode cannot tell an offset from a shape that is complex by nature.
    if len(seen_hz) < 6 or seen_hz[-1] < 1.5 * seen_hz[0]:
        return 0.0
    doubled = np.where(coherent, coherency**2, 0).sum(axis=(1, 2)) / coherence[coherent].sum()
    # On evenly spaced lines, the sum over all trial offsets is one Fourier transform.
    spacing_hz = frequencies_hz[1] - frequencies_hz[0]
    padded = np.concatenate([np.zeros(round(frequencies_hz[0] / spacing_hz)), doubled])
    realness = np.fft.fft(padded, _STEPS * 2).real
    trials_s = np.fft.fftfreq(_STEPS * 2, 2 * spacing_hz)
    best = int(np.argmax(np.where(np.abs(trials_s) <= _LARGEST_S, realness, -1)))
    return float(trials_s[best]) if realness[best] > _REAL_AFTER and realness[0] < _REAL_BEFORE else 0.0
