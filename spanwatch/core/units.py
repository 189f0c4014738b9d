"""The one table of units. Inside Spanwatch everything is SI."""

from spanwatch.core.errors import InputError

GRAVITY_MS2 = 9.80665

_ACCELERATION_MS2 = {"m/s2": 1.0, "cm/s2": 0.01, "gal": 0.01, "g": GRAVITY_MS2, "mg": GRAVITY_MS2 / 1000}


def acceleration_scale(unit: str) -> float:
    """Return the value of one `unit` in m/s2."""
    try:
        return _ACCELERATION_MS2[unit.strip().lower()]
    except KeyError:
        known = ", ".join(_ACCELERATION_MS2)
        raise InputError(f"{unit[:40]!r} is not a unit of acceleration; use one of {known}") from None
