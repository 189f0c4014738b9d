"""Put pieces of any channels, rates and order on one time grid."""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from spanwatch.core.errors import InputError
from spanwatch.core.record import Record
from spanwatch.core.times import SECOND_NS
from spanwatch.ingest import limits
from spanwatch.ingest.resampling import interpolate
from spanwatch.ingest.stitching import Run, stitch

_RATE_OF_NOTHING_HZ = 100.0
_SAME_RATE = 1.05  # some devices report a measured rate, which differs from packet to packet


def assemble(pieces: Sequence[Record], start_ns: int, end_ns: int, channels: Iterable[str]) -> Record:
    """Return these channels between two times, with NaN where no piece covers them.

    The grid has the rate and the phase of the fastest channel, so it starts within half a sample of
    `start_ns`. Samples already on it are copied exactly; others are resampled.
    """
    names = tuple(channels)
    runs = [run for stream in _streams(pieces, set(names)) for run in stitch(stream)]
    runs = [run for run in runs if run.start_ns < end_ns and _end_ns(run) > start_ns]
    rate_hz, first_ns = _grid(runs, start_ns) if runs else (_RATE_OF_NOTHING_HZ, start_ns)
    count = max(0, round((end_ns - start_ns) * rate_hz / SECOND_NS))
    if count * len(names) > limits.RECORD_SAMPLES:
        raise InputError(
            f"{(end_ns - start_ns) / SECOND_NS:,.0f} s of {len(names)} channel(s) at {rate_hz:g} Hz pass the "
            f"limit of {limits.RECORD_SAMPLES:,} samples in one record"
        )
    record = Record(np.full((count, len(names)), np.nan), rate_hz, names, first_ns)
    for run in runs:
        _place(run, record)
    return record


def _end_ns(run: Run) -> int:
    return run.start_ns + round(run.count * SECOND_NS / run.rate_hz)


def _streams(pieces: Sequence[Record], wanted: set[str]) -> Iterator[list[Record]]:
    """Group the pieces by their channels and rate."""
    groups: dict[tuple[str, ...], list[Record]] = defaultdict(list)
    for piece in pieces:
        if len(piece.samples):
            groups[piece.channels].append(piece)
    for channels in sorted(groups):
        if wanted.isdisjoint(channels):
            continue
        stream: list[Record] = []
        for piece in sorted(groups[channels], key=lambda piece: piece.rate_hz):
            if stream and piece.rate_hz > stream[0].rate_hz * _SAME_RATE:
                yield stream
                stream = []
            stream.append(piece)
        yield stream


def _grid(runs: Sequence[Run], start_ns: int) -> tuple[float, int]:
    """Return the rate, and the time of the sample nearest to `start_ns`."""
    # Each channel votes with the rate it had for longest, so one odd packet does not set the grid.
    seconds: dict[str, dict[float, float]] = defaultdict(lambda: defaultdict(float))
    for run in runs:
        for channel in run.pieces[0].channels:
            seconds[channel][run.nominal_hz] += run.count / run.nominal_hz
    rate_hz = max(max(spent, key=spent.__getitem__) for spent in seconds.values())
    anchor = max(
        (run for run in runs if run.nominal_hz == rate_hz),
        key=lambda run: (run.rate_hz == rate_hz, run.count * len(run.pieces[0].channels)),
    )
    if anchor.rate_hz != rate_hz:
        return rate_hz, start_ns
    steps = math.ceil((start_ns - anchor.start_ns) * rate_hz / SECOND_NS - 0.5 - 1e-4)
    first_ns = anchor.start_ns + round(steps * SECOND_NS / rate_hz)
    # Stamps are rounded, or jitter: a phase that they cannot tell from zero is zero.
    unsure_ns = anchor.doubt * SECOND_NS / rate_hz if anchor.doubt > 0.05 else 2000
    return rate_hz, start_ns if abs(first_ns - start_ns) <= unsure_ns else first_ns


def _place(run: Run, record: Record) -> None:
    offset = (run.start_ns - record.start_ns) * record.rate_hz / SECOND_NS
    step = run.rate_hz / record.rate_hz
    if abs(offset - round(offset)) <= run.doubt and abs(step - 1) * run.count <= 0.05:
        row = round(offset)
        for piece in run.pieces:
            _write(record, row, piece.samples, piece.channels)
            row += len(piece.samples)
        return
    first = max(0, math.ceil(offset - 0.5))
    last = min(len(record.samples), math.ceil(offset + run.count / step - 0.5))
    if last > first:
        samples = np.concatenate([piece.samples for piece in run.pieces], dtype=float)
        positions = (np.arange(first, last) - offset) * step
        _write(record, first, interpolate(samples, positions, step), run.pieces[0].channels)


def _write(record: Record, row: int, samples: np.ndarray, channels: tuple[str, ...]) -> None:
    """Copy samples in from `row` on. A gap in them leaves what is there."""
    first, last = max(row, 0), min(row + len(samples), len(record.samples))
    if last <= first:
        return
    source, target = samples[first - row : last - row], record.samples[first:last]
    present = ~np.isnan(source) if math.isnan(source.min()) else None
    if channels == record.channels:
        np.copyto(target, source, where=True if present is None else present)
        return
    for column, name in enumerate(channels):
        if name in record.channels:
            where = True if present is None else present[:, column]
            np.copyto(target[:, record.channels.index(name)], source[:, column], where=where)
