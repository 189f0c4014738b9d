"""Parse columns with a fixed number of decimals, as loggers write them, eight digits at a time.

Eight characters are one 64-bit word, so NumPy converts a whole block without making a Python float.
"""

import numpy as np

from spanwatch.core.arrays import FloatArray, IntArray

_WORD = 8
_EXACT_DIGITS = 15  # a float holds such a whole number, so one division rounds it correctly
_EVERY_BYTE = 0x0101010101010101
# For each count of digits, the bytes of a little-endian word that they fill: the last ones.
_MASKS = np.array([2**64 - 2 ** (64 - 8 * count) for count in range(_WORD + 1)], np.uint64)


def parse_fixed_point(text: np.ndarray, starts: IntArray, ends: IntArray) -> FloatArray | None:
    """Return the cells (rows by columns); None unless all are like -12.345, with the first row's decimals."""
    first_row = [text[start:end].tobytes() for start, end in zip(starts[0], ends[0], strict=True)]
    decimals = np.array([len(cell.partition(b".")[2]) for cell in first_row])
    has_point = np.array([b"." in cell for cell in first_row])
    if decimals.max() > _WORD or b"e" in b"".join(first_row).lower():
        return None
    # Columns by rows from here on, so that each step runs along a whole column.
    starts, ends = np.ascontiguousarray(starts.T), np.ascontiguousarray(ends.T)
    points = ends - (decimals + has_point)[:, None]
    negative = text.take(starts) == ord("-")
    digits = points - starts - negative
    most = digits.max(axis=1)
    if digits.min() < 1 or most.max() > _WORD or (most + decimals).max() > _EXACT_DIGITS:
        return None
    if (text.take(points[has_point]) != ord(".")).any():
        return None
    # Word i holds the eight characters before position i.
    words = np.ndarray(len(text) + 1, "<u8", bytes(_WORD) + text.tobytes(), strides=(1,))
    whole, fraction = _value(words[points], _MASKS.take(digits)), _value(words[ends], _MASKS[decimals, None])
    if whole is None or fraction is None:
        return None
    scale = 10.0 ** decimals[:, None]
    values: FloatArray = (whole * scale + fraction) / scale
    values *= 1 - 2 * negative.view(np.int8)
    return values.T


def _value(words: np.ndarray, masks: np.ndarray) -> IntArray | None:
    """Return the number that the masked characters spell, or None if any is no digit."""
    words ^= np.uint64(ord("0") * _EVERY_BYTE)
    words &= masks
    if words.view(np.uint8).max() > 9:
        return None
    # Join neighbours into numbers of two digits, then four, then eight.
    for bits, base, kept in (
        (8, 10, 0x00FF00FF00FF00FF),
        (16, 100, 0x0000FFFF0000FFFF),
        (32, 10_000, 0xFFFFFFFF),
    ):
        words *= np.uint64(base << bits | 1)
        words >>= np.uint64(bits)
        words &= np.uint64(kept)
    return words.view(np.int64)
