"""From an annual rate to a probability over years, the rate being uncertain (Mechakhchekh 2008, Eq. 4.15)."""

import numpy as np
from numpy.typing import ArrayLike

from spanwatch.core.arrays import FloatArray


def occurrence(mean_rate: ArrayLike, years: ArrayLike, log_sd: float) -> FloatArray:
    """Return E[1 - exp(-rate * years)] for a lognormal rate with this mean."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(40)
    factors = np.exp(log_sd * nodes - log_sd**2 / 2)
    expected = np.multiply(mean_rate, years)[..., None] * factors
    return np.asarray(-np.expm1(-expected) @ weights / weights.sum())
