"""The likelihood of value = design @ theta + sigma eps (Gardoni et al. 2002, Eq. 11-14 and Table 1)."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.special import log_ndtr

from spanwatch.core.arrays import BoolArray, FloatArray, IntArray
from spanwatch.numerics.normal import bivariate_cdf

EXACT, LOWER, UPPER = 0, 1, -1  # a lower bound: the truth lies above the value
_LOG_ROOT_2PI = 0.9189385332046727


@dataclass(frozen=True, eq=False)
class Response:
    """One response over all rows. A value of NaN was not observed."""

    value: FloatArray
    design: FloatArray  # rows by terms
    bound: IntArray
    scale: FloatArray  # each row's sigma over the common one
    # For each independent source of measurement error, what one sd of it does to the value and the design.
    value_errors: FloatArray  # sources by rows
    design_errors: FloatArray  # sources by rows by terms

    @classmethod
    def of(cls, value: FloatArray, design: FloatArray, bound: IntArray | None = None) -> Self:
        """Measured without error, and with one sigma."""
        rows = len(value)
        bound = np.zeros(rows, dtype=np.int64) if bound is None else bound
        return cls(value, design, bound, np.ones(rows), np.zeros((0, rows)), np.zeros((0, *design.shape)))

    @property
    def seen(self) -> BoolArray:
        return np.isfinite(self.value)

    @property
    def is_plain(self) -> bool:
        """Whether least squares gives the maximum likelihood."""
        return not (self.bound[self.seen].any() or self.value_errors.any() or self.design_errors.any())

    def with_terms(self, terms: Sequence[int]) -> Self:
        return replace(
            self, design=self.design[:, list(terms)], design_errors=self.design_errors[..., list(terms)]
        )

    def only(self, rows: BoolArray) -> Self:
        return replace(self, value=np.where(rows, self.value, np.nan))

    def standardised(self, theta: FloatArray, sigma: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray]:
        """For each parameter set and row: the residual over its sd, that sd, and the model's share of it."""
        model_sd = sigma[:, None] * self.scale
        errors = self.value_errors - np.einsum("st,krt->skr", theta, self.design_errors)
        total_sd = np.sqrt(model_sd**2 + (errors**2).sum(axis=1))
        return (np.nan_to_num(self.value) - theta @ self.design.T) / total_sd, total_sd, model_sd / total_sd


def log_likelihood(
    responses: Sequence[Response], thetas: Sequence[FloatArray], sigmas: FloatArray, rho: FloatArray
) -> FloatArray:
    """Return parameter sets by rows. `sigmas` is sets by responses; `rho` counts only with two responses."""
    parts = [each.standardised(thetas[k], sigmas[:, k]) for k, each in enumerate(responses)]
    alone = [_one(z, sd, each.bound) * each.seen for (z, sd, _), each in zip(parts, responses, strict=True)]
    if len(responses) == 1:
        return alone[0]
    (first, second), total = responses, alone[0] + alone[1]
    # Measurement errors are independent, so they dilute the correlation.
    correlation = rho[:, None] * parts[0][2] * parts[1][2]
    both = first.seen & second.seen
    first_exact = both & (first.bound == EXACT)
    for rows, given, other in ((first_exact, 0, 1), (both & ~first_exact & (second.bound == EXACT), 1, 0)):
        r = correlation[:, rows]
        root = np.sqrt(1 - r**2)
        conditional = (parts[other][0][:, rows] - r * parts[given][0][:, rows]) / root
        term = _one(conditional, parts[other][1][:, rows] * root, responses[other].bound[rows])
        total[:, rows] = alone[given][:, rows] + term
    rows = both & (first.bound != EXACT) & (second.bound != EXACT)
    sides = first.bound[rows], second.bound[rows]
    tail = bivariate_cdf(
        -sides[0] * parts[0][0][:, rows],
        -sides[1] * parts[1][0][:, rows],
        sides[0] * sides[1] * correlation[:, rows],
    )
    total[:, rows] = np.log(np.maximum(tail, 1e-300))
    return total


def _one(z: FloatArray, sd: FloatArray, bound: IntArray) -> FloatArray:
    terms = -(z**2) / 2 - np.log(sd) - _LOG_ROOT_2PI
    bounded = bound != EXACT
    terms[:, bounded] = log_ndtr(-bound[bounded] * z[:, bounded])
    return terms
