"""Join columns into one array, without copying long ones where that can be avoided."""

from collections.abc import Sequence

import numpy as np

from spanwatch.core.arrays import FloatArray

LONG_SAMPLES = 5_000_000
_BLOCK_ROWS = 2048  # of all columns together, these stay in the processor's cache


def stack_columns(columns: Sequence[FloatArray]) -> FloatArray:
    count = len(columns[0])
    if count * len(columns) >= LONG_SAMPLES and (rows := _adjacent_rows(columns)) is not None:
        return rows.T
    samples = np.empty((count, len(columns)))
    for first in range(0, count, _BLOCK_ROWS):
        block = slice(first, first + _BLOCK_ROWS)
        np.stack([column[block] for column in columns], axis=1, out=samples[block])
    return samples


def _adjacent_rows(columns: Sequence[FloatArray]) -> FloatArray | None:
    """Return the part of one array whose rows these columns are, as the reader of tables leaves them."""
    owner = columns[0].base
    if not isinstance(owner, np.ndarray) or owner.ndim != 2:
        return None
    first = (columns[0].ctypes.data - owner.ctypes.data) // owner.strides[0]
    rows = owner[first : first + len(columns), : len(columns[0])]
    same = [row.__array_interface__ for row in rows] == [column.__array_interface__ for column in columns]
    return rows if same else None
