"""Error bars from each pole's first-order sensitivity to the blocks' correlations.

With w and v the left and right eigenvectors of the pole z, G and K the maps from the future and the past to
the states, and H+ the Hankel matrix H one step later, a block's share of the error is

    dz = w G (H+ - z H) K v
    d(shape) = H[0] K v + sum over the other poles k of shape_k w_k G (H+ - z H) K v / (z - z_k)

Both vanish, but for the shape's scale, for a block that follows the model at any level of excitation. So the
blocks' scatter measures the error, bursts included, and no covariance of H is ever formed.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from spanwatch.core.arrays import ComplexArray, FloatArray
from spanwatch.identification.ssi.bands import Band
from spanwatch.identification.ssi.realisation import Realisation
from spanwatch.identification.ssi.stabilisation import Cluster


@dataclass(frozen=True, eq=False)
class Errors:
    """Independent contributions, whose squares add up to the variance."""

    exponent: ComplexArray
    shape: ComplexArray  # contributions by channels


def pole_errors(band: Band, model: Realisation, clusters: Sequence[Cluster]) -> list[Errors]:
    """Return each cluster's sampling errors, followed by its scatter over the orders."""
    futures = _block_futures(band, model, clusters)
    return [_errors(band, model, cluster, future) for cluster, future in zip(clusters, futures, strict=True)]


def _block_futures(band: Band, model: Realisation, clusters: Sequence[Cluster]) -> ComplexArray:
    """Return H K v of every block: cluster, block, step into the future, channel."""
    depth, (count, lags, channels, components) = band.depth, model.blocks.shape
    weights = np.array(
        [model.from_past[:, : len(c.poles.values)] @ c.poles.right[:, c.index] for c in clusters],
        np.complex64,
    )
    # Newest first, the past stack meets a run of successive lags, so no Hankel matrix need be built.
    newest_first = weights.reshape(-1, depth, components)[:, ::-1].reshape(len(clusters), -1)
    parts = np.ascontiguousarray(newest_first.T).view(np.float32)
    rows = np.swapaxes(model.blocks, 1, 2).reshape(count * channels, lags * components)
    steps = [rows[:, step * components : (step + depth) * components] @ parts for step in range(1, depth + 2)]
    futures = np.array(steps, np.float32).view(np.complex64).reshape(depth + 1, count, channels, -1)
    return np.ascontiguousarray(futures.transpose(3, 1, 0, 2), complex)


def _errors(band: Band, model: Realisation, cluster: Cluster, future: ComplexArray) -> Errors:
    poles, index = cluster.poles, cluster.index
    value, shape, count = poles.values[index], poles.shapes[index], len(future)
    reduced = (future.reshape(-1, future.shape[2]) @ band.projection).reshape(count, future.shape[1], -1)
    misfit = (reduced[:, 1:] - value * reduced[:, :-1]).reshape(count, -1)
    modal_misfit = misfit @ model.from_future[: len(poles.values)].T @ poles.left.T
    separation = value - poles.values
    separation[index] = np.inf
    shape_errors = future[:, 0] + (modal_misfit / separation) @ poles.shapes
    scale = shape_errors @ shape.conj() / np.vdot(shape, shape)
    shape_errors -= np.outer(scale, shape)
    # A block that weighs much in the fit has pulled the fit towards itself, and hides part of its error.
    leverage = np.clip(np.abs(scale) / np.abs(scale).sum(), 0, 0.8)
    widen = _small_sample_factor(leverage) / np.sqrt(1 - leverage)

    members = np.sqrt(len(cluster.exponents))
    aligned = cluster.shapes * (np.vdot(shape, shape) / (cluster.shapes @ shape.conj()))[:, None]
    exponent_errors = widen * modal_misfit[:, index] / value * band.rate_hz
    return Errors(
        np.concatenate([exponent_errors, (cluster.exponents - np.log(value) * band.rate_hz) / members]),
        np.concatenate([widen[:, None] * shape_errors, (aligned - shape) / members]),
    )


def _small_sample_factor(leverage: FloatArray) -> float:
    """Return Student's 97.5 % point over the normal one, for the number of blocks that count."""
    freedom = max(1 / float(leverage @ leverage) - 1, 1.5)
    return 1 + 1.21 / freedom + 1.9 / freedom**2
