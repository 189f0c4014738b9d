"""Turn the columns of a table, matrix or group into traces."""

from collections.abc import Sequence

import numpy as np

from spanwatch.core.arrays import FloatArray
from spanwatch.core.bridge import Direction
from spanwatch.core.times import SECOND_NS
from spanwatch.ingest.formats.habits import mark_missing, unwrapped, with_whole_times
from spanwatch.ingest.formats.metadata import Metadata
from spanwatch.ingest.formats.series import Series, other_kind, words_of
from spanwatch.ingest.formats.time_columns import find_timings, is_clock, is_time_name, without_repeats
from spanwatch.ingest.timing import Timing
from spanwatch.ingest.traces import Contents, Request, Trace

_DIRECTION_WORDS: dict[Direction, set[str]] = {
    "vertical": {"z", "az", "up", "vert", "vertical"},
    "transverse": {"tran", "trans", "transverse", "lateral"},
    "longitudinal": {"long", "longitudinal"},
}


def to_traces(series: Sequence[Series], metadata: Metadata, request: Request) -> Contents:
    """Return the columns that are no time, each timed by the nearest column of times to its left."""
    contents = Contents([])
    series = [one for one in series if _is_kept(one)]
    series = unwrapped(with_whole_times(series), contents.notes)
    clocks = [index for index, one in enumerate(series) if is_clock(one, index, series)]
    series = without_repeats(series, clocks, contents.notes)
    timings = find_timings(series, clocks, metadata, request, contents.notes)
    stated = Timing(metadata.rate_hz, metadata.start_ns) if metadata.rate_hz else None
    for index, one in enumerate(series):
        if index in clocks:
            continue
        owner = max((clock for clock in timings if clock < index), default=min(timings, default=-1))
        mark_missing(one, contents.notes)
        other = other_kind(one)
        values, timing = _own_rate(one.values, timings.get(owner) or stated)
        direction = next((way for way, words in _DIRECTION_WORDS.items() if words & words_of(one.name)), None)
        unit = one.unit or ("" if other else metadata.unit)
        name = one.name or ("index" if other == "a counter" else "")
        contents.traces.append(
            Trace(name, values, timing, unit, other, aliases=(one.heading,), direction=direction)
        )
    return contents


def _is_kept(one: Series) -> bool:
    """An empty column is no channel if it has no name, and no clock whatever its name."""
    return bool(one.name and not is_time_name(one.name)) or not np.isnan(one.values).all()


def _own_rate(values: FloatArray, timing: Timing | None) -> tuple[FloatArray, Timing | None]:
    """A slower channel in a table fills every second or tenth row: that is a rate, and not gaps."""
    if timing is None or timing.rows is not None or not np.isnan(values[:3]).any():
        return values, timing
    regular = timing.on_grid(values) if timing.knots is None else values[:0]
    filled = np.flatnonzero(~np.isnan(regular))
    stride = int(np.gcd.reduce(np.diff(filled))) if len(filled) > 3 else 1
    if stride == 1:
        return values, timing
    start_ns = timing.start_ns + round(filled[0] * SECOND_NS / timing.rate_hz)
    return regular[filled[0] :: stride].copy(), Timing(timing.rate_hz / stride, start_ns)
