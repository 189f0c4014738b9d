"""Probabilities of correlated standard normal variables."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr, ndtri, owens_t

from spanwatch.core.arrays import FloatArray

_GAUSS = np.polynomial.legendre.leggauss(6)
_SMOOTH_CORRELATION = 0.8  # up to here those six points are exact to a millionth
_LARGEST_INDEX = 8.2  # as far as a probability near 1 can be told from it


def reliability_index(probability: ArrayLike) -> FloatArray:
    """beta = -Phi^-1(P), kept finite."""
    return np.asarray(np.clip(-ndtri(probability), -_LARGEST_INDEX, _LARGEST_INDEX))


def bivariate_cdf(first: ArrayLike, second: ArrayLike, correlation: ArrayLike) -> FloatArray:
    """P(X <= first, Y <= second), by Owen's T function. The correlation lies strictly within -1 and 1."""
    h, k = (np.where(np.abs(x) < 1e-12, 1e-12, np.clip(x, -37, 37)) for x in map(np.asarray, (first, second)))
    rho = np.asarray(correlation, dtype=float)
    root = np.sqrt(1 - rho**2)
    below_h, below_k = ndtr(h), ndtr(k)
    # With opposite signs, Phi(k)/2 - 1/2 is written as -Phi(-k)/2 to keep the digits of a small result.
    halves = (
        np.where(h * k > 0, below_h + below_k, np.minimum(below_h, below_k) - ndtr(-np.maximum(h, k))) / 2
    )
    value = halves - owens_t(h, (k / h - rho) / root) - owens_t(k, (h / k - rho) / root)
    return np.asarray(np.clip(value, 0, np.minimum(below_h, below_k)))


def either_fails(first_beta: ArrayLike, second_beta: ArrayLike, correlation: ArrayLike) -> FloatArray:
    """1 - Phi2(beta1, beta2; rho), without losing small probabilities to rounding."""
    h, k, rho = -np.asarray(first_beta), -np.asarray(second_beta), np.asarray(correlation)
    first, second = ndtr(h), ndtr(k)
    if np.abs(rho).max() > _SMOOTH_CORRELATION:
        return np.asarray(np.minimum(first + second - bivariate_cdf(h, k, rho), 1))
    # Phi2 is Phi Phi plus its density integrated over the correlation; this is five times quicker than Owen.
    both, squares, product = first * second, (h**2 + k**2) / 2, h * k
    for node, weight in zip(*_GAUSS, strict=True):
        r = rho * (node + 1) / 2
        left = 1 - r**2
        both = both + weight / (4 * np.pi) * rho / np.sqrt(left) * np.exp((r * product - squares) / left)
    return np.asarray(np.clip(first + second - both, np.maximum(first, second), 1))


def any_fails(probabilities: FloatArray, correlation: float) -> FloatArray:
    """The failure probability of a series system, members along the first axis, with equal correlations.

    Given one common variable the members are independent, which leaves a single integral.
    """
    worst: FloatArray = probabilities.max(axis=0)
    if len(probabilities) == 1 or correlation > 0.99:
        return worst
    shared, own = np.sqrt(correlation), np.sqrt(1 - correlation)
    betas = -ndtri(np.clip(probabilities, 1e-300, 1 - 1e-16)) / own
    union, total = np.zeros_like(worst), np.zeros_like(worst)
    for common in np.arange(-4.0, 7.5, min(1.0, 1.3 * own)) if correlation else (0.0,):
        weight, failed = np.exp(-(common**2) / 2), np.zeros_like(worst)
        for beta in betas:
            member = ndtr(common * shared / own - beta)
            failed += member * (1 - failed)
            total += weight * member
        union += weight * failed
    # The sum over members is known exactly, so dividing by its integral cancels the quadrature's error.
    return np.asarray(np.clip(probabilities.sum(axis=0) * union / np.maximum(total, 1e-300), worst, 1))
