"""NumPy's .npy and .npz files. Pickled objects are never loaded."""

import math
import warnings
import zipfile
from tokenize import TokenError
from typing import IO

import numpy as np
from numpy.lib import format as npy_format

from spanwatch.core.errors import InputError
from spanwatch.core.table.workbook import ZIP_MAGIC, is_workbook
from spanwatch.ingest import limits
from spanwatch.ingest.formats.arrays import read_variables
from spanwatch.ingest.sources import Source
from spanwatch.ingest.traces import Contents, Request


def recognises(source: Source) -> bool:
    if source.head.startswith(ZIP_MAGIC):
        # Other zips have been unpacked by now.
        with source.open() as file, zipfile.ZipFile(file) as archive:
            return not is_workbook(archive)
    return source.head.startswith(npy_format.MAGIC_PREFIX)


def read(source: Source, request: Request) -> Contents:
    variables: dict[str, np.ndarray] = {}
    with source.open() as file:
        if not source.head.startswith(ZIP_MAGIC):
            return read_variables(_variables("", file, source.size), request)
        with zipfile.ZipFile(file) as archive:
            for member in archive.infolist():
                try:
                    with archive.open(member) as packed:
                        variables |= _variables(
                            member.filename.removesuffix(".npy"), packed, member.file_size
                        )
                except (InputError, RuntimeError) as error:
                    raise InputError(f"{member.filename}: {error}") from None
    return read_variables(variables, request)


def _variables(name: str, file: IO[bytes], size: int) -> dict[str, np.ndarray]:
    """Return an array under its name, or the fields of a structured one under theirs."""
    try:
        version = npy_format.read_magic(file)
        read_header = (
            npy_format.read_array_header_1_0 if version == (1, 0) else npy_format.read_array_header_2_0
        )
        with warnings.catch_warnings(action="ignore"):
            shape, fortran_order, dtype = read_header(file)
    except (ValueError, SyntaxError, TypeError, TokenError) as error:
        raise InputError(f"the NumPy header is damaged: {str(error)[:100]}") from None
    if dtype.hasobject:
        raise InputError("holds pickled objects, which are never loaded; save plain numbers")
    count = math.prod(shape)
    if count > limits.RECORD_SAMPLES or min(shape, default=0) < 0 or not dtype.itemsize:
        raise InputError(
            f"an array of shape {shape} is damaged, or passes the limit of {limits.RECORD_SAMPLES:,} samples"
        )
    needed = count * dtype.itemsize
    if needed > size - file.tell() or len(data := file.read(needed)) < needed:
        raise InputError(f"cut short at byte {size:,}: an array of shape {shape} needs {needed:,} bytes")
    array = np.frombuffer(data, dtype).reshape(shape, order="F" if fortran_order else "C")
    return {field: array[field] for field in dtype.names} if dtype.names else {name: array}
