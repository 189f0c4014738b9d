"""InfluxDB's line protocol, written so that any text stays text on versions 1, 2 and 3."""

import math
import re
from collections.abc import Mapping

# The protocol cannot escape control characters, and the versions disagree on a backslash that
# stands before a delimiter. Each is replaced by the Unicode picture of itself.
_PICTURES = {code: 0x2400 + code for code in range(0x20)} | dict.fromkeys(range(0xD800, 0xE000), 0xFFFD)
_TAG_ESCAPES = _PICTURES | {ord(mark): f"\\{mark}" for mark in ", ="}
_TEXT_ESCAPES = _PICTURES | {ord(mark): f"\\{mark}" for mark in '\\"'}
_AMBIGUOUS_BACKSLASH = re.compile(r"\\(?=[\\, =]|\Z)")
_LONGEST_TEXT = 2000
_INT64 = 2**63 - 2


def line(
    measurement: str,
    tags: Mapping[str, object],
    fields: Mapping[str, type],
    values: Mapping[str, object],
    time_ns: int,
) -> str | None:
    """Write one point, each field in its declared type. Without any known value there is no point."""
    written = [f"{name}={text}" for name, kind in fields.items() if (text := _field(kind, values.get(name)))]
    if not written or abs(time_ns) > _INT64:
        return None
    series = "".join(f",{name}={_tag(str(tags[name]))}" for name in sorted(tags))
    return f"{measurement}{series} {','.join(written)} {time_ns}"


def _tag(text: str) -> str:
    plain = _AMBIGUOUS_BACKSLASH.sub("\N{FULLWIDTH REVERSE SOLIDUS}", text[:_LONGEST_TEXT])
    return plain.translate(_TAG_ESCAPES) or "-"


def _field(kind: type, value: object) -> str | None:
    if kind is str:
        return None if value is None else f'"{str(value)[:_LONGEST_TEXT].translate(_TEXT_ESCAPES)}"'
    if not isinstance(value, int | float) or not math.isfinite(value):
        return None
    if kind is int:
        return f"{int(value)}i" if abs(value) <= _INT64 else None
    return repr(float(value))
