"""Tell the columns of a table apart: times, counters, other quantities, and accelerations."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from spanwatch.core.arrays import FloatArray
from spanwatch.core.bridge import Direction
from spanwatch.core.errors import InputError
from spanwatch.core.times import SECOND_NS
from spanwatch.core.units import find_acceleration_scale, find_time_scale, is_unit
from spanwatch.ingest.formats.metadata import Metadata
from spanwatch.ingest.formats.time_units import to_seconds
from spanwatch.ingest.timing import Timing, find_timing
from spanwatch.ingest.traces import Contents, Request, Trace

_TIME_WORDS = {
    "time",
    "times",
    "timestamp",
    "timestamps",
    "datetime",
    "epoch",
    "unix",
    "utc",
    "elapsed",
    "zeit",
    "temps",
    "tempo",
    "tiempo",
    "tijd",
}
_TIME_NAMES = {"t", "ts", "tt", "x_value", "date"}
_OTHER_WORDS = {
    "a counter": "index idx counter count sample samples record row seq sequence packet frame scan unnamed",
    "a strain": "strain microstrain dms",
    "a temperature": "temp temperature temperatur",
    "an angle": "angle tilt incl inclination inclinometer roll pitch yaw",
    "a rotation": "gyro gyr gyroscope",
    "a force": "force load",
    "a displacement": "disp displacement deflection lvdt",
    "a velocity": "vel velocity speed",
    "no acceleration": "humidity pressure wind latitude longitude altitude magnetometer",
    "a device's state": "battery batt vbat rssi status flag flags",
}
_DIRECTION_WORDS: dict[Direction, set[str]] = {
    "vertical": {"z", "az", "up", "vert", "vertical"},
    "transverse": {"tran", "trans", "transverse", "lateral"},
    "longitudinal": {"long", "longitudinal"},
}
_SEEN_ROWS = 5_000


@dataclass(frozen=True, eq=False)
class Series:
    """A column of numbers. Dates and times of day are seconds after `origin_ns`."""

    name: str
    unit: str
    values: FloatArray
    heading: str = ""
    origin_ns: int | None = None

    @classmethod
    def of_times(cls, name: str, times: np.ndarray) -> Self:
        known = times[~np.isnat(times)].astype("datetime64[us]")
        origin = known[0] if len(known) else np.datetime64(0, "us")
        seconds = (times.astype("datetime64[us]") - origin) / np.timedelta64(1, "s")
        return cls(name, "s", seconds, name, int(origin.astype(np.int64)) * 1000)


def _words(name: str) -> set[str]:
    return set(re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).lower()))


def is_time_name(name: str) -> bool:
    return (
        name.lower() in _TIME_NAMES
        or bool(_words(name) & _TIME_WORDS)
        or (len(name) > 1 and find_time_scale(name) is not None)
    )


def to_traces(series: Sequence[Series], metadata: Metadata, request: Request) -> Contents:
    """Return the columns that are no time, each timed by the nearest column of times to its left."""
    series = [one for one in series if one.name or not np.isnan(one.values).all()]
    clocks = [index for index, one in enumerate(series) if _is_clock(one, index, series)]
    contents = Contents([])
    series = _without_repeats(series, clocks, contents.notes)
    timings = _timings(series, clocks, metadata, request, contents.notes)
    stated = Timing(metadata.rate_hz, metadata.start_ns) if metadata.rate_hz else None
    for index, one in enumerate(series):
        if index in clocks:
            continue
        owner = max((clock for clock in timings if clock < index), default=min(timings, default=-1))
        other = _other_kind(one)
        values, timing = _own_rate(one.values, timings.get(owner) or stated)
        direction = next((way for way, words in _DIRECTION_WORDS.items() if words & _words(one.name)), None)
        unit = one.unit or ("" if other else metadata.unit)
        name = one.name or ("index" if other == "a counter" else "")
        contents.traces.append(
            Trace(name, values, timing, unit, other, aliases=(one.heading,), direction=direction)
        )
    return contents


def _steps(values: FloatArray) -> FloatArray:
    seen = values[:_SEEN_ROWS]
    return np.diff(seen[np.isfinite(seen)])


def _is_counter(values: FloatArray) -> bool:
    steps = _steps(values)
    return bool(len(steps) > 1 and np.mean(steps == 1) > 0.9 and (steps == np.rint(steps)).all())


def _is_clock(one: Series, index: int, series: Sequence[Series]) -> bool:
    if one.origin_ns is not None:
        return True
    if find_acceleration_scale(one.unit) or len(series) == 1:
        return False
    steps = _steps(one.values)
    if not len(steps):
        return is_time_name(one.name)
    one_way = max(np.mean(steps >= 0), np.mean(steps <= 0)) > 0.9
    if find_time_scale(one.unit):
        return one_way or is_time_name(one.name)
    if is_unit(one.unit):
        return False
    if is_time_name(one.name):
        # A lone T is as often transverse, or a temperature.
        return (one_way and bool(steps.any())) or one.name.lower() not in _TIME_NAMES
    # Under any other name, or none, a time is known by its place and its even climb.
    usual = np.median(steps)
    leading = all(_is_counter(earlier.values) for earlier in series[:index]) and index < len(series) - 1
    even = usual > 0 and np.mean(steps > 0) > 0.98 and np.mean(np.abs(steps / usual - 1) < 0.6) > 0.7
    stamped = one_way and steps.any() and np.nanmin(one.values[:_SEEN_ROWS]) > 1e8
    return bool(leading and len(steps) > 2 and (even or stamped) and _other_kind(one) is None)


def _other_kind(one: Series) -> str | None:
    if np.isnan(one.values).all():
        return "empty"
    words = _words(one.name)
    if is_unit(one.unit) and find_acceleration_scale(one.unit):
        return None
    if _is_counter(one.values):
        return "a counter"
    if one.unit or any(word.startswith("acc") for word in words):
        return None
    return next((kind for kind, known in _OTHER_WORDS.items() if words & set(known.split())), None)


def _without_repeats(series: list[Series], clocks: list[int], notes: list[str]) -> list[Series]:
    """Drop rows that were written twice, with the same time and the same values."""
    if not clocks:
        return series
    times = series[clocks[0]].values
    rows = np.flatnonzero(times[1:] == times[:-1])
    if not 0 < len(rows) < 0.3 * len(times):
        return series
    for one in series:
        rows = rows[(one.values[rows + 1] == one.values[rows]) | np.isnan(one.values[rows + 1])]
    if len(rows):
        notes.append(f"left out {len(rows):,} repeated row(s), the first at data row {rows[0] + 2:,}")
    return [replace(one, values=np.delete(one.values, rows + 1)) for one in series]


def _timings(
    series: Sequence[Series], clocks: list[int], metadata: Metadata, request: Request, notes: list[str]
) -> dict[int, Timing | None]:
    """Return a timing for each group of adjacent columns of time, under the index of its first."""
    timings = {}
    for first in (index for index in clocks if index - 1 not in clocks):
        last = first
        while last + 1 in clocks:
            last += 1
        group = series[first : last + 1]
        finest = max(group, key=lambda one: (np.count_nonzero(_steps(one.values)), one.origin_ns is not None))
        try:
            timing = _timing(finest, request.rate_hz or metadata.rate_hz, notes)
        except InputError as error:
            raise InputError(f"column {finest.heading or first + 1!r}: {error}") from None
        dates = [
            one.origin_ns + round(np.nan_to_num(one.values[0]) * SECOND_NS) for one in group if one.origin_ns
        ]
        if abs(timing.start_ns) < 1e8 * SECOND_NS and (dates or metadata.start_ns):
            timing = replace(
                timing,
                start_ns=dates[0]
                if dates
                else metadata.start_ns + timing.start_ns * (finest.origin_ns is None),
            )
        timings[first] = timing
    return dict(timings)


def _timing(clock: Series, rate_hz: float | None, notes: list[str]) -> Timing:
    if clock.origin_ns is None:
        unit = (
            clock.unit
            if find_time_scale(clock.unit)
            else next(
                (word for word in sorted(_words(clock.name)) if len(word) > 1 and find_time_scale(word)), ""
            )
        )
        seconds, origin_ns = to_seconds(clock.values, find_time_scale(unit), rate_hz, notes)
    else:
        seconds, origin_ns = clock.values, clock.origin_ns
    steps = _steps(seconds)
    if rate_hz and (
        not len(steps)
        or (np.count_nonzero(steps) < 3 and np.count_nonzero(np.diff(seconds)) < 3 and not steps.all())
    ):
        return Timing(
            rate_hz, origin_ns + round(float(np.nan_to_num(seconds[0], posinf=0, neginf=0)) * SECOND_NS)
        )
    return find_timing(seconds, origin_ns)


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
