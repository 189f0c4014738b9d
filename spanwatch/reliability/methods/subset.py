"""Subset simulation (Mechakhchekh 2008, Section 3.4), with its levels sized to the budget."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from spanwatch.core.arrays import FloatArray
from spanwatch.reliability.methods.levels import LEVEL_RATIO, Level, influence
from spanwatch.reliability.methods.problem import Estimate, Problem, by_governing_mode

_SMALLEST_LEVEL = 20
_FEWEST_FOR_PILOT = 800
_NEGLIGIBLE = 1e-30
_RESERVE_LEVELS = 0.3


@dataclass(frozen=True, eq=False)
class Descent:
    """The last level of a descent towards failure."""

    reached: float  # the probability of that level
    probability: float
    cov: float
    points: FloatArray  # its failures
    margins: FloatArray

    @property
    def rough_probability(self) -> float:
        return self.probability or self.reached * LEVEL_RATIO


def subset_simulation(problem: Problem, rng: np.random.Generator) -> Estimate:
    """Multiply the probabilities of nested levels. A small pilot tells how many the budget must cover."""
    guess = LEVEL_RATIO ** min(problem.budget / (3 * _SMALLEST_LEVEL), 5)
    if problem.budget >= _FEWEST_FOR_PILOT:
        level_size = max(problem.budget // 200, 50 if problem.budget >= 3000 else 30)
        guess = pilot(problem, rng, level_size, problem.budget // 4).rough_probability

    def size(reached: float) -> int:
        levels_left = max(math.log(guess / reached) / math.log(LEVEL_RATIO), 1.0)
        return int(problem.left / (levels_left + _RESERVE_LEVELS))

    found = descend(problem, rng, size)
    by_mode = by_governing_mode(found.margins) * found.probability / max(len(found.margins), 1)
    notes = () if found.probability else (f"the search reached a probability of about {found.reached:.0e}",)
    return problem.result(by_mode, found.cov, notes)


def pilot(problem: Problem, rng: np.random.Generator, level_size: int, most: int) -> Descent:
    """Descend with levels of one size, and at most `most` evaluations."""
    keep = problem.left - most
    return descend(problem, rng, lambda _: min(level_size, problem.left - keep))


def descend(problem: Problem, rng: np.random.Generator, size: Callable[[float], int]) -> Descent:
    """Run the levels; `size` gives the evaluations for a level of a given probability.

    The error is the larger of two estimates. One takes the chains as independent. The other takes as
    independent only the descendants of different first points, which counts the correlation between levels.
    """
    points = rng.standard_normal((max(size(1.0), 1), problem.dimension))
    margins = problem(points)
    problem.scales = _mode_scales(margins)

    def with_driver(margins: FloatArray) -> FloatArray:
        return np.column_stack([(margins / problem.scales).min(axis=1), margins])

    level, reached = Level.first(points, with_driver(margins)), 1.0
    by_chain, by_ancestor = 0.0, np.zeros(len(points))
    while True:
        threshold = max(level.next_threshold() or 0.0, 0.0)
        ratio = float((level.values[:, 0] <= threshold).mean())
        if threshold > 0 and (reached < _NEGLIGIBLE or size(reached * ratio) < _SMALLEST_LEVEL):
            threshold = 0.0
        inside = level.values[:, 0] <= threshold
        if not inside.any():
            return Descent(reached, 0.0, math.inf, level.points[inside], level.values[inside, 1:])
        by_chain += float((influence(level.chains, inside) ** 2).sum())
        by_ancestor += influence(level.ancestors, inside, len(points))
        if threshold == 0:
            cov = math.sqrt(math.expm1(max(by_chain, _ancestral_variance(by_ancestor, level))))
            probability = reached * float(inside.mean())
            return Descent(reached, probability, cov, level.points[inside], level.values[inside, 1:])
        reached *= ratio
        level = level.descend(threshold, size(reached), lambda moved: with_driver(problem(moved)), rng)


def _ancestral_variance(by_ancestor: FloatArray, last: Level) -> float:
    # Few surviving families understate their own scatter, as few samples do.
    crowding = float(((np.bincount(last.ancestors) / len(last.ancestors)) ** 2).sum())
    return float(by_ancestor @ by_ancestor) / max(1 - crowding, 0.5)


def _mode_scales(margins: FloatArray) -> FloatArray:
    """Return each mode's spread. Unscaled, the mode in the smallest unit would lead the descent alone."""
    if margins.shape[1] == 1:
        return np.ones(1)
    low, middle = np.quantile(margins.clip(-1e300, 1e300), [LEVEL_RATIO, 0.5], axis=0)
    return np.asarray(np.where(middle > low, middle - low, np.maximum(np.abs(middle), 1e-300) * 1e-3))
