"""How many simulations an estimate needs (Huang 2010, Eq. 4.24-4.27)."""

from functools import cache
from itertools import count

from scipy.special import chdtri, fdtri, ncfdtr, ndtri


@cache
def samples_for_moments(tolerance: float = 0.25, significance: float = 0.05) -> int:
    """Return the size that fixes a mean and a standard deviation to within `tolerance` of the latter."""
    for_mean = (ndtri(1 - significance / 2) / tolerance) ** 2
    return next(
        n for n in count(2) if n >= for_mean and n / chdtri(n, 1 - significance / 2) <= (1 + tolerance) ** 2
    )


@cache
def samples_for_regression(
    predictors: int, effect: float = 0.15, power: float = 0.8, significance: float = 0.05
) -> int:
    """Return the size at which the F test of a regression without intercept has this power (Cohen 1988)."""

    def reached(freedom: int) -> float:
        critical = fdtri(predictors, freedom, 1 - significance)
        return float(1 - ncfdtr(predictors, freedom, effect * (predictors + freedom), critical))

    return predictors + next(freedom for freedom in count(predictors) if reached(freedom) >= power)
