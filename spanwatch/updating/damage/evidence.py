"""The evidence for each of many explanations of one measured change.

    change = size x signature + nuisance + noise

The nuisance is normal and is integrated exactly; the size is summed over a grid. The noise's unknown scales
are integrated by variational Bayes: each explanation alternates between its fit and its view of the noise.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from spanwatch.core.arrays import FloatArray
from spanwatch.updating.damage.noise import Noise

_ROUNDS = 7
# A size is lognormal a priori: one in twenty lies below 0.7 %, and as many above 70 %.
_MEDIAN_SIZE, _LOG_SD = 0.07, 1.4
_FIXED_SIZES = np.concatenate([-np.geomspace(100, 1e-3, 16), np.geomspace(1e-3, 100, 40)])
_ABOUT_ESTIMATE = np.linspace(-6, 6, 19)


@dataclass(frozen=True, eq=False)
class Evidence:
    """One row for each explanation."""

    log_evidence: FloatArray
    sizes: FloatArray
    size_probability: FloatArray
    log_precision: FloatArray  # of each coordinate, as this explanation sees the noise


def weigh(
    noise: Noise, change: FloatArray, nuisance: FloatArray, signatures: FloatArray, positive: FloatArray
) -> Evidence:
    """All are in the noise's coordinates. A nuisance row is one standard deviation, and a signature of zeros
    stands for no change. `positive` is each size's prior chance of being above zero.
    """
    count, width = len(signatures), len(nuisance)
    pairs = (nuisance[:, None] * nuisance).reshape(width**2, -1)
    precision = np.tile(noise.stated_precision, (count, 1))
    log_precision = np.empty_like(precision)
    for rounds_left in reversed(range(_ROUNDS)):
        curvature = (precision @ pairs.T).reshape(count, width, width) + np.eye(width)
        covariance = np.linalg.inv(curvature)
        # What is left of the change and of the signature once the nuisance has taken what it can.
        both = np.stack([np.broadcast_to(change, signatures.shape), signatures], axis=1)
        taken = (both * precision[:, None]) @ nuisance.T @ covariance
        left = both - taken @ nuisance
        gram = (left * precision[:, None]) @ left.mT + taken @ taken.mT
        sizes, log_prior = _size_grid(gram[:, 0, 1], gram[:, 1, 1], positive)
        fit = log_prior + sizes * gram[:, :1, 1] - 0.5 * sizes**2 * gram[:, 1:, 1]
        size, log_fit = _normalise(fit)
        bound = log_fit - 0.5 * gram[:, 0, 0] - 0.5 * np.linalg.slogdet(curvature)[1]
        mean = (size * sizes).sum(axis=1, keepdims=True)
        variance = (size * (sizes - mean) ** 2).sum(axis=1, keepdims=True)
        squared = (left[:, 0] - mean * left[:, 1]) ** 2 + variance * left[:, 1] ** 2
        squared += covariance.reshape(count, -1) @ pairs
        # The bound so far holds the misfit at the old precision; swap it for that under the new scales.
        bound += 0.5 * (squared * precision).sum(axis=1)
        for block in noise.blocks:
            scales, log_block = _normalise(
                block.log_weight - 0.5 * squared[:, block.columns] @ block.precision.T
            )
            precision[:, block.columns] = scales @ block.precision
            bound += log_block
            if not rounds_left:
                log_precision[:, block.columns] = scales @ np.log(block.precision)
    return Evidence(bound, sizes, size, log_precision)


def visibility(precision: FloatArray, nuisance: FloatArray, signatures: FloatArray) -> FloatArray:
    """Return signatures in standard errors, less what the nuisance can mimic."""
    root = np.sqrt(precision)
    axes, strengths, _ = np.linalg.svd((nuisance * root).T, full_matrices=False)
    scaled = signatures * root
    return np.asarray(scaled - (scaled @ axes) * (1 - 1 / np.sqrt(1 + strengths**2)) @ axes.T)


def _size_grid(
    projection: FloatArray, strength: FloatArray, positive: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """Return sizes that resolve both the prior and the likelihood, and ln of the prior's mass at each."""
    sd = np.maximum(strength, 1e-12)[:, None] ** -0.5
    near = np.clip(projection[:, None] * sd**2 + sd * _ABOUT_ESTIMATE, _FIXED_SIZES[0], _FIXED_SIZES[-1])
    sizes = np.sort(np.hstack([near, np.tile(_FIXED_SIZES, (len(near), 1))]), axis=1)
    edges = (sizes[:, 1:] + sizes[:, :-1]) / 2
    smaller = special.ndtr(np.log(np.abs(edges) / _MEDIAN_SIZE + 1e-300) / _LOG_SD)
    below = 1 - positive[:, None] + np.where(edges > 0, positive[:, None], positive[:, None] - 1) * smaller
    return sizes, np.log(np.maximum(np.diff(below, axis=1, prepend=0.0, append=1.0), 1e-300))


def _normalise(logs: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Return each row as probabilities, and ln of its sum."""
    peak = logs.max(axis=1, keepdims=True)
    weights = np.exp(np.maximum(logs - peak, -80.0))
    total = weights.sum(axis=1, keepdims=True)
    return weights / total, (peak + np.log(total))[:, 0]
