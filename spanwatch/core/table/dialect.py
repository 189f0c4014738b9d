"""Find what separates the cells of a text table, and split its lines."""

import csv
import re
from collections.abc import Sequence

from spanwatch.core.errors import InputError
from spanwatch.core.table import cells
from spanwatch.core.table.hints import Hints

SPACES = " "
_DECLARED = re.compile(r'"?sep=(\\t|.)"?[,;\t]*', re.IGNORECASE)
_TOUCHING = re.compile(r"(?<![\d.])(\d*\.\d+(?:[eEdD][-+]\d+)?)(?=-\d*\.\d)")
_WORD = re.compile(r'"([^"]*)"|(\S+)', re.ASCII)
_SAMPLED_LINES = 40


def is_comment(line: str) -> bool:
    return line.lstrip().startswith(("#", "%", "//", "!")) and not line.lstrip().upper().startswith("#N")


def split(line: str, delimiter: str) -> list[str]:
    """Return a line's clean cells."""
    if delimiter == SPACES:
        parts = [quoted or word for quoted, word in _WORD.findall(_TOUCHING.sub(r"\1 ", line))]
    elif '"' in line:
        try:
            parts = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
        except csv.Error:
            parts = line.split(delimiter)
    else:
        parts = line.split(delimiter)
    return [cells.clean(part) for part in parts]


def declared_delimiter(line: str) -> str | None:
    """Return the delimiter of Excel's `sep=;` line."""
    match = _DECLARED.fullmatch(line.strip(" "))
    return match[1].replace("\\t", "\t") if match and match[1] != '"' else None


def find_delimiter(lines: Sequence[str], hints: Hints) -> str:
    """Return the delimiter under which most of the text reads as numbers and dates."""
    filled = [line for line in lines if line.strip()]
    if filled and (declared := declared_delimiter(filled[0])):
        return declared
    sample = [line[:2000] for line in filled if not is_comment(line)][-_SAMPLED_LINES:]
    present = [mark for mark in "\t;|," if sum(mark in line for line in sample) > len(sample) / 3]
    scores = {mark: _share_of_values(sample, mark) for mark in (*present, SPACES)}
    best = next(mark for mark, score in scores.items() if score >= max(scores.values()) - 1e-9)
    if best == "," and all(
        re.fullmatch(r"\s*[-+]?\d+(,\d+([eE][-+]?\d+)?)?\s*", line)
        for line in sample[-10:]
        if cells.is_value(line.strip()) or line[:1].isdigit()
    ):
        return SPACES if _is_one_column(filled, hints) else ","
    return best


def _share_of_values(lines: Sequence[str], delimiter: str) -> float:
    values = total = 0
    for line in lines:
        for cell in split(line, delimiter):
            weight = sum(map(str.isdigit, cell))
            total += weight
            values += weight * cells.is_value(cell)
    return values / max(total, 1)


def _is_one_column(lines: Sequence[str], hints: Hints) -> bool:
    """Tell one column with decimal commas from two columns of whole numbers."""
    if hints.decimal:
        return hints.decimal == ","
    numeric = [line.strip() for line in lines if cells.is_value(line.strip())]
    if any(re.search(r"^-0,|,0\d|^[^,]*$", line) for line in numeric):
        return True
    first = next((index for index, line in enumerate(lines) if cells.is_value(line.strip())), 0)
    if first or len(numeric) < len(lines) - 2:
        return first > 0 and "," not in lines[first - 1] and len(numeric) >= len(lines) - first - 2
    raise InputError(
        f"{lines[0][:40]!r} may be one number with a decimal comma, or two columns; "
        "say which with --read-as decimal-comma or --read-as decimal-point"
    )
