"""Statistics of short series whose successive values are not independent."""

import numpy as np

from spanwatch.core.arrays import FloatArray


def effective_count(values: FloatArray) -> float:
    """Return how many independent values would fix the mean as well: n (1 - r) / (1 + r), r at lag one."""
    centred = values - values.mean()
    if len(values) < 5 or not centred.any():
        return float(len(values))
    correlation = max(float(centred[1:] @ centred[:-1] / (centred @ centred)), 0.0)
    return max(len(values) * (1 - correlation) / (1 + correlation), 2.0)


def robust_sd(values: FloatArray) -> float:
    """Return the standard deviation that the median absolute deviation implies for a normal law."""
    return float(1.4826 * np.median(np.abs(values - np.median(values))))
