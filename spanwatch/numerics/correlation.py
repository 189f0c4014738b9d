"""Correlations of multichannel signals, block by block, and the matrices built from them."""

from itertools import pairwise
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from spanwatch.core.arrays import IntArray

Array = NDArray[np.floating[Any]]
_FOLD = 4


def block_correlations(late: Array, early: Array, edges: IntArray, lags: int) -> Array:
    """Return R[b, k] = sum of late(t + k) early(t)' over the samples t of block b, for k = 0..lags.

    Signals are samples by channels, and inner edges are moved down to multiples of four. Products reach
    across the edges, so the blocks add up to the whole record's correlation exactly. Four samples to a row
    make the matrix products wide enough to run at full speed, which at a few dozen lags beats transforms.
    """
    rows, shifts = -(-len(late) // _FOLD), -(-lags // _FOLD) + 1
    shifted = sliding_window_view(_folded(late, rows + shifts - 1), rows, axis=0)  # shift, value, row
    folded = _folded(early, rows)
    products = np.empty((len(edges) - 1, shifts, shifted.shape[1], folded.shape[1]), late.dtype)
    for block, (start, stop) in enumerate(pairwise([*edges[:-1] // _FOLD, rows])):
        np.matmul(shifted[:, :, start:stop], folded[start:stop], out=products[block])
    phases = products.reshape(len(products), shifts * _FOLD, late.shape[1], _FOLD, early.shape[1])
    blocks = phases[:, : lags + 1, :, 0].copy()
    for phase in range(1, _FOLD):
        blocks += phases[:, phase : phase + lags + 1, :, phase]
    return blocks


def _folded(signal: Array, rows: int) -> Array:
    padding = np.zeros((rows * _FOLD - len(signal), signal.shape[1]), signal.dtype)
    return (np.concatenate([signal, padding]) if len(padding) else signal).reshape(rows, -1)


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
