"""Markov chains that stay within a level set: the engine of subset simulation and the stepwise method."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np

from spanwatch.core.arrays import BoolArray, FloatArray, IntArray

LEVEL_RATIO = 0.1
_ACCEPTANCE = 0.44


@dataclass(frozen=True, eq=False)
class Level:
    """Standard normal points, given that the first column of their `values` is below a threshold."""

    points: FloatArray
    values: FloatArray
    ancestors: IntArray  # the point of the first level from which each descends
    chains: IntArray
    stride: float = 0.6

    @classmethod
    def first(cls, points: FloatArray, values: FloatArray) -> Self:
        return cls(points, values, np.arange(len(points)), np.arange(len(points)))

    def next_threshold(self) -> float | None:
        """Return the value that a tenth of the points reach, or None where all have the same."""
        driver = self.values[:, 0]
        place = max(round(LEVEL_RATIO * len(driver)) - 1, 0)
        threshold = float(np.partition(driver, place)[place])
        if (driver <= threshold).mean() > 0.5 and threshold > driver.min():  # a plateau: step off it
            threshold = float(driver[driver < threshold].max())
        return threshold if threshold < driver.max() else None

    def descend(
        self,
        threshold: float,
        evaluations: int,
        evaluate: Callable[[FloatArray], FloatArray],
        rng: np.random.Generator,
    ) -> Self:
        """Grow a chain from each point at or below `threshold`, with about so many new points.

        A move is sqrt(1 - s^2) u + s xi, which keeps the normal law in any dimension; the stride s is
        steered to an acceptance of 0.44 (conditional sampling).
        """
        seeds = np.flatnonzero(self.values[:, 0] <= threshold)
        if len(seeds) > evaluations // 3:
            seeds = rng.choice(seeds, max(evaluations // 3, 1), replace=False)
        length, stride = 1 + evaluations // len(seeds), self.stride
        points = np.empty((length, len(seeds), self.points.shape[1]))
        values = np.empty((length, len(seeds), self.values.shape[1]))
        points[0], values[0] = self.points[seeds], self.values[seeds]
        for step in range(1, length):
            moved = rng.standard_normal(out=points[step])
            moved *= stride
            moved += math.sqrt(1 - stride**2) * points[step - 1]
            values[step] = evaluate(moved)
            refused = values[step, :, 0] > threshold
            moved[refused], values[step, refused] = points[step - 1, refused], values[step - 1, refused]
            stride = min(stride * math.exp((1 - refused.mean() - _ACCEPTANCE) / math.sqrt(step)), 1.0)
        return type(self)(
            points.reshape(-1, points.shape[2]),
            values.reshape(-1, values.shape[2]),
            np.tile(self.ancestors[seeds], length),
            np.tile(np.arange(len(seeds)), length),
            stride,
        )


def influence(families: IntArray, weights: FloatArray | BoolArray, count: int = 0) -> FloatArray:
    """Return each family's part in the relative error of the mean of `weights`.

    Families are taken as independent, so the squares add up to the squared coefficient of variation.
    """
    share = weights / weights.sum() - 1 / len(weights)
    return np.asarray(np.bincount(families, share, count), dtype=float)
