"""What engineers found or did on the bridge."""

from dataclasses import dataclass


@dataclass(frozen=True)
class LocalTest:
    """A SonReb test or a core on a stretch of a member; without limits it speaks for the whole member."""

    member: str
    time_ns: int
    from_m: float | None = None
    to_m: float | None = None
    rebound: float | None = None
    upv_km_s: float | None = None
    water_cement_percent: float | None = None
    age_days: float | None = None
    core_mpa: float | None = None
    note: str = ""


@dataclass(frozen=True)
class Repair:
    """A member, or a stretch of it, restored to its as-built state."""

    member: str
    time_ns: int
    from_m: float | None = None
    to_m: float | None = None
    note: str = ""
