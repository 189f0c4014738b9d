"""Tell new samples from those that are stored already, however they were packed."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from spanwatch.core.record import Record
from spanwatch.core.times import SECOND_NS
from spanwatch.ingest.archive.tables import SAMPLE_TYPE


def without_stored(new: Record, stored: Sequence[Record]) -> Record:
    """Return `new` with a gap wherever a stored piece already has that channel at that time."""
    samples = new.samples.copy()
    for old in stored:
        shared = [name for name in new.channels if name in old.channels]
        if not shared:
            continue
        times_s = (new.start_ns - old.start_ns) / SECOND_NS + np.arange(len(samples)) / new.rate_hz
        nearest = np.rint(times_s * old.rate_hz).astype(int)
        rows = np.flatnonzero((nearest >= 0) & (nearest < len(old.samples)))
        block = np.ix_(rows, np.array([new.channels.index(name) for name in shared]))
        theirs = old.select(shared).samples[nearest[rows]]
        both = np.isfinite(theirs) & np.isfinite(new.samples[block])
        same = np.array_equal(new.samples[block].astype(SAMPLE_TYPE)[both], theirs[both])
        # Neighbours whose timestamps jitter overlap a little, with different values: both are real.
        if same or 2 * len(rows) > min(len(samples), len(old.samples)):
            samples[block] = np.where(both, np.nan, samples[block])
    return replace(new, samples=samples)
