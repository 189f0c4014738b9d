"""The stepwise method (Mechakhchekh 2008, Eq. 3.16 to 3.23): subset simulation over the masses of lines."""

import math

import numpy as np
from scipy.special import ndtr

from spanwatch.core.arrays import FloatArray
from spanwatch.reliability.methods.levels import LEVEL_RATIO, Level, influence
from spanwatch.reliability.methods.line_sampling import ROOT_ERROR
from spanwatch.reliability.methods.lines import NODES, Lines
from spanwatch.reliability.methods.problem import Estimate
from spanwatch.reliability.methods.subset import Descent

_WITNESSES = 40
_SMALLEST_LEVEL = 12


def stepwise(lines: Lines, pilot: Descent, rng: np.random.Generator) -> Estimate:
    """Integrate P(U > u) over the mass u of a line, one step of u for each level of Markov chains.

    A further normal variable picks each line's direction. Lines through the pilot's failures show how heavy
    the lines that matter are, and so how many levels to plan.
    """
    problem = lines.problem

    def evaluate(points: FloatArray) -> FloatArray:
        which = lines.choose(ndtr(points[:, 0]))
        if problem.left < NODES * len(points):  # out of budget: the chains stay where they are
            return np.ones((len(points), 2))
        return lines.measure(lines.across(points[:, 1:], which), which) * [-1, 1]  # levels descend

    levels, cost = _plan(lines, pilot, rng)
    allowance, before = problem.left / levels, problem.used
    points, values = np.empty((0, problem.dimension + 1)), np.empty((0, 2))
    while (count := int(0.6 * (allowance - (problem.used - before)) / cost)) >= 8 or not len(points):
        batch = rng.standard_normal((max(count, 8), problem.dimension + 1))
        points, values = np.vstack([points, batch]), np.vstack([values, evaluate(batch)])
        cost = max(1.15 * (problem.used - before) / len(points), NODES)
    level = Level.first(points, values)
    by_mode, errors = np.zeros(problem.modes), np.zeros(len(points))
    reached, floor, drift = 1.0, 0.0, np.zeros(len(points))
    for remaining in range(levels - 1, -1, -1):
        masses, size = -level.values[:, 0], int(problem.left / (max(remaining, 1) * cost))
        threshold = level.next_threshold() if remaining and size >= _SMALLEST_LEVEL else None
        top = math.inf if threshold is None else -threshold
        step = np.minimum(masses, top) - floor
        # A line is credited whole, at the level where it stops, so that its mode gets all of its mass.
        by_mode += np.bincount(level.values[:, 1].astype(int), masses * (masses < top), problem.modes) * (
            reached / len(masses)
        )
        if step.any():
            errors += reached * step.mean() * (drift + influence(level.ancestors, step, len(points)))
        if threshold is None:
            break
        drift += influence(level.ancestors, masses >= top, len(points))
        reached, floor = reached * float((masses >= top).mean()), top
        level = level.descend(threshold, size, evaluate, rng)
    cov = math.sqrt(math.expm1(min(float(errors @ errors) / (float(by_mode.sum()) or 1) ** 2, 10)))
    return problem.result(by_mode, max(cov, ROOT_ERROR))


def _plan(lines: Lines, pilot: Descent, rng: np.random.Generator) -> tuple[int, float]:
    """Return the number of levels, and the cost of one line."""
    problem = lines.problem
    count = min(_WITNESSES, len(pilot.points), problem.left // (16 * NODES))
    if count == 0:
        return 3, 2.0 * NODES
    through, before = pilot.points[rng.choice(len(pilot.points), count, replace=False)], problem.used
    cells = lines.cell_of(through)
    heavy = float(np.quantile(lines.measure(lines.across(through, cells), cells)[:, 0], 0.9))
    rarity = math.log(pilot.probability / max(heavy, pilot.probability)) / math.log(LEVEL_RATIO)
    return min(1 + round(rarity), 8), max((problem.used - before) / count, NODES)
