"""Small tables of numbers, such as hazard curves and scenarios."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from spanwatch.core.arrays import FloatArray
from spanwatch.core.errors import InputError
from spanwatch.core.table import read_table


def read_numbers(path: Path, names: Sequence[str]) -> dict[str, FloatArray]:
    """Return these columns, in this order, with no cell left blank."""
    table = read_table(path)
    columns = {name: table.numbers(name) for name in names}
    for name, values in columns.items():
        if not len(values):
            raise InputError(f"{path}: the table has no rows")
        if not np.isfinite(values).all():
            raise InputError(
                f"{path}, line {table.lines[np.argmin(np.isfinite(values))]}: {name} needs a number"
            )
    return columns
