"""The stepwise method (Mechakhchekh 2008, Eq. 3.16 to 3.23): subset simulation over the masses of lines."""

import math

import numpy as np
from scipy.special import ndtr

from spanwatch.core.arrays import FloatArray
from spanwatch.reliability.methods.levels import LEVEL_RATIO, Level, influence
from spanwatch.reliability.methods.line_sampling import Witnesses
from spanwatch.reliability.methods.lines import NODES, Lines
from spanwatch.reliability.methods.problem import Estimate
from spanwatch.reliability.methods.subset import Descent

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

    before = problem.used
    witnesses = Witnesses.of(lines, pilot, rng)
    levels, cost = _levels(witnesses), max((problem.used - before) / max(len(witnesses.measured), 1), NODES)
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
    total = float(by_mode.sum())
    variance = total**2 * math.expm1(min(float(errors @ errors) / (total or 1) ** 2, 10))
    # Chains cannot climb to a heavy line that no lighter ones lead to.
    return witnesses.complete(by_mode, variance, cap=float(masses.max()))


def _levels(witnesses: Witnesses) -> int:
    if not len(witnesses.measured):
        return 3
    heavy, probability = float(np.quantile(witnesses.measured[:, 0], 0.9)), witnesses.pilot.probability
    return min(1 + round(math.log(probability / max(heavy, probability)) / math.log(LEVEL_RATIO)), 8)
