"""Find the record among the named arrays of a NumPy or MAT file."""

import re
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from spanwatch.core.errors import InputError
from spanwatch.core.spelling import listing, suggestion
from spanwatch.core.table.headings import split_heading
from spanwatch.ingest import limits
from spanwatch.ingest.formats.columns import to_traces
from spanwatch.ingest.formats.metadata import read_metadata
from spanwatch.ingest.formats.series import Series
from spanwatch.ingest.formats.time_columns import is_time_name
from spanwatch.ingest.traces import Contents, NoRecordError, Request

_NAMES = re.compile(r"(channel|chan|ch|column|sensor)s?_?(names?|labels?|ids?)?|names|labels", re.IGNORECASE)
_UNITS = re.compile(r"((channel|chan|ch)s?_?)?units?", re.IGNORECASE)


def read_variables(variables: Mapping[str, np.ndarray], request: Request) -> Contents:
    """Take a lone matrix, or vectors of one length. Scalars and texts may give the rate, unit and names."""
    variables = {name: np.squeeze(value) for name, value in variables.items()}
    stated = [
        f"{_last(name)} = {value.item()}"
        for name, value in variables.items()
        if value.ndim == 0 and value.dtype.kind in "iufU"
    ]
    arrays = {
        name: value
        for name, value in variables.items()
        if value.dtype.kind in "iufM" and value.ndim in (1, 2) and value.size
    }
    if not arrays:
        raise NoRecordError("holds no vector or matrix of real numbers")
    times = {
        name: value
        for name, value in arrays.items()
        if value.ndim == 1 and (value.dtype.kind == "M" or is_time_name(split_heading(_last(name))[0]))
    }
    chosen = _choose(
        {name: value for name, value in arrays.items() if name not in times and value.dtype.kind != "M"},
        request.hints.variable,
    )
    length = max(next(iter(chosen.values())).shape)
    series = [_series(name, value) for name, value in times.items() if len(value) == length][:1]
    for name, value in chosen.items():
        series += [_series(name, value)] if value.ndim == 1 else _columns(name, value, variables)
    if len(chosen) == 1 and series[-1].heading in chosen:
        # A lone vector is a matrix of one column; its variable's name still finds it.
        series[-1] = replace(series[-1], name="")
    return to_traces(series, read_metadata(stated), request)


def _last(name: str) -> str:
    return name.rpartition(".")[2]


def _choose(arrays: dict[str, np.ndarray], variable: str | None) -> dict[str, np.ndarray]:
    if variable is not None:
        inside = {
            name: value
            for name, value in arrays.items()
            if variable in (name, _last(name)) or name.startswith(f"{variable}.")
        }
        if not inside:
            raise InputError(f"holds no numbers called {variable!r}; {suggestion(variable, arrays)}")
        arrays = inside
    if not arrays:
        raise NoRecordError("holds times, but no samples")
    longest = max(max(value.shape) for value in arrays.values())
    # Short arrays beside a record are coordinates, gains and the like.
    long = {name: value for name, value in arrays.items() if max(value.shape) > longest / 10}
    if len(long) > 1 and any(value.shape != (longest,) for value in long.values()):
        shapes = listing(f"{name} ({' x '.join(map(str, value.shape))})" for name, value in long.items())
        raise InputError(f"holds several arrays: {shapes}; choose one with --read-as variable=NAME")
    return long


def _series(name: str, value: np.ndarray) -> Series:
    if value.dtype.kind == "M":
        return Series.of_times(name, value)
    return Series(*split_heading(name), value.astype(float), heading=name)


def _columns(name: str, matrix: np.ndarray, variables: Mapping[str, np.ndarray]) -> list[Series]:
    """The longer side of a matrix is time."""
    rows = matrix if matrix.shape[0] < matrix.shape[1] else matrix.T
    if len(rows) > limits.CHANNELS:
        raise InputError(f"its {len(rows):,} channels pass the limit of {limits.CHANNELS:,}")
    headings, units = (_listed(pattern, variables, len(rows)) for pattern in (_NAMES, _UNITS))
    common_unit = "" if any(headings) else split_heading(name)[1]
    series = []
    for heading, listed_unit, row in zip(headings, units, rows, strict=True):
        channel, unit = split_heading(heading)
        series.append(Series(channel, unit or listed_unit.strip() or common_unit, row.astype(float), heading))
    return series


def _listed(pattern: re.Pattern[str], variables: Mapping[str, np.ndarray], count: int) -> list[str]:
    """Return the variable of such a name that holds one text for each channel, or else empty texts."""
    lists = (
        value for key, value in variables.items() if pattern.fullmatch(_last(key)) and value.dtype.kind == "U"
    )
    return next((value.tolist() for value in lists if value.shape == (count,)), [""] * count)
