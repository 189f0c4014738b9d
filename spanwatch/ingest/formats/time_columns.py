"""Find a table's columns of time, and the timing that they give."""

import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import takewhile

import numpy as np

from spanwatch.core.arrays import FloatArray
from spanwatch.core.errors import InputError
from spanwatch.core.times import SECOND_NS, YEAR_NS
from spanwatch.core.units import find_acceleration_scale, find_time_scale, is_unit
from spanwatch.ingest.formats.metadata import Metadata
from spanwatch.ingest.formats.series import SEEN_ROWS, Series, first_steps, is_counter, other_kind, words_of
from spanwatch.ingest.formats.time_units import to_seconds
from spanwatch.ingest.timing import Timing, find_timing
from spanwatch.ingest.traces import Request

_TIME_WORDS = re.compile(r"times?|timestamps?|datetime|epoch|unix|utc|elapsed|zeit|temps|tempo|tiempo|tijd")
_TIME_NAMES = {"t", "ts", "tt", "x_value", "date"}
_EARLIEST_DATE_NS = 3 * YEAR_NS  # a smaller time counts from the start of the test


def is_time_name(name: str) -> bool:
    is_unit_of_time = len(name) > 1 and find_time_scale(name) is not None
    return name.lower() in _TIME_NAMES or is_unit_of_time or any(map(_TIME_WORDS.fullmatch, words_of(name)))


def is_clock(one: Series, index: int, series: Sequence[Series]) -> bool:
    if one.origin_ns is not None:
        return True
    if find_acceleration_scale(one.unit) or len(series) == 1:
        return False
    steps = first_steps(one.values)
    if not len(steps):
        return is_time_name(one.name)
    one_way = bool(max(np.mean(steps >= 0), np.mean(steps <= 0)) > 0.9)
    if find_time_scale(one.unit):
        return one_way or is_time_name(one.name)
    if is_unit(one.unit):
        return False
    if is_time_name(one.name):
        # A lone T is as often transverse, or a temperature.
        return (one_way and bool(steps.any())) or one.name.lower() not in _TIME_NAMES
    # Under any other name, or none, a time is known by its place and its even climb.
    usual = np.median(steps)
    leading = all(is_counter(earlier.values) for earlier in series[:index]) and index < len(series) - 1
    even = usual > 0 and np.mean(steps > 0) > 0.98 and np.mean(np.abs(steps / usual - 1) < 0.6) > 0.7
    stamped = one_way and steps.any() and np.nanmin(one.values[:SEEN_ROWS]) > 1e8
    return bool(leading and len(steps) > 2 and (even or stamped) and other_kind(one) is None)


def without_repeats(series: list[Series], clocks: list[int], notes: list[str]) -> list[Series]:
    """Drop rows that were written twice, with the same time and the same values."""
    if not clocks:
        return series
    times = series[clocks[0]].values
    rows = shared = np.flatnonzero(times[1:] == times[:-1])
    for one in series:
        rows = rows[(one.values[rows + 1] == one.values[rows]) | np.isnan(one.values[rows + 1])]
    # Where other rows share a stamp too, the clock is coarse, and two equal readings are chance.
    if not len(rows) or len(rows) < len(shared) or len(rows) == len(times) - 1:
        return series
    notes.append(f"left out {len(rows):,} repeated row(s), the first at data row {rows[0] + 2:,}")
    return [replace(one, values=np.delete(one.values, rows + 1)) for one in series]


def find_timings(
    series: Sequence[Series], clocks: list[int], metadata: Metadata, request: Request, notes: list[str]
) -> dict[int, Timing]:
    """Return a timing for each group of adjacent columns of time, under the index of its first."""
    timings = {}
    for first in (index for index in clocks if index - 1 not in clocks):
        group = [series[index] for index in takewhile(clocks.__contains__, range(first, len(series)))]
        finest = max(group, key=_fineness)
        try:
            timing = _timing(finest, request.rate_hz or metadata.rate_hz, notes)
        except InputError as error:
            raise InputError(f"column {finest.heading or first + 1!r}: {error}") from None
        if abs(timing.start_ns) < _EARLIEST_DATE_NS:
            elapsed_ns = timing.start_ns if finest.origin_ns is None else 0
            dates = (_first_ns(one.values, one.origin_ns) for one in group if one.origin_ns)
            stated_ns = metadata.start_ns + elapsed_ns if metadata.start_ns else timing.start_ns
            timing = replace(timing, start_ns=next(dates, stated_ns))
        timings[first] = timing
    return timings


def _fineness(clock: Series) -> tuple[int, bool]:
    return int(np.count_nonzero(first_steps(clock.values))), clock.origin_ns is not None


def _first_ns(seconds: FloatArray, origin_ns: int) -> int:
    return origin_ns + (round(float(seconds[0]) * SECOND_NS) if abs(seconds[0]) < 1e12 else 0)


def _timing(clock: Series, rate_hz: float | None, notes: list[str]) -> Timing:
    if clock.origin_ns is None:
        units = [clock.unit, *sorted(word for word in words_of(clock.name) if len(word) > 1)]
        unit_s = next(filter(None, map(find_time_scale, units)), None)
        seconds, origin_ns = to_seconds(clock.values, unit_s, rate_hz, notes)
    else:
        seconds, origin_ns = clock.values, clock.origin_ns
    ticks = np.count_nonzero(seconds[1:] != seconds[:-1])
    if rate_hz and ticks < min(3, max(1, len(seconds) - 1)):
        # The clock is too coarse to show the rate, but still gives the start.
        return Timing(float(rate_hz), _first_ns(seconds, origin_ns))
    return find_timing(seconds, origin_ns)
