"""The fast ways through a block of text in which every row is regular."""

import struct
import warnings

import numpy as np
import orjson
from numpy.lib.stride_tricks import sliding_window_view

from spanwatch.core.arrays import FloatArray, IntArray
from spanwatch.core.table import cells
from spanwatch.core.table.dialect import SPACES, split
from spanwatch.core.table.layout import Layout
from spanwatch.ingest.formats import moments
from spanwatch.ingest.formats.fixed_point import parse_fixed_point

_TYPES = {"number": "f8", "moment": f"S{moments.WIDTH}", "text": "U1"}
_NEWLINE, _SPACE, _COMMA, _ZERO = b"\n ,0"


class PlainRows:
    def __init__(self, layout: Layout, delimiter: str) -> None:
        first = split(layout.opening[0].text, delimiter)
        self._delimiter = delimiter
        self._width = len(layout.columns)
        # Rows may have more cells than the header (trailing separators) or fewer (a remark left out).
        self._kinds = ([column.kind for column in layout.columns] + ["text"] * len(first))[: len(first)]
        self._absent = range(len(first), self._width)
        self._usable = all(
            layout.columns[index].empty or layout.columns[index].kind == "text" for index in self._absent
        )
        self._numeric = [index for index, kind in enumerate(self._kinds) if kind == "number"]
        self._decimal_comma = any(column.decimal == "," for column in layout.columns)
        self._points_in_dates = sum(cell.count(".") for cell in first if cells.is_moment(cell))

    def parse(self, block: str) -> dict[int, np.ndarray] | None:
        """Return the block's columns, or None if some row needs a closer look."""
        if not self._usable or (self._decimal_comma and not self._marks_are_plain(block)):
            return None
        columns = self._as_bytes(block) or self._as_lines(block)
        return columns and columns | {index: np.full(len(columns[0]), np.nan) for index in self._absent}

    def _marks_are_plain(self, block: str) -> bool:
        """Beside decimal commas a point marks thousands, unless it is in a date."""
        if self._delimiter == ",":
            return False
        return "." not in block or block.count(".") == self._points_in_dates * (block.count("\n") + 1)

    def _as_bytes(self, block: str) -> dict[int, np.ndarray] | None:
        """Find the cells with array operations, and convert all the numbers in one call."""
        text = np.frombuffer(bytearray(f"\n{block}\n0]".replace('"', " "), "utf-8"), np.uint8)
        if self._decimal_comma:
            text += (text == _COMMA) * np.uint8(ord(".") - _COMMA)
        if not self._delimiter.isascii() or not self._numeric or (bounds := self._cells(text[:-2])) is None:
            return None
        starts, ends = bounds
        if (ends[:, self._width :] > starts[:, self._width :]).any():
            return None
        others = [index for index, kind in enumerate(self._kinds) if kind != "number"]
        columns = {index: _cut_out(text, starts[:, index], ends[:, index]) for index in others}
        if others:
            starts, ends = starts[:, self._numeric], ends[:, self._numeric]
        values = parse_fixed_point(text, starts, ends)
        if values is None:
            values = _as_json(text, starts, ends, "n" in block or "N" in block, "moment" in self._kinds)
        return None if values is None else columns | dict(zip(self._numeric, values.T, strict=True))

    def _cells(self, text: np.ndarray) -> tuple[IntArray, IntArray] | None:
        """Return where each cell starts and ends, as rows by columns, if every row has them all."""
        width, is_newline = len(self._kinds), text == _NEWLINE
        if self._delimiter == SPACES:
            is_space = text <= _SPACE
            edges = np.flatnonzero(is_space[:-1] != is_space[1:]) + 1
            starts, ends = edges[::2], edges[1::2]
            cells_so_far = np.searchsorted(ends, np.flatnonzero(is_newline), side="right")
            regular = bool((np.diff(cells_so_far) == width).all())
        else:
            edges = np.flatnonzero(is_newline | (text == ord(self._delimiter)))
            starts, ends = edges[:-1] + 1, edges[1:]
            rows = np.count_nonzero(is_newline) - 1
            regular = len(ends) == rows * width and bool(is_newline[edges[::width]].all())
        return (starts.reshape(-1, width), ends.reshape(-1, width)) if regular else None

    def _as_lines(self, block: str) -> dict[int, np.ndarray] | None:
        """Slower, but it takes blank lines and numbers such as +1. and .5, which JSON does not."""
        dtype = np.dtype([(str(index), _TYPES[kind]) for index, kind in enumerate(self._kinds)])
        block = block.translate({_COMMA: "."}) if self._decimal_comma else block
        delimiter = None if self._delimiter == SPACES else self._delimiter
        try:
            with warnings.catch_warnings(action="ignore"):
                table = np.loadtxt(
                    block.split("\n"), dtype, comments=None, delimiter=delimiter, quotechar='"', ndmin=1
                )
        except ValueError:
            return None
        columns = {index: table[str(index)] for index in range(len(self._kinds))}
        # What follows a trailing separator must be empty.
        trailing = (np.char.strip(columns[index]).any() for index in range(self._width, len(columns)))
        return None if any(trailing) else columns


def _cut_out(text: np.ndarray, starts: IntArray, ends: IntArray) -> np.ndarray:
    """Return the cells of one column, and leave spaces where they and their separators were."""
    lengths = ends - starts
    width = int(np.clip(lengths.max(), 1, moments.WIDTH))
    found = np.zeros(len(starts), f"S{width}")
    for length in np.flatnonzero(np.bincount(lengths)).tolist():
        rows = np.flatnonzero(lengths == length)
        if length:
            found[rows] = _texts_at_every_byte(text, length)[starts[rows]]
        _texts_at_every_byte(text, length + 1)[starts[rows]] = b" " * (length + 1)
    return found


def _texts_at_every_byte(text: np.ndarray, length: int) -> np.ndarray:
    return np.ndarray(len(text) - length + 1, f"S{length}", text, strides=(1,))


def _as_json(
    text: np.ndarray, starts: IntArray, ends: IntArray, may_hold_nan: bool, is_dated: bool
) -> FloatArray | None:
    """Rewrite the numbers as one JSON array, which orjson parses three times as fast as NumPy does text."""
    text[0], text[ends] = ord("["), _COMMA
    text, gaps = _fill_gaps(text, starts, ends, may_hold_nan)
    array = text.tobytes()
    if b"r" in array or b"f" in array:  # true and false, which Python takes for numbers
        return None
    try:
        packed = struct.pack(f"{gaps.size + 1}d", *orjson.loads(array))
    except (orjson.JSONDecodeError, struct.error):
        return None
    values = np.frombuffer(packed)[:-1].reshape(gaps.shape)
    if not gaps.any():
        return values
    # A row of bare separators is a blank row, and not a gap.
    return np.where(gaps, np.nan, values) if is_dated or not gaps.all(axis=1).any() else None


def _fill_gaps(
    text: np.ndarray, starts: IntArray, ends: IntArray, may_hold_nan: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Put a zero in each cell that is empty or NaN, and return which those are."""
    empty = gaps = starts == ends
    if may_hold_nan:
        triples = sliding_window_view(text, 3, writeable=True)
        is_nan = (ends - starts == 3) & (triples[starts] | 32 == tuple(b"nan")).all(axis=-1)
        triples[starts[is_nan]] = tuple(b"0  ")
        gaps = empty | is_nan
    return (np.insert(text, starts[empty], _ZERO) if empty.any() else text), gaps
