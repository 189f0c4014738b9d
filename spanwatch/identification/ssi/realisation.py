"""State-space models of every order, from one decomposition of the correlation between past and future.

With T the covariance of a stack of samples and H the correlation of the future stack with the past one,
T^-1/2 H T^-1/2' = U S V' (canonical variate weighting; Van Overschee and De Moor 1996). Weak modes then
stand out as well as strong ones, and S can be held against what noise alone would give.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from spanwatch.core.arrays import ComplexArray, FloatArray, IntArray
from spanwatch.identification.ssi.bands import SKIPPED_LAGS, Band
from spanwatch.numerics.correlation import Array, block_correlations, block_matrix, stacked_covariance

_FLOOR = 1e-5  # white noise that is added to T, as a share of the variance: above single precision's error
_SPARE_ORDERS = 12
_HIGHEST_ORDER = 64
_HIGHEST_NOISE = 0.85  # correlations cannot pass one, however short the record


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
    blocks, whiten_future, whiten_past = _correlate(band)
    total = blocks.sum(axis=0, dtype=float)
    hankel = block_matrix(band.projection.T @ total, hankel_index(depth + 1, depth)) @ whiten_past.T
    weighted = whiten_future @ hankel[:-components]
    gram = weighted.T @ weighted
    # The edge of a random matrix's spectrum, which lies further out for a Hankel matrix of few channels.
    noise = min((2.1 + 0.8 / components) * np.sqrt(len(weighted) / len(band.samples)), _HIGHEST_NOISE)
    if not lapack.dpotrf(noise**2 * np.eye(len(gram)) - gram)[1]:  # positive definite: all are below it
        return None
    squares, right = np.linalg.eigh(gram)
    correlations = np.sqrt(np.maximum(squares[::-1], 1e-12))
    supported = int(np.count_nonzero(correlations > noise))
    order = min(supported + supported % 2 + _SPARE_ORDERS, _HIGHEST_ORDER, len(weighted) * 3 // 4) // 2 * 2
    right, correlations = right[:, ::-1][:, :order], correlations[:order]
    from_future, from_past = (weighted @ right / correlations**2).T @ whiten_future, whiten_past.T @ right
    transition = from_future @ hankel[components:] @ right
    output = block_matrix(total, hankel_index(1, depth)) @ from_past
    return Realisation(transition, output, from_past, from_future, correlations, float(noise), blocks)


def _correlate(band: Band) -> tuple[Array, FloatArray, FloatArray]:
    """Return the blocks' correlations, and the matrices that whiten the future stack and the past one."""
    depth, reduced = band.depth, band.samples @ band.projection.astype(np.float32)
    # Only the past is weighted: scaling the future too would flatten each decay, and understate damping.
    past = reduced if band.weights is None else reduced * band.weights[:, None]
    blocks = block_correlations(band.samples, past, band.edges, 2 * depth + SKIPPED_LAGS)
    if band.weights is None:
        for_future = for_past = band.projection.T @ blocks[:, :depth].sum(axis=0, dtype=float)
    else:
        for_future, for_past = (
            block_correlations(signal, signal, band.edges, depth - 1).sum(axis=0, dtype=float)
            for signal in (reduced * np.sqrt(band.weights)[:, None], past)
        )
        for_past *= np.trace(for_future[0]) / np.trace(for_past[0])
    whiten_future = _whitening(stacked_covariance(for_future, depth))
    whiten_past = whiten_future if band.weights is None else _whitening(stacked_covariance(for_past, depth))
    # Gaps thin out the longer lags, which would pass for damping.
    blocks /= band.overlap[:, None, None].astype(np.float32)
    return blocks[:, SKIPPED_LAGS:], whiten_future, whiten_past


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
