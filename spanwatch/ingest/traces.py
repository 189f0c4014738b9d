"""One channel as a file stores it, and what the user asked of the reading."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from spanwatch.core.arrays import FloatArray
from spanwatch.core.bridge import Direction, Sensor
from spanwatch.core.errors import InputError
from spanwatch.core.table import Hints
from spanwatch.core.units import find_acceleration_scale, is_raw, other_quantity
from spanwatch.ingest.timing import Timing

# Marks the unit of an export, to which the sensors' sign and sensitivity have been applied already.
CALIBRATED = "calibrated "


class NoRecordError(InputError):
    """The file holds no waveform. In a folder or archive it is passed over."""


@dataclass(frozen=True)
class Request:
    rate_hz: float | None = None
    unit: str | None = None
    channels: Sequence[str] | None = None
    sensors: Sequence[Sensor] = ()
    hints: Hints = field(default_factory=Hints)


@dataclass(frozen=True, eq=False)
class Trace:
    name: str  # empty where the file gives none
    values: FloatArray
    timing: Timing | None  # None where the file states no rate
    unit: str = ""  # as the file writes it
    other: str | None = None  # what it is, where the file shows that it is no acceleration
    count_ms2: float | None = None  # one count, where the file's metadata give it
    aliases: tuple[str, ...] = ()
    direction: Direction | None = None
    description: str = ""
    uncorrected: bool = False  # an agency's first volume, which its second replaces
    file: str = ""

    @property
    def calibrated(self) -> bool:
        return self.unit.startswith(CALIBRATED)

    @property
    def peak(self) -> float:
        return float(max(np.fmax.reduce(self.values, initial=0), -np.fmin.reduce(self.values, initial=0)))

    @property
    def scale_ms2(self) -> float | None:
        """One stored value in m/s2, where the file says."""
        return self.count_ms2 or find_acceleration_scale(self.unit.removeprefix(CALIBRATED))

    @property
    def other_kind(self) -> str | None:
        """Why this is not taken for an acceleration, if it is not."""
        if self.other or self.scale_ms2 or not self.unit or is_raw(self.unit):
            return self.other
        return other_quantity(self.unit) or "in an unknown unit"


@dataclass
class Contents:
    """What a reader found in one file."""

    traces: list[Trace]
    notes: list[str] = field(default_factory=list)
