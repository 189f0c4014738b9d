"""Split a column's heading into its name and its unit."""

import re
from collections import Counter
from collections.abc import Sequence

from spanwatch.core.units import find_acceleration_scale, is_unit

_BRACKETED = re.compile(r"(.*?)[\s_,:/]*(?:\[(.*)\]|\(((?:[^()]|\([^()]*\))*)\)|\{(.*)\}|<(.*)>)")
_AMID = re.compile(r"(.+?)\s*[\[(]([^\[\]()]+)[\])][\s_]*(.+)")
_SEPARATOR = re.compile(r"\s+in\s+|\s*[,:;/|]\s*|[\s_-]+")
# Without brackets most short units are too easily part of a name: pier_N, deck_V, girder_G.
_SAFE_SUFFIXES = {
    "s",
    "sec",
    "seconds",
    "ms",
    "msec",
    "us",
    "µs",
    "ns",
    "hz",
    "Hz",
    "deg",
    "degC",
    "°C",
    "kN",
    "mm",
    "counts",
    "mV",
}
_WIDE_BRACKETS = str.maketrans("\uff08\uff09\uff3b\uff3d\u3010\u3011", "()[][]")
_LONGEST = 200


def split_heading(heading: str) -> tuple[str, str]:
    """Return ("A1", "g") for A1 [g], A1 (g), A1 in g, A1_g and the like; the unit may be empty."""
    heading = heading[:_LONGEST].translate(_WIDE_BRACKETS).strip()
    if match := _BRACKETED.fullmatch(heading):
        unit = next(part for part in match.groups()[1:] if part is not None).strip().removeprefix("in ")
        if unit in ("", "-"):
            return match[1], ""
        # Round brackets hold remarks as often as units.
        if is_unit(unit) or (match[2] and not unit.isdigit()) or re.search(r"^calibrated |/s", unit):
            return match[1], unit
    if (match := _AMID.fullmatch(heading)) and find_acceleration_scale(match[2]) is not None:
        return f"{match[1]} {match[3]}", match[2]
    if heading.islower() and "/" in heading and is_unit(heading):
        return "", heading
    for separator in _SEPARATOR.finditer(heading):
        name, unit = heading[: separator.start()], heading[separator.end() :]
        if name and (unit in _SAFE_SUFFIXES or (unit != "G" and find_acceleration_scale(unit) is not None)):
            return name, unit
    return heading, ""


def split_headings(headings: Sequence[str]) -> list[tuple[str, str]]:
    """Split a header. A capital that alone tells columns apart, as in Pier (N) and Pier (S), is no unit."""
    parts = [split_heading(heading) for heading in headings]
    lettered = Counter(
        match[1] for heading in headings if (match := re.fullmatch(r"(.*?)\s*[\[(][A-FH-Z][\])]", heading))
    )
    return [
        (heading, "") if len(unit) == 1 and unit not in "gG" and lettered[name] > 1 else (name, unit)
        for heading, (name, unit) in zip(headings, parts, strict=True)
    ]


def bare_unit(cell: str) -> str:
    """Return a cell of a row of units without its brackets."""
    cell = cell.translate(_WIDE_BRACKETS)
    unit = cell[1:-1].strip() if cell[:1] + cell[-1:] in ("[]", "()", "{}", "<>") else cell
    return "" if unit == "-" else unit
