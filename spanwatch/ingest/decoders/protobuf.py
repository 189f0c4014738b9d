"""As much of the Protocol Buffers wire format as Sparkplug needs."""

from collections.abc import Iterator

from spanwatch.ingest.decoders.block import PacketError

_VARINT, _DELIMITED = 0, 2
_FIXED_BYTES = {1: 8, 5: 4}


def fields(data: bytes, most: int) -> Iterator[tuple[int, int | bytes]]:
    """Yield the number and value of each field: an integer for a varint, and bytes for the rest."""
    position = 0
    for _ in range(most):
        if position == len(data):
            return
        tag, position = _varint(data, position)
        number, wire_type = tag >> 3, tag & 7
        if wire_type == _VARINT:
            value, position = _varint(data, position)
            yield number, value
            continue
        if wire_type == _DELIMITED:
            size, position = _varint(data, position)
        elif (size := _FIXED_BYTES.get(wire_type, 0)) == 0:
            raise PacketError(f"not a protobuf message: wire type {wire_type} before byte {position}")
        if position + size > len(data):
            raise PacketError(f"the protobuf message ends within field {number}")
        yield number, data[position : position + size]
        position += size
    if position < len(data):
        raise PacketError(f"a protobuf message passes the limit of {most:,} fields")


def _varint(data: bytes, position: int) -> tuple[int, int]:
    value = 0
    for count, byte in enumerate(data[position : position + 10]):
        value |= (byte & 0x7F) << 7 * count
        if byte < 0x80:
            return value, position + count + 1
    raise PacketError(f"the protobuf message has a broken number at byte {position}")
