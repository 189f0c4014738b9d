"""Correlations of multichannel signals, block by block, and the matrices built from them."""

from itertools import pairwise
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from spanwatch.core.arrays import IntArray

Array = NDArray[np.floating[Any]]


def block_correlations(late: Array, early: Array, edges: IntArray, lags: int) -> Array:
    """Return R[b, k] = sum of late(t + k) early(t)' over the samples t of block b, for k = 0..lags.

    Signals are samples by channels. Products reach across the blocks' edges, so the blocks add up to the
    whole record's correlation exactly. One matrix product a block gives all lags: at a few dozen lags that
    is quicker than transforms.
    """
    channels = late.shape[1]
    padded = np.concatenate([late, np.zeros((lags, channels), late.dtype)])
    shifted = sliding_window_view(padded, len(late), axis=0)  # lag, channel, time: a view
    blocks = np.empty((len(edges) - 1, lags + 1, channels, early.shape[1]), late.dtype)
    for block, (start, stop) in enumerate(pairwise(edges)):
        np.matmul(shifted[:, :, start:stop], early[start:stop], out=blocks[block])
    return blocks


def block_matrix(blocks: Array, index: IntArray) -> Array:
    """Return the matrix whose block (a, b) is blocks[..., index[a, b], :, :]."""
    chosen = np.swapaxes(blocks[..., index, :, :], -3, -2)
    *leading, rows, height, columns, width = chosen.shape
    return chosen.reshape(*leading, rows * height, columns * width)


def stacked_covariance(correlations: Array, depth: int) -> Array:
    """Return the block Toeplitz covariance of `depth` successive samples, from R[0..depth - 1]."""
    two_sided = np.concatenate([np.swapaxes(correlations[depth - 1 : 0 : -1], 1, 2), correlations[:depth]])
    steps = np.arange(depth)
    return block_matrix(two_sided, steps[:, None] - steps + depth - 1)
