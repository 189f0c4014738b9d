"""What identification hands back: the modes, and why everything else was turned down."""

from dataclasses import dataclass, field

import numpy as np

from spanwatch.core.arrays import FloatArray
from spanwatch.core.modes import ModeSet
from spanwatch.core.serial import Json, plain


@dataclass(frozen=True)
class Rejected:
    """A candidate that is no mode."""

    frequency_hz: float
    damping_ratio: float
    reason: str


@dataclass(frozen=True, eq=False)
class Diagram:
    """What the stabilisation diagram shows."""

    # One row a pole: frequency in Hz, model order, and 1 if it recurs from order to order.
    poles: FloatArray = field(default_factory=lambda: np.empty((0, 3)))
    frequencies_hz: FloatArray = field(default_factory=lambda: np.empty(0))
    # Frequencies by up to three singular values of the spectral density, in (m/s2)^2/Hz.
    singular_values: FloatArray = field(default_factory=lambda: np.empty((0, 1)))


@dataclass(frozen=True, eq=False)
class Identification(ModeSet):
    method: str = "auto"
    rejected: tuple[Rejected, ...] = ()
    notes: tuple[str, ...] = ()  # what was repaired or could not be done
    diagram: Diagram | None = None  # only where it was asked for

    def mode_set(self) -> ModeSet:
        return ModeSet(self.channels, self.modes, self.excluded)

    def summary(self) -> Json:
        details = {"method": self.method, "rejected": self.rejected, "notes": self.notes}
        return {**plain(self.mode_set()), **plain(details)}
