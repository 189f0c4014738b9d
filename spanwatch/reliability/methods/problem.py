"""What every method works on and what it returns."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtri

from spanwatch.core.arrays import FloatArray
from spanwatch.core.errors import InputError


@dataclass(frozen=True, eq=False)
class Estimate:
    probability: float
    cov: float  # the relative error to expect; infinite where the method could not tell
    evaluations: int  # points given to the margin
    shares: FloatArray  # of the failures, by the mode whose margin is lowest
    notes: tuple[str, ...] = ()
    design_point: FloatArray | None = None  # FORM's likeliest failure, in standard normal space

    @property
    def beta(self) -> float:
        return float(-ndtri(self.probability))


class Problem:
    """A margin in standard normal space, its answers checked and its evaluations counted."""

    def __init__(self, margin: Callable[[FloatArray], ArrayLike], dimension: int, budget: int) -> None:
        self._margin, self.dimension, self.budget = margin, dimension, budget
        self.used = 0
        self.modes = 1
        self.exploring = False  # far out, where a margin may well be undefined
        self._undefined = False
        self.scales = np.ones(1)  # of each mode's margin

    @property
    def left(self) -> int:
        return self.budget - self.used

    def __call__(self, points: FloatArray) -> FloatArray:
        """Return the margins, points by modes."""
        count = len(points)
        if count == 0:
            return np.empty((0, self.modes))
        if count > self.left:
            raise InputError(
                f"{self.budget} evaluations are too few for this method in {self.dimension} variables"
            )
        values = np.array(self._margin(points.copy()), dtype=float, ndmin=1)
        if len(values) != count or values.ndim > 2 or values.size == 0:
            raise InputError(
                f"the margin returned shape {values.shape} for {count} points, not (n,) or (n, modes)"
            )
        values = values.reshape(count, -1)
        if (undefined := np.isnan(values)).any():
            if not self.exploring:
                raise InputError("the margin returned NaN; return a negative value where the structure fails")
            values[undefined], self._undefined = -np.inf, True
        self.used, self.modes = self.used + count, values.shape[1]
        return values

    def lowest(self, points: FloatArray) -> FloatArray:
        """Return the margin of the series system, with its modes on one scale."""
        return np.asarray((self(points) / self.scales).min(axis=1))

    def result(
        self,
        by_mode: FloatArray,
        cov: float,
        notes: tuple[str, ...] = (),
        design_point: FloatArray | None = None,
    ) -> Estimate:
        """Return the estimate whose probability is the sum of `by_mode`."""
        total = float(by_mode.sum())
        if self._undefined:
            notes = (*notes, "the margin was NaN at some distant points, which were counted as failures")
        if total > 0:
            return Estimate(min(total, 1.0), cov, self.used, by_mode / total, notes, design_point)
        unseen = "no failure was found: the probability is unknown, not zero, and the shares mean nothing"
        return Estimate(0.0, math.inf, self.used, np.full(self.modes, 1 / self.modes), (unseen, *notes))


def by_governing_mode(margins: FloatArray, weights: FloatArray | None = None) -> FloatArray:
    """Count points, or sum their weights, by the mode whose margin is lowest."""
    return np.bincount(margins.argmin(axis=1), weights, margins.shape[1]).astype(float)
