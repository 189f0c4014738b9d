"""A bridge's own fragility, as a campaign stores it."""

from dataclasses import dataclass

from spanwatch.core.arrays import FloatArray


@dataclass(frozen=True, eq=False)
class StoredFragility:
    """System probability of each damage state, tabulated against 5 %-damped Sa at `period_s`."""

    period_s: float
    sa_g: FloatArray
    states: tuple[str, ...]  # ascending in severity; the last one is failure
    probability: FloatArray  # states by sa_g
    low: FloatArray
    high: FloatArray
