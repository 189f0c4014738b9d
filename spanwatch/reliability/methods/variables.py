"""Non-normal and correlated variables, as functions of independent standard normal ones (Nataf's model)."""

from collections.abc import Callable, Sequence
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import brentq
from scipy.special import ndtr

from spanwatch.core.arrays import FloatArray
from spanwatch.core.errors import InputError


class Distribution(Protocol):
    """A frozen distribution of `scipy.stats`, or anything with its two quantile functions."""

    def ppf(self, probability: FloatArray, /) -> FloatArray: ...
    def isf(self, probability: FloatArray, /) -> FloatArray: ...


def physical_space(
    dimension: int, variables: Sequence[Distribution] | None, correlation: ArrayLike | None
) -> Callable[[FloatArray], FloatArray]:
    """Return the map from standard normal points to `variables` with this (Pearson) correlation."""
    if variables is not None and len(variables) != dimension:
        raise InputError(f"{len(variables)} variables were given for a dimension of {dimension}")
    mixing = None if correlation is None else _mixing(dimension, variables, correlation)

    def transform(points: FloatArray) -> FloatArray:
        normal = points if mixing is None else points @ mixing.T
        if variables is None:
            return normal
        return np.column_stack(
            [_quantile(law, column) for law, column in zip(variables, normal.T, strict=True)]
        )

    return transform


def _quantile(law: Distribution, normal: FloatArray) -> FloatArray:
    tail = ndtr(-np.minimum(np.abs(normal), 37))  # each tail from its own side, to keep its digits
    return np.where(normal > 0, law.isf(tail), law.ppf(tail))


def _mixing(dimension: int, variables: Sequence[Distribution] | None, correlation: ArrayLike) -> FloatArray:
    matrix = np.array(correlation, dtype=float)
    if matrix.shape != (dimension,) * 2 or not (
        np.allclose(matrix, matrix.T) and np.allclose(matrix.diagonal(), 1)
    ):
        raise InputError(
            f"the correlation must be a symmetric {dimension} by {dimension} matrix with a unit diagonal"
        )
    if variables is not None:
        for row, column in np.argwhere(np.tril(matrix, -1)):
            found = _normal_correlation(variables[row], variables[column], matrix[row, column])
            matrix[row, column] = matrix[column, row] = found
    try:
        return np.asarray(np.linalg.cholesky(matrix), dtype=float)
    except np.linalg.LinAlgError:
        raise InputError("the correlation matrix is not positive definite") from None


def _normal_correlation(first: Distribution, second: Distribution, wanted: float) -> float:
    """Return the correlation of two normal variables that gives the transformed ones the wanted one."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(32)
    weights = weights / weights.sum()

    def standardised(law: Distribution, normal: FloatArray) -> FloatArray:
        values = _quantile(law, nodes)
        mean = weights @ values
        return np.asarray((_quantile(law, normal) - mean) / np.sqrt(weights @ (values - mean) ** 2))

    left = weights * standardised(first, nodes)

    def excess(rho: float) -> float:
        return (
            float(left @ standardised(second, rho * nodes[:, None] + np.sqrt(1 - rho**2) * nodes) @ weights)
            - wanted
        )

    if not excess(-1) < 0 < excess(1):
        raise InputError(f"variables with these distributions cannot have a correlation of {wanted:g}")
    return float(brentq(excess, -1, 1))
