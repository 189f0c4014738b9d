"""Fill the gaps of a table by chained equations, for values that are missing at random."""

import numpy as np

from spanwatch.core.arrays import BoolArray, FloatArray

_ROUNDS = 10
_DONORS = 5


def impute(table: FloatArray, rng: np.random.Generator) -> FloatArray:
    """Return one random completion of `table`, whose gaps are NaN.

    Each column is regressed on the others with coefficients drawn from their posterior. A gap then takes the
    value of a row with a similar prediction, so that it is always one that can occur.
    """
    gaps, filled = np.isnan(table), table.copy()
    incomplete = np.flatnonzero(gaps.any(axis=0))
    for column in incomplete:
        filled[gaps[:, column], column] = rng.choice(table[~gaps[:, column], column], gaps[:, column].sum())
    for _ in range(_ROUNDS):
        for column in incomplete:
            others = np.delete(filled, column, axis=1)
            others = (others - others.mean(axis=0)) / np.maximum(
                others.std(axis=0), 1e-9 * np.abs(others).max(axis=0) + 1e-300
            )
            design = np.column_stack([np.ones(len(table)), others])
            filled[gaps[:, column], column] = _matched(design, table[:, column], gaps[:, column], rng)
    return filled


def _matched(design: FloatArray, values: FloatArray, gaps: BoolArray, rng: np.random.Generator) -> FloatArray:
    known, observed = design[~gaps], values[~gaps]
    inverse = np.linalg.inv(known.T @ known + 1e-5 * np.eye(design.shape[1]))
    best = inverse @ known.T @ observed
    variance = ((observed - known @ best) ** 2).sum() / rng.chisquare(max(len(known) - design.shape[1], 1))
    drawn = best + np.sqrt(variance) * np.linalg.cholesky((inverse + inverse.T) / 2) @ rng.standard_normal(
        len(best)
    )
    nearest = np.abs((design[gaps] @ drawn)[:, None] - known @ best).argsort(axis=1)[:, :_DONORS]
    return np.asarray(
        observed[nearest[np.arange(len(nearest)), rng.integers(nearest.shape[1], size=len(nearest))]]
    )
