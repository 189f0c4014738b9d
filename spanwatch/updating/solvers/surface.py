"""A polynomial response surface (Mahmoudi 2015, section 2.1.1), for scripts not linear in K and M."""

from dataclasses import dataclass
from itertools import combinations_with_replacement
from math import comb

import numpy as np

from spanwatch.core.arrays import BoolArray, FloatArray, IntArray
from spanwatch.updating.solvers import Solutions

_REACH = 1.5  # of the design's range; a polynomial says nothing further out


@dataclass(frozen=True, eq=False)
class Surface:
    """ln f and the shapes of the paired modes, as polynomials in the coded logarithms of the free factors."""

    free: BoolArray
    centre: FloatArray
    half_range: FloatArray
    terms: IntArray  # each row lists the inputs to multiply, where 0 is the constant one
    coefficients: FloatArray  # terms by (1 + channels) by modes

    def __call__(self, factors: FloatArray) -> Solutions:
        coded = (np.log(factors[:, self.free]) - self.centre) / self.half_range
        values = np.tensordot(_monomials(coded, self.terms), self.coefficients, axes=1)
        values[np.abs(coded).max(axis=1) > _REACH] = np.nan
        return Solutions(values[:, 0], values[:, 1:])


def design_size(parameters: int, degree: int) -> int:
    return 2 * comb(parameters + degree, degree) + 10


def fit_surface(factors: FloatArray, free: BoolArray, paired: Solutions, degree: int) -> Surface:
    """Fit by least squares to the full model's modes, which must be in one order and sign at every point."""
    solved = np.isfinite(paired.log_hz).all(axis=1)
    logs = np.log(factors[solved][:, free])
    centre, half_range = (logs.max(axis=0) + logs.min(axis=0)) / 2, np.ptp(logs, axis=0) / 2
    terms = np.array(list(combinations_with_replacement(range(logs.shape[1] + 1), degree)))
    values = np.concatenate([paired.log_hz[:, None], paired.shapes], axis=1)[solved]
    design = _monomials((logs - centre) / half_range, terms)
    coefficients = np.linalg.lstsq(design, values.reshape(len(logs), -1))[0]
    return Surface(free, centre, half_range, terms, coefficients.reshape(len(terms), *values.shape[1:]))


def _monomials(coded: FloatArray, terms: IntArray) -> FloatArray:
    return np.asarray(np.column_stack([np.ones(len(coded)), coded])[:, terms].prod(axis=2))
