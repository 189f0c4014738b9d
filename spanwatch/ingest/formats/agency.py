"""What the headers of strong-motion agencies share."""

import re
from datetime import UTC, datetime

from spanwatch.core.bridge import Direction
from spanwatch.core.times import from_datetime, to_ns

_DIRECTIONS: dict[str, Direction] = {
    "up": "vertical",
    "down": "vertical",
    "vert": "vertical",
    "tran": "transverse",
    "long": "longitudinal",
}


def direction_of(orientation: str) -> Direction | None:
    """Read "Up", "Tran" or "Long". A bearing says nothing without that of the bridge."""
    word = re.match(r"\s*([a-z]{0,4})", orientation.lower())
    return _DIRECTIONS.get(word[1]) if word else None


def utc_ns(year: int, month: int, day: int, hour: int, minute: int, second: float) -> int | None:
    """Return a header's time, or None if it is none. Two-digit years run from 1933, the first record."""
    if year < 100:
        year += 1900 if year >= 33 else 2000
    try:
        return from_datetime(datetime(year, month, day, hour, minute, tzinfo=UTC)) + to_ns(second)
    except ValueError:
        return None
