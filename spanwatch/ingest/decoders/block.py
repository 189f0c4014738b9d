"""What every decoder returns, before the bridge's names and calibration are applied."""

from collections.abc import Callable, Container
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

from spanwatch.core.arrays import FloatArray
from spanwatch.core.errors import InputError


class PacketError(InputError):
    """A message that cannot be used. Its text is the reason."""

    def __init__(self, reason: str, bridge: str | None = None) -> None:
        super().__init__(reason)
        self.bridge = bridge


class Message(NamedTuple):
    topic: str
    payload: bytes
    received_ns: int
    wanted: Container[str]  # the device's names for the channels that the bridge lists


@dataclass(slots=True)
class Block:
    """Readings as the device sent them: samples by channels, with NaN for a gap."""

    names: tuple[str, ...]
    readings: FloatArray
    time_ns: int
    rate_hz: float | None = None
    stated_ms2: float | None = None  # one reading in m/s2, where the message itself says so
    usual_ms2: float | None = None  # the same by the maker's convention, which settings may overrule
    time_marks_last: bool = False
    replay: bool = False
    calibrated: bool = False


Decoder: TypeAlias = Callable[[Message], list[Block]]
