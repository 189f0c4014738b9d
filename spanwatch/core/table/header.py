"""Find the headings and the row of units among the lines above a table's data."""

import re
from collections.abc import Sequence

from spanwatch.core.table import cells
from spanwatch.core.table.dialect import SPACES, Row, is_comment, trimmed
from spanwatch.core.table.headings import bare_unit, split_heading
from spanwatch.core.units import find_acceleration_scale, is_unit

_COMMENT_MARKS = "#%/! "
_NO_UNITS = {"", "-", "unit", "units", "unit:", "units:", "ts", "rn"}  # the last two are Campbell's
_KEY_AND_VALUE = re.compile(r"[^,;\t\[(]*(:[\s,;]|=)")
# Ways to split headings that hold spaces themselves, as in "Time (s)  Deck east (g)".
_BETWEEN_HEADINGS = (r"\s{2,}|\t", r"\s+(?![\[({]|[^\[({]*[\])}])", r"(?<=[\])])\s+", r"\s*[,;]\s*", r"\n")


def find_header(above: Sequence[Row], width: int, delimiter: str) -> tuple[list[str], list[str]]:
    """Return the headings and the row of units, either of which may be missing."""
    candidates: list[list[str]] = []
    for row in reversed(above[-12:]):
        found = _as_headings(row, width, delimiter)
        if len(found) >= width or (len(found) > 1 and _is_unit_row(found)):
            candidates.insert(0, found)
        elif candidates and not row.is_filler:
            break
    for index, units in reversed(list(enumerate(candidates))):
        # On top, a row such as "s,m,k" is more likely names.
        if _is_unit_row(units) and (index or any(find_acceleration_scale(bare_unit(cell)) for cell in units)):
            others = candidates[index + 1 :][::-1] + candidates[:index][::-1]
            # Some loggers add a row that says "Smp" or "Avg" under every channel.
            distinct = [other for other in others if all(other) and len(set(other)) == len(other)]
            names = next(iter(distinct or candidates[:index][::-1] or others), [])
            return names, ["" if unit.lower() in _NO_UNITS else unit for unit in units]
    return (candidates[-1] if candidates else []), []


def _as_headings(row: Row, width: int, delimiter: str) -> list[str]:
    """Return a row's cells; nothing if it is a rule or a line of metadata."""
    text, found = row.text.strip(" ")[:100_000], row.cells
    if text.startswith("```") or not re.search(r"\w", text):
        return []
    if is_comment(text) and not re.match(r"#[,;\t]", text):
        text = text.lstrip().lstrip(_COMMENT_MARKS)
        found = Row.of(row.line, text, delimiter or "\t").cells
    if not found or (_KEY_AND_VALUE.match(text) and not split_heading(found[0])[1]):
        return []
    if delimiter != SPACES or (
        len(found) == width and not any(cell[:1] in "([" for cell in found[1:] if found[0][:1] not in "([")
    ):
        return found
    splits = (
        trimmed([cells.clean(part) for part in re.split(between, text[:5000])])
        for between in _BETWEEN_HEADINGS
    )
    return next((parts for parts in splits if len(parts) == width), [])


def _is_unit_row(row: Sequence[str]) -> bool:
    filled = [cell for cell in row if cell.lower() not in _NO_UNITS]
    units = sum(is_unit(bare_unit(cell)) or bare_unit(cell) != cell for cell in filled)
    return units >= max(1, len(filled) / 2)
