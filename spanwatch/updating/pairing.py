"""Pair modes by shape and frequency. Either side may lack modes or hold them in another order."""

import numpy as np
from scipy.optimize import linear_sum_assignment

from spanwatch.core.arrays import FloatArray, IntArray
from spanwatch.updating.measured import Measured
from spanwatch.updating.solvers import Solutions

UNPAIRED_COST = 12.0
# A model's mode that moves the sensors a hundred times less than another would not have been measured.
_FAINTEST_SQUARED = 1e-4


def compare(measured: Measured, solved: Solutions) -> tuple[FloatArray, FloatArray]:
    """Return ln(measured / model frequency) and the MAC, as points by measured modes by model modes."""
    ratio = measured.log_hz[:, None] - solved.log_hz[:, None, :]
    squared = np.isfinite(measured.shapes).astype(float) @ solved.shapes**2
    strongest = (squared * (ratio[:, -1:] > -0.7)).max(axis=2, keepdims=True)
    product = np.nan_to_num(measured.shapes) @ solved.shapes
    return ratio, product**2 / np.maximum(squared, _FAINTEST_SQUARED * strongest + 1e-300)


def cost(log_ratio: FloatArray, mac: FloatArray) -> FloatArray:
    """How unlike two modes are. It grows slowly with frequency, in which a first model is often far off."""
    return np.asarray((1 - mac) / 0.04 + 2 * np.log1p((log_ratio / 0.085) ** 2))


def assign(costs: FloatArray) -> tuple[IntArray, IntArray, float]:
    """Return the rows and columns of the cheapest pairing, and its cost with the rows left over."""
    capped = np.minimum(np.nan_to_num(costs, nan=UNPAIRED_COST), UNPAIRED_COST)
    rows, columns = linear_sum_assignment(capped)
    kept = capped[rows, columns] < UNPAIRED_COST
    rows, columns = rows[kept], columns[kept]
    return rows, columns, float(capped[rows, columns].sum()) + UNPAIRED_COST * (len(costs) - len(rows))


def match(first: Measured, second: Measured, min_mac: float = 0.8) -> tuple[IntArray, IntArray]:
    """Pair two measurements of one bridge, whose frequencies may all have shifted together."""
    a, b = np.nan_to_num(first.shapes), np.nan_to_num(second.shapes)
    norms = (a**2 @ np.isfinite(second.shapes).T) * (np.isfinite(first.shapes) @ b.T**2)
    mac = (a @ b.T) ** 2 / np.maximum(norms, 1e-300)
    ratio = first.log_hz[:, None] - second.log_hz
    rows, columns, _ = assign(np.where((mac >= min_mac) & (np.abs(ratio) < 0.35), cost(ratio, mac), np.inf))
    return rows, columns
