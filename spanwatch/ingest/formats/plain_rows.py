"""The fast way through a block of text in which every row is regular."""

import warnings

import numpy as np

from spanwatch.core.table.dialect import SPACES
from spanwatch.core.table.layout import Layout
from spanwatch.ingest.formats import moments

_TYPES = {"number": "f8", "moment": f"S{moments.WIDTH}", "text": "U1"}


class PlainRows:
    def __init__(self, layout: Layout, delimiter: str, cells_per_row: int) -> None:
        self._delimiter = delimiter
        self._width = len(layout.columns)
        kinds = [column.kind for column in layout.columns] + ["text"] * (cells_per_row - self._width)
        self._dtype = np.dtype([(str(index), _TYPES[kind]) for index, kind in enumerate(kinds)])
        self._decimal_comma = any(column.decimal == "," for column in layout.columns)
        self._has_text = any(column.kind == "text" for column in layout.columns)
        self._has_dates = any(column.kind == "moment" for column in layout.columns)

    def parse(self, block: str) -> dict[int, np.ndarray] | None:
        """Return the block's columns, or None if some row needs a closer look."""
        if self._decimal_comma:
            if self._delimiter == "," or ("." in block and not self._has_dates):
                return None
            block = block.replace(",", ".")
        table = self._load(block)
        if table is None:
            return None
        columns = {index: table[name] for index, name in enumerate(self._dtype.names or ())}
        # What follows a trailing separator must be empty.
        return (
            None
            if any(np.char.strip(columns[index]).any() for index in range(self._width, len(columns)))
            else columns
        )

    def _load(self, block: str) -> np.ndarray | None:
        delimiter = None if self._delimiter == SPACES else self._delimiter
        try:
            with warnings.catch_warnings(action="ignore"):
                return np.loadtxt(
                    block.split("\n"), self._dtype, comments=None, delimiter=delimiter, quotechar='"', ndmin=1
                )
        except ValueError:
            return None
