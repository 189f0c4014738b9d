"""Fill the gaps of a table by chained equations, for values that are missing at random."""

import numpy as np

from spanwatch.core.arrays import BoolArray, FloatArray

_ROUNDS = 10


def impute(table: FloatArray, rng: np.random.Generator) -> FloatArray:
    """Return one random completion of `table`, whose gaps are NaN.

    Each column is regressed on the others, and its gaps are drawn from the predictive law (Huang 2010,
    Eq. 5.4). They are kept within the column's range, so that a positive quantity stays positive.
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
            filled[gaps[:, column], column] = _drawn(design, table[:, column], gaps[:, column], rng)
    return filled


def _drawn(design: FloatArray, values: FloatArray, gaps: BoolArray, rng: np.random.Generator) -> FloatArray:
    known, observed = design[~gaps], values[~gaps]
    inverse = np.linalg.inv(known.T @ known + 1e-5 * np.eye(design.shape[1]))
    best = inverse @ known.T @ observed
    variance = ((observed - known @ best) ** 2).sum() / rng.chisquare(max(len(known) - design.shape[1], 1))
    drawn = best + np.sqrt(variance) * np.linalg.cholesky((inverse + inverse.T) / 2) @ rng.standard_normal(
        len(best)
    )
    imputed = design[gaps] @ drawn + np.sqrt(variance) * rng.standard_normal(gaps.sum())
    return np.asarray(np.clip(imputed, observed.min(), observed.max()))
