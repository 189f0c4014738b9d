"""Where many lines cross the limit state, found together and with few evaluations."""

import numpy as np

from spanwatch.core.arrays import FloatArray
from spanwatch.reliability.methods.problem import Problem

_TOLERANCE = 2e-3  # sds
_ITERATIONS = 14


def crossings(
    problem: Problem, origins: FloatArray, directions: FloatArray, ends: FloatArray, values: FloatArray
) -> FloatArray:
    """Return the root of the margin on each line between two `ends` (lines by 2), of which one fails.

    This is Dekker's method: a secant through the last two points on one side, or bisection where that
    leaves the bracket. A straight margin costs one evaluation. If the budget runs out, the best guess stands.
    """
    ends, values = ends.copy(), values.copy()
    roots = _inside(_secant(ends[:, 0], values[:, 0], ends[:, 1], values[:, 1]), ends)
    active = np.arange(len(roots))
    for _ in range(_ITERATIONS):
        if not 0 < len(active) <= problem.left:
            break
        # A trial on an end would only repeat what is known there.
        inset = np.minimum(_TOLERANCE, np.ptp(ends[active], axis=1)) / 2
        trial = roots[active].clip(ends[active, 0] + inset, ends[active, 1] - inset)
        found = problem.lowest(origins[active] + trial[:, None] * directions[active])
        side = ((found <= 0) == (values[active, 1] <= 0)).astype(int)
        guess = _secant(ends[active, side], values[active, side], trial, found)
        # A long secant has the wrong slope on a curved margin, so its short step proves less.
        tolerance = np.where(np.abs(ends[active, side] - trial) > 1, _TOLERANCE / 20, _TOLERANCE)
        ends[active, side], values[active, side] = trial, found
        roots[active] = _inside(guess, ends[active])
        active = active[np.abs(roots[active] - trial) > tolerance]
    return roots


def _secant(first: FloatArray, at_first: FloatArray, second: FloatArray, at_second: FloatArray) -> FloatArray:
    with np.errstate(all="ignore"):
        rise = at_second - at_first
        return np.where(np.isfinite(rise), second - at_second * (second - first) / rise, np.nan)


def _inside(guess: FloatArray, ends: FloatArray) -> FloatArray:
    return np.where((guess >= ends[:, 0] - 1e-9) & (guess <= ends[:, 1] + 1e-9), guess, ends.mean(axis=1))
