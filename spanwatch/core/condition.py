"""All that monitoring has learnt of one bridge, as reliability and earthquake assessment need it."""

from dataclasses import dataclass

from spanwatch.core.degradation import Degradation
from spanwatch.core.fieldwork import LocalTest, Repair
from spanwatch.core.fragility import StoredFragility
from spanwatch.core.posterior import Posterior, SegmentFinding


@dataclass(frozen=True, eq=False)
class Condition:
    """With nothing given, the bridge as drawn."""

    time_ns: int | None = None  # the date at which the bridge is judged
    baseline: Posterior | None = None  # from the reference period
    posterior: Posterior | None = None  # the baseline itself until a lasting change is found
    segments: tuple[SegmentFinding, ...] = ()  # only a finding that persisted
    observed_ns: int | None = None  # when the data behind `posterior` and `segments` began
    degradation: tuple[Degradation, ...] = ()  # in order of time
    tests: tuple[LocalTest, ...] = ()
    repairs: tuple[Repair, ...] = ()
    fragility: StoredFragility | None = None
    # Years before `time_ns` and the weather-corrected stiffness then, as a share of the baseline's.
    stiffness_history: tuple[tuple[float, float], ...] = ()
