"""State-space models of every order, from one decomposition of the correlation between past and future.

With T the covariance of a stack of samples and H the correlation of the future stack with the past one,
T^-1/2 H T^-1/2' = U S V' (canonical variate weighting; Van Overschee and De Moor 1996). Weak modes then
stand out as well as strong ones, and S can be held against what noise alone would give.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from spanwatch.core.arrays import ComplexArray, FloatArray, IntArray
from spanwatch.identification.ssi.bands import Band
from spanwatch.numerics.correlation import Array, block_correlations, block_matrix, stacked_covariance

_FLOOR = 1e-5  # white noise that is added to T, as a share of the variance: above single precision's error
_SPARE_ORDERS = 12
_HIGHEST_ORDER = 64


@dataclass(frozen=True, eq=False)
class Realisation:
    """The model of order n is the leading n by n block of `transition`, and n columns of `output`."""

    transition: FloatArray
    output: FloatArray  # channels by states
    from_past: FloatArray  # the past stack by states
    from_future: FloatArray  # states by the future stack
    correlations: FloatArray  # canonical, S
    noise_correlation: float  # what noise alone would reach
    blocks: Array  # the blocks' correlations: block, lag, channel, component

    @property
    def orders(self) -> range:
        """The orders worth solving: from just below what the data support to well above it."""
        highest = len(self.transition)
        return range(highest - (min(_SPARE_ORDERS, highest - 2) // 2) * 2, highest + 1, 2)


@dataclass(frozen=True, eq=False)
class Poles:
    """One order's eigenvalues, both of each conjugate pair."""

    values: ComplexArray
    right: ComplexArray  # states by poles
    left: ComplexArray  # poles by states
    shapes: ComplexArray  # poles by channels


def hankel_index(rows: int, depth: int) -> IntArray:
    """Return the lag between each future sample and each past one, both in order of time."""
    return np.arange(rows)[:, None] + depth - np.arange(depth)


def realise(band: Band) -> Realisation | None:
    """Return the band's models, or None where its past says nothing about its future."""
    depth, components = band.depth, band.projection.shape[1]
    reduced = band.samples @ band.projection.astype(np.float32)
    blocks = block_correlations(band.samples, reduced, band.edges, 2 * depth)
    total = blocks.sum(axis=0, dtype=float)
    whiten = _whitening(stacked_covariance(band.projection.T @ total, depth))
    # Gaps thin out the longer lags, which would pass for damping.
    total /= band.overlap[:, None, None]
    blocks /= band.overlap[:, None, None].astype(np.float32)
    hankel = block_matrix(band.projection.T @ total, hankel_index(depth + 1, depth)) @ whiten.T
    weighted = whiten @ hankel[:-components]
    squares, right = np.linalg.eigh((weighted.T @ weighted).astype(np.float32))
    correlations = np.sqrt(np.maximum(squares[::-1].astype(float), 1e-12))
    # The edge of a random matrix's spectrum, which lies further out for a Hankel matrix of few channels.
    noise = (2.1 + 0.8 / components) * np.sqrt(len(weighted) / len(band.samples))
    supported = int(np.count_nonzero(correlations > min(noise, 0.85)))
    if supported == 0:
        return None
    order = min(supported + supported % 2 + _SPARE_ORDERS, _HIGHEST_ORDER, len(weighted) * 3 // 4) // 2 * 2
    right = right[:, ::-1][:, :order].astype(float)
    from_future = np.linalg.pinv(weighted @ right, rcond=1e-6) @ whiten
    from_past = whiten.T @ right
    transition = from_future @ hankel[components:] @ right
    output = block_matrix(total, hankel_index(1, depth)) @ from_past
    return Realisation(transition, output, from_past, from_future, correlations[:order], float(noise), blocks)


def solve(model: Realisation, order: int) -> Poles:
    values, right = np.linalg.eig(model.transition[:order, :order])
    right = right.astype(complex)
    return Poles(values.astype(complex), right, np.linalg.inv(right), (model.output[:, :order] @ right).T)


def _whitening(covariance: Array) -> FloatArray:
    """Return the inverse Cholesky factor."""
    floor = _FLOOR * max(float(np.trace(covariance)) / len(covariance), 1e-30)
    while True:
        factor, failed = lapack.dpotrf(covariance + floor * np.eye(len(covariance)), lower=True)
        if not failed:
            return np.asarray(lapack.dtrtri(factor, lower=True)[0])
        floor *= 10
