"""Device payloads written from their published layouts, and ways to damage any bytes."""

import struct

from hypothesis import strategies as st

_PIECES = (
    *(
        b"",
        b"\0",
        b"\xff\xff\xff\x7f",
        b"\x80",
        b"\n",
        b"\r",
        b" ",
        b",",
        b";",
        b'"',
        b"-",
        b".",
        b":",
        b"0",
        b"9",
    ),
    *(b"99999999999", b"e308", b"e-320", b"nan", b"inf", b"null", b"true", b"[", b"{}", b"(", "²".encode()),
)
# Each edit: where (a share of the length, crowded towards the headers), how much to drop, what to put there.
edits = st.lists(
    st.tuples(
        st.integers(0, 10_000).map(lambda step: (step * 0.618034 % 1) ** 2),
        st.sampled_from([None, None, None, 0, 1, 7, 100, 10**6]),
        st.sampled_from(_PIECES) | st.binary(min_size=1, max_size=4),
    ),
    min_size=1,
    max_size=3,
)


def damage(content, changes):
    """Apply edits; one that drops None overwrites, so that binary offsets stay valid."""
    for share, dropped, inserted in changes:
        at = int(share * len(content))
        content = content[:at] + inserted + content[at + (len(inserted) if dropped is None else dropped) :]
    return content


def wilow(rows, bitmap=0b111, frame=0, earlier_count=0, start=(1_700_000_000, 250), rate_hz=200):
    """`rows` are in thousandths, one for each instant."""
    header = struct.pack("<BBIHHI", 1, 3, *start, rate_hz, bitmap) + frame.to_bytes(3, "little")
    header += struct.pack("<H", len(rows)) + bytes(6) + struct.pack("<HBB", earlier_count, 1, 200)
    words = (abs(value) | (value < 0) << 23 for row in rows for value in row)
    return header + b"".join(word.to_bytes(3, "little") for word in words)


def varint(value):
    return bytes([value]) if value < 128 else bytes([value & 127 | 128]) + varint(value >> 7)


def field(number, value):
    if isinstance(value, int):
        return varint(number << 3) + varint(value)
    if isinstance(value, float):
        return varint(number << 3 | 5) + struct.pack("<f", value)
    return varint(number << 3 | 2) + varint(len(value)) + value


def sparkplug(time_ms, *metrics):
    """Each metric maps field numbers to values."""
    packed = (b"".join(field(*item) for item in metric.items()) for metric in metrics)
    return field(1, time_ms) + b"".join(field(2, metric) for metric in packed) + field(3, 0)
