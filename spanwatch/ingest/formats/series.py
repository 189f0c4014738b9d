"""One column of numbers, and what its name and values show it to be."""

import re
from dataclasses import dataclass
from typing import Self

import numpy as np

from spanwatch.core.arrays import FloatArray
from spanwatch.core.units import find_acceleration_scale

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
SEEN_ROWS = 5_000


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


def words_of(name: str) -> set[str]:
    return set(re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).lower()))


def first_steps(values: FloatArray) -> FloatArray:
    seen = values[:SEEN_ROWS]
    return np.diff(seen[np.isfinite(seen)])


def is_counter(values: FloatArray) -> bool:
    steps = first_steps(values)
    return bool(len(steps) > 1 and np.mean(steps == 1) > 0.9 and (steps == np.rint(steps)).all())


def _is_aside(values: FloatArray) -> bool:
    """Tell the sums and remarks that people type beside the samples in a spreadsheet."""
    return bool(
        np.isnan(values[-2:]).all() and np.count_nonzero(~np.isnan(values)) <= min(10, len(values) / 50)
    )


def other_kind(one: Series) -> str | None:
    if np.isnan(one.values[:1]).all() and np.isnan(one.values).all():
        return "empty"
    words = words_of(one.name)
    if find_acceleration_scale(one.unit):
        return None
    if is_counter(one.values):
        return "a counter"
    if not one.unit and _is_aside(one.values):
        return "a few cells only"
    if one.unit or any(word.startswith("acc") for word in words):
        return None
    kind = next((kind for kind, known in _OTHER_WORDS.items() if words & set(known.split())), None)
    # "Frame 2" and "Row B" are places too.
    return None if kind == "a counter" and (first_steps(one.values) % 1).any() else kind
