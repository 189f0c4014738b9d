"""The pace at which the measured stiffness falls."""

from dataclasses import dataclass

import numpy as np

from spanwatch.core.condition import Condition
from spanwatch.core.times import YEAR_NS

SHORTEST_YEARS = 2.0  # over less, what the weather correction leaves of the seasons looks like a trend
_BLOCKS = 8
_LEAST_LOSS_PER_YEAR = 1e-4


@dataclass(frozen=True)
class Trend:
    loss_per_year: float  # a share of the baseline's stiffness
    loss_sd: float
    span_years: float


def measured_trend(condition: Condition) -> Trend | None:
    """Return a decline shown at 95 % confidence, since the last damaging earthquake or repair.

    Neighbouring values err together, so the line goes through the medians of a few long blocks. Its slope
    is Theil and Sen's, which a single step or outlier hardly moves.
    """
    history = np.array(sorted(condition.stiffness_history), dtype=float).reshape(-1, 2)
    steps_ns = [quake.time_ns for quake in condition.degradation if quake.stiffness_ratio < 1]
    steps_ns += [repair.time_ns for repair in condition.repairs]
    if steps_ns and condition.time_ns is not None:
        history = history[history[:, 0] < (condition.time_ns - max(steps_ns)) / YEAR_NS]
    history = history[np.isfinite(history).all(axis=1)]
    if len(history) < _BLOCKS or (span := float(np.ptp(history[:, 0]))) < SHORTEST_YEARS:
        return None
    years_ago, stiffness = np.array(
        [np.median(block, axis=0) for block in np.array_split(history, _BLOCKS)]
    ).T
    if np.ptp(years_ago) == 0:
        return None
    from scipy.stats import theilslopes  # slow to import, and seldom reached

    line = theilslopes(stiffness, years_ago, alpha=0.95)
    if not line.low_slope > _LEAST_LOSS_PER_YEAR:
        return None
    return Trend(float(line.slope), float(line.high_slope - line.low_slope) / 3.92, span)
