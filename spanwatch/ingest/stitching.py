"""Join one device's packets into unbroken runs, telling timestamp jitter and drift from gaps."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from spanwatch.core.arrays import FloatArray
from spanwatch.core.record import Record
from spanwatch.core.times import SECOND_NS

_MOST_DRIFT = 0.03  # the oscillators of MEMS sensors miss their nominal rate by a percent or two
_NEGLIGIBLE = 0.05  # samples


@dataclass(frozen=True)
class Run:
    """Pieces that follow one another with no sample missing."""

    pieces: Sequence[Record]
    count: int
    start_ns: int
    rate_hz: float  # by the timestamps, where they show a drift
    nominal_hz: float
    doubt: float  # how many samples the start may be off, given the jitter


def stitch(pieces: Sequence[Record]) -> list[Run]:
    """Return the runs in pieces that share their channels and, within a few percent, their rate."""
    ordered = _distinct(pieces)
    rate_hz = sorted(piece.rate_hz for piece in ordered)[len(ordered) // 2]
    origin_ns = ordered[0].start_ns
    starts = np.array([piece.start_ns - origin_ns for piece in ordered], dtype=float) * (rate_hz / SECOND_NS)
    counts = np.array([len(piece.samples) for piece in ordered], dtype=float)
    before = np.cumsum(counts) - counts
    lead = starts - before
    if _are_exact(ordered, np.diff(lead), counts[:-1]):
        broken, jitter = np.abs(np.diff(lead)) >= 0.5, 0.0
    else:
        lead = _without_strays(lead, counts)
        broken, jitter = _breaks(np.diff(lead), counts[:-1])
    edges = [0, *(np.flatnonzero(broken) + 1).tolist(), len(ordered)]
    runs = []
    for first, last in pairwise(edges):
        count = int(counts[first:last].sum())
        offset, drift = _fit(before[first:last] - before[first], lead[first:last], count, jitter)
        start_ns = origin_ns + round((before[first] + offset) * SECOND_NS / rate_hz)
        doubt = max(_NEGLIGIBLE, 4 * jitter / np.sqrt(last - first))
        runs.append(Run(ordered[first:last], count, start_ns, rate_hz / (1 + drift), rate_hz, doubt))
    return runs


def _distinct(pieces: Sequence[Record]) -> list[Record]:
    """Return the pieces in order of time, with those of one start and length merged."""
    unique: dict[tuple[int, int], Record] = {}
    for piece in pieces:
        twin = unique.setdefault(key := (piece.start_ns, len(piece.samples)), piece)
        if twin is not piece:
            unique[key] = replace(twin, samples=np.where(np.isnan(twin.samples), piece.samples, twin.samples))
    return [unique[key] for key in sorted(unique)]


def _are_exact(pieces: Sequence[Record], slips: FloatArray, counts: FloatArray) -> bool:
    """Stamps on one grid are believed, unless they put two samples in one place or slip at every packet."""
    whole = np.rint(slips)
    if not whole.any() or np.abs(slips - whole).max() > 1e-3:
        return bool(np.abs(slips).max(initial=0) <= 1e-3)
    if len(slips) > 7 and np.mean((whole != 0) & (np.abs(whole) <= _MOST_DRIFT * counts)) > 0.8:
        return False
    for joint in np.flatnonzero(whole < 0).tolist():
        tail, head = pieces[joint].samples[int(whole[joint]) :], pieces[joint + 1].samples
        if (np.abs(tail[: len(head)] - head[: len(tail)]) > 0).any():
            return False
    return True


def _without_strays(lead: FloatArray, counts: FloatArray) -> FloatArray:
    """Put back a packet whose stamp is a little off, between two that leave exactly its room."""
    stray = (np.abs(lead[2:] - lead[:-2]) < 1e-3) & (np.abs(lead[1:-1] - lead[:-2]) < counts[1:-1] / 4)
    lead[1:-1][stray] = lead[:-2][stray]
    return lead


def _breaks(slips: FloatArray, counts: FloatArray) -> tuple[np.ndarray, float]:
    """Return which joints are gaps or overlaps, and the stamps' standard deviation, in samples."""
    small = np.abs(slips) < counts / 4
    if not small.any() or np.abs(slips[small]).max() < 1e-3:
        return np.abs(slips) >= 0.5, 0.0
    drift = float(np.median(slips[small] / counts[small])) if small.sum() > 3 else 0.0
    excess = slips - (drift if abs(drift) <= _MOST_DRIFT else 0.0) * counts
    # Jitter makes packets early as often as late, and gaps only make them late: measure the early side.
    early = max(0.0, -float(np.quantile(excess[small], 0.16)))
    tolerance = np.clip(6 * early, 0.5, np.maximum(counts / 2, 0.5))
    return np.abs(excess) >= tolerance, early / np.sqrt(2)


def _fit(index: FloatArray, lead: FloatArray, count: int, jitter: float) -> tuple[float, float]:
    """Fit lead = offset + drift * index, keeping a drift only where jitter does not explain it."""
    mean = float(lead[0] + np.mean(lead - lead[0]))
    if len(index) < 3:
        return float(lead[0]), 0.0
    centred = index - index.mean()
    drift = float(centred @ (lead - mean) / (centred @ centred))
    scatter = max(jitter, float(np.std(lead - mean - drift * centred, ddof=2)))
    if abs(drift) * count < _NEGLIGIBLE or abs(drift) < 4 * scatter / np.sqrt(centred @ centred):
        return mean, 0.0
    return mean - drift * float(index.mean()), drift
