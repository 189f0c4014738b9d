"""Plain Monte Carlo."""

import math

import numpy as np

from spanwatch.reliability.methods.problem import Estimate, Problem, by_governing_mode

_BLOCK_VALUES = 1_000_000


def monte_carlo(problem: Problem, rng: np.random.Generator) -> Estimate:
    """Count failures; cov = sqrt((1 - Pf) / (N Pf)) (Mechakhchekh 2008, Eq. 2.10)."""
    counts = np.zeros(1)
    while problem.left:
        size = min(problem.left, max(_BLOCK_VALUES // problem.dimension, 1))
        margins = problem(rng.standard_normal((size, problem.dimension)))
        counts = counts + by_governing_mode(margins[margins.min(axis=1) <= 0])
    failures = float(counts.sum())
    cov = math.sqrt((1 - failures / problem.used) / max(failures, 1))
    notes = (f"only {failures:.0f} points failed; use subset simulation",) if 0 < failures < 10 else ()
    return problem.result(counts / problem.used, cov, notes)
