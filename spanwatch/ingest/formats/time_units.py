"""What the numbers in a column of times mean: seconds, milliseconds, Unix time or a serial date."""

import math

import numpy as np

from spanwatch.core.arrays import FloatArray
from spanwatch.core.errors import InputError
from spanwatch.core.times import DAY_NS, SECOND_NS

_UNITS_S = {"seconds": 1.0, "milliseconds": 1e-3, "microseconds": 1e-6, "nanoseconds": 1e-9}
_UNIX_S = (6e8, 2.9e9)  # 1989 to 2061
_LABVIEW_S, _LABVIEW_EPOCH_S = (2.9e9, 5e9), 2_082_844_800  # counted from 1904
# The day number of 1 January 1970 in Excel and in MATLAB.
_SERIAL_EPOCHS = (25_569, 719_529)
_MOST_MILLISECONDS = 200


def to_seconds(
    times: FloatArray, unit_s: float | None, rate_hz: float | None, notes: list[str]
) -> tuple[FloatArray, int]:
    """Turn `times`, in place, into seconds after an origin, and return them with it."""
    seen = times[:5000][np.isfinite(times[:5000])]
    if len(seen) < 2:
        return times, 0
    first, steps = float(seen[0]), np.abs(np.diff(seen))
    moving = steps[steps > 0]
    # Not the mean, which a gap would spoil; and scaled for stamps that repeat.
    step = float(np.median(moving)) * len(moving) / len(steps) if len(moving) else 0.0
    origin_ns = 0
    serial = next((epoch for epoch in _SERIAL_EPOCHS if 7_000 < first - epoch < 40_000), None)
    if serial and unit_s in (None, 86_400.0) and step < 2e-5:
        unit_s, origin_ns = 86_400.0, -serial * DAY_NS
    unit_s = unit_s or _unix_unit(first, step) or _guess_unit(step, rate_hz, notes)
    if not origin_ns and _LABVIEW_S[0] < first * unit_s < _LABVIEW_S[1]:
        origin_ns = -_LABVIEW_EPOCH_S * SECOND_NS
    if not abs(first * unit_s) < 1e12:
        raise InputError(f"{first:g} is no time that Spanwatch knows")
    times -= first
    times *= unit_s
    return times, origin_ns + round(first * unit_s * 1e6) * 1000


def _unix_unit(first: float, step: float) -> float | None:
    """The size of a Unix time shows its unit; a device's uptime of that size would give an absurd rate."""
    fitting = (unit for unit in _UNITS_S.values() if _UNIX_S[0] < first * unit < _LABVIEW_S[1])
    return next((unit for unit in fitting if step * unit <= 1), None)


def _guess_unit(step: float, rate_hz: float | None, notes: list[str]) -> float:
    if rate_hz and step:
        # Ticks of any length are settled by the rate.
        near = (unit for unit in _UNITS_S.values() if abs(math.log(step * rate_hz) + math.log(unit)) < 0.1)
        return next(near, 1.0 if step < 1 else 1 / (step * rate_hz))
    if step < 1:
        return 1.0
    if 1 < step <= _MOST_MILLISECONDS:
        notes.append(
            f"the time has no unit and steps by {step:g}, so it is read as ms ({1000 / step:g} Hz); "
            "give --rate if that is wrong"
        )
        return 1e-3
    raise InputError(
        f"the time has no unit and steps by {step:g}, which may be seconds, milliseconds, microseconds or "
        "a count; give the sampling rate with --rate"
    )
