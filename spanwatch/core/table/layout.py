"""Find the parts of a table: titles and metadata, the header, a row of units, and the data."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple, TypeAlias

from spanwatch.core.errors import InputError
from spanwatch.core.table import cells
from spanwatch.core.table.dialect import SPACES, declared_delimiter, is_comment, split
from spanwatch.core.table.headings import bare_unit, split_heading
from spanwatch.core.table.hints import Hints
from spanwatch.core.units import find_acceleration_scale, is_unit

Kind: TypeAlias = Literal["number", "moment", "text"]
_SAMPLED_CELLS = 4_000


class NoTableError(InputError):
    """The file holds no rows of numbers."""


class Row(NamedTuple):
    line: int
    cells: list[str]
    text: str

    @classmethod
    def of(cls, line: int, text: str, delimiter: str) -> "Row":
        return cls(line, trimmed(split(text, delimiter)), text)

    @property
    def is_filler(self) -> bool:
        """Blank, a comment, or a rule of dashes."""
        return not self.cells or is_comment(self.text) or not re.search(r"[^-=_*+|,;:\s]", self.text)


@dataclass(frozen=True)
class Column:
    heading: str  # empty where the table has no header
    name: str
    unit: str
    kind: Kind
    decimal: str
    empty: bool  # in the first rows, at least


@dataclass(frozen=True)
class Layout:
    columns: tuple[Column, ...]
    first_line: int  # of the data
    above: tuple[Row, ...]  # titles, metadata and header

    def is_data(self, row: Row) -> bool:
        """Tell data from filler, and from the header that recurs where files were joined."""
        return not row.is_filler and all(row.cells != other.cells for other in self.above[-20:])


def trimmed(row: list[str]) -> list[str]:
    """Drop the empty cells that trailing separators leave."""
    end = len(row)
    while end and not row[end - 1]:
        end -= 1
    return row[:end]


def find_layout(rows: Sequence[Row], hints: Hints, delimiter: str = "") -> Layout:
    """Return the layout of a table that begins with these rows."""
    rows = [row for row in rows if row.cells and not declared_delimiter(row.text)]
    body = [row for row in rows if not row.is_filler]
    typical = [row for row in _sample(body[len(body) // 2 :]) if any(map(cells.is_value, row.cells))]
    if not typical:
        raise NoTableError("holds no rows of numbers")
    widths = Counter(len(row.cells) for row in typical)
    usual = max(widths, key=lambda width: (widths[width], width))
    kinds = [_kind(_column(typical, index)) for index in range(usual)]
    first = _first_data(body, kinds)
    if _is_numbered_header(body[first:]):
        first += 1
    above = [row for row in rows if row.line < body[first].line]
    data = _sample(body[first:])
    filled = (
        max(
            width
            for width, count in Counter(len(row.cells) for row in data).items()
            if count > len(data) / 20 or width == usual
        )
        if len(data) > 1
        else usual
    )
    headings, units = _header(above, usual, max(filled, usual), delimiter)
    width = max(len(headings), usual if headings else filled, usual)
    marks = _decimal_marks(data, width, hints, delimiter)
    columns = []
    for index in range(width):
        heading = headings[index] if index < len(headings) else ""
        name, unit = split_heading(heading)
        if index < len(units) and bare_unit(units[index]):
            unit = bare_unit(units[index])
        columns.append(
            Column(heading, name, unit, _kind(_column(data, index)), marks[index], not _column(data, index))
        )
    return Layout(tuple(columns), body[first].line, tuple(above))


def _sample(rows: Sequence[Row]) -> Sequence[Row]:
    most = max(8, _SAMPLED_CELLS // len(rows[-1].cells)) if rows else 1
    # An odd step, so that a column filled on every other row is seen.
    return rows[:: len(rows) // most | 1]


def _column(rows: Sequence[Row], index: int) -> list[str]:
    return [
        row.cells[index] for row in rows if index < len(row.cells) and not cells.is_blank(row.cells[index])
    ]


def _kind(filled: Sequence[str]) -> Kind:
    if sum(cells.number(cell) is not None for cell in filled) >= len(filled) / 2:
        return "number"
    return "moment" if sum(map(cells.is_moment, filled)) >= len(filled) / 2 else "text"


def _first_data(body: Sequence[Row], kinds: Sequence[Kind]) -> int:
    def fits(row: Row) -> bool:
        pairs = [(cell, kind) for cell, kind in zip(row.cells, kinds, strict=False) if kind != "text"]
        return any(cells.is_value(cell) for cell, _ in pairs) and all(
            cells.is_blank(cell)
            or (cells.is_moment(cell) if kind == "moment" else cells.number(cell) is not None)
            for cell, kind in pairs
        )

    def is_flawed_data(row: Row) -> bool:
        """A first row with a bad cell must be reported, and not taken for the header."""
        values = [cell for cell in row.cells if cells.is_value(cell)]
        measured = any(not cell.isdigit() for cell in values) or values[:1] == ["0"]
        return (
            len(row.cells) > 1
            and measured
            and cells.is_value(row.cells[0])
            and len(values) >= len(row.cells) / 2
        )

    full = (index for index, row in enumerate(body) if len(row.cells) >= len(kinds) and fits(row))
    first = next((index for index in full if not _header_follows(body, index)), None)
    if first is None:
        raise NoTableError("holds no rows of numbers")
    while first and (row := body[first - 1]):
        blank = all(map(cells.is_blank, row.cells))
        is_short_data = fits(row) and (len(row.cells) > 1 or re.search(r"[,;\t]\s*$", row.text))
        if not (blank or is_short_data or is_flawed_data(row)):
            break
        first -= 1
    return first


def _header_follows(body: Sequence[Row], index: int) -> bool:
    """Tell a row of metadata that happens to be numeric, with the real header still to come."""
    if (
        index
        and not any(map(cells.is_value, body[index - 1].cells))
        and len(body[index - 1].cells) == len(body[index].cells)
        and len(body) < 12
    ):
        return False
    ahead = body[index + 1 : min(index + 4, len(body) // 2)]
    width = len(body[index].cells)
    return width > 1 and any(
        len(row.cells) >= width
        and all(not cells.is_value(cell) and not cells.is_blank(cell) for cell in row.cells)
        and all(row.cells != earlier.cells for earlier in body[:index])
        for row in ahead
    )


def _is_numbered_header(rows: Sequence[Row]) -> bool:
    """Tell channel numbers, as in 1,2,3, above columns of fractions."""
    numbers = [cell for cell in rows[0].cells if cell]
    if len(rows) < 4 or len(set(numbers)) < max(len(numbers), 2) or not all(map(str.isdigit, numbers)):
        return False
    below = [cell for row in rows[1:20] for cell, top in zip(row.cells, rows[0].cells, strict=False) if top]
    fractions = sum("." in cell or "," in cell for cell in below)
    return fractions > 0.9 * len(below) and (
        len(numbers) > 2 or numbers in (["0", "1"], ["1", "2"]) or numbers[0] != "0"
    )


def _header(above: Sequence[Row], usual: int, widest: int, delimiter: str) -> tuple[list[str], list[str]]:
    """Return the headings and the row of units, either of which may be missing."""
    candidates: list[list[str]] = []
    for row in reversed(above[-12:]):
        found = _header_cells(row, usual, delimiter)
        if found and (len(found) >= usual or (_is_unit_row(found) and len(found) > 1)):
            candidates.insert(0, found)
        elif candidates and not row.is_filler:
            break
    for index in reversed(range(len(candidates))):
        row_cells = candidates[index]
        if _is_unit_row(row_cells) and (
            index or any(find_acceleration_scale(bare_unit(cell)) for cell in row_cells)
        ):
            others = candidates[:index][::-1] + candidates[index + 1 :]
            named = [other for other in others if len(set(other)) == len(other)] or others
            return (named[0] if named else []), row_cells
    return (candidates[-1] if candidates else []), []


def _header_cells(row: Row, usual: int, delimiter: str) -> list[str]:
    """Return a row's cells as headings; nothing if it is a rule or a line of metadata."""
    text = row.text.lstrip()
    if is_comment(text) and not re.match(r"#[,;\t]", text):
        text = text.lstrip("#%/! ")
        row = (
            Row.of(row.line, text, delimiter)
            if delimiter
            else Row(row.line, [row.cells[0].lstrip("#%/! "), *row.cells[1:]], text)
        )
    if (
        not re.search(r"\w", text)
        or re.match(r"[^,;\t\[(]*(:\s|=|:[,;\t])", text)
        and not split_heading(row.cells[0])[1]
    ):
        return []
    if delimiter != SPACES or len(row.cells) == usual:
        return row.cells
    # Headings that hold spaces: "Time (s)  Deck east (g)".
    for parts in (
        re.split(r"\s{2,}|\t", text),
        re.split(r"\s+(?![\[({]|[^\[({]*[\])}])", text),
        re.split(r"(?<=[\])])\s+", text),
        re.split(r"\s*[,;]\s*", text),
        [text],
    ):
        if len(parts := trimmed([cells.clean(part) for part in parts])) == usual:
            return parts
    return []


def _is_unit_row(row: Sequence[str]) -> bool:
    filled = [cell for cell in row if cell and cell != "-"]
    units = sum(is_unit(bare_unit(cell)) or bare_unit(cell) != cell for cell in filled)
    return units >= max(1, len(filled) / 2)


def _decimal_marks(data: Sequence[Row], width: int, hints: Hints, delimiter: str) -> list[str]:
    """Each column's own evidence comes first, then that of the others."""
    if hints.decimal:
        return [hints.decimal] * width
    proven = [cells.decimal_mark(_column(data, index)) for index in range(width)]
    common = max(".,", key=proven.count) if any(proven) else None
    if common is None:
        doubtful = (
            (row, cell)
            for row in data
            for cell in row.cells
            if "," in cell and cells.number(cell) is not None
        )
        row, cell = next(doubtful, (None, ""))
        if row and delimiter != ";":
            raise InputError(
                f"line {row.line}: the comma in {cell!r} may mark decimals or thousands; "
                "say which with --read-as decimal-comma or --read-as decimal-point"
            )
        common = "," if row else "."
    return [mark or common for mark in proven]
