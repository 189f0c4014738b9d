"""What earthquakes have left in a pier."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Degradation:
    """The effect of one earthquake on one pier, from its measured or estimated drift."""

    pier: str
    time_ns: int
    peak_drift: float
    stiffness_ratio: float = 1.0  # median K'/K over this event (Kumar 2012, Eq. 3-1)
    stiffness_log_sd: float = 0.0
    yield_drift_ratio: float = 1.0  # Eq. 3-2
    fatigue_damage: float = 0.0  # this event's addition to the bars' damage index (Eq. 3-4)
    measured: bool = True  # False where the drift came from a model
    hysteretic_energy: float = 0.0  # this event's, over the yield force times the yield displacement as built
