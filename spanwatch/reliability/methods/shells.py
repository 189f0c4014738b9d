"""The strata of Radial Sampling (Mechakhchekh 2008, Eq. 3.24 to 3.36)."""

import numpy as np
from scipy.special import gammaincinv

from spanwatch.core.arrays import FloatArray, IntArray

SHELL_PROBABILITIES = np.array([0.4, 0.4, 0.1, 0.1])


def radius_at(probability: FloatArray, freedom: int) -> FloatArray:
    """Return quantiles of the chi law: the length of a standard normal vector."""
    return np.asarray(np.sqrt(2 * gammaincinv(freedom / 2, probability)))


def into_shells(points: FloatArray, freedom: int, rng: np.random.Generator) -> tuple[FloatArray, IntArray]:
    """Rescale normal points that span `freedom` dimensions into the shells in turn; return their shells too.

    Each point keeps a direction of its own: reusing one set in every shell doubles the scatter.
    """
    shell = np.arange(len(points)) % len(SHELL_PROBABILITIES)
    if freedom == 0:
        return points, shell
    quantile = np.cumsum(SHELL_PROBABILITIES)[shell] - SHELL_PROBABILITIES[shell] * rng.uniform(
        1e-12, 1, len(shell)
    )
    return points * (radius_at(quantile, freedom) / np.linalg.norm(points, axis=1))[:, None], shell


def shell_weights(shell: IntArray) -> FloatArray:
    """Return each point's weight in a mean over all shells (Eq. 3.35)."""
    return np.asarray((SHELL_PROBABILITIES / np.bincount(shell))[shell])


def stratified_variance(values: FloatArray, weights: FloatArray, strata: IntArray) -> float:
    """Return the variance of the weighted sum: sum of p_k^2 s_k^2 / N_k."""
    counts = np.maximum(np.bincount(strata), 1)
    deviations = values - (np.bincount(strata, values) / counts)[strata]
    return float((weights**2 * deviations**2 * (counts / np.maximum(counts - 1, 1))[strata]).sum())
