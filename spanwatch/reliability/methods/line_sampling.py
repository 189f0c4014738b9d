"""Line sampling and Radial Sampling (Mechakhchekh 2008, Sections 3.5 and 3.7)."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from spanwatch.core.arrays import FloatArray, IntArray
from spanwatch.reliability.methods.lines import NODES, Lines
from spanwatch.reliability.methods.problem import Estimate, Problem
from spanwatch.reliability.methods.shells import into_shells, shell_weights, stratified_variance
from spanwatch.reliability.methods.subset import Descent

_ROOT_ERROR = 3e-4  # the relative error that the search for crossings may leave
_WITNESSES = 100
_HEAVIEST_SHARE = 0.03  # of the whole probability that one line may carry
_BLOCK_VALUES = 500_000


@dataclass(frozen=True, eq=False)
class Witnesses:
    """Lines through the pilot's failures.

    Failures that no direction points to sit on rare, heavy lines, which a run mostly misses: it then
    reports too small a probability with too small an error. So a run answers for each line's mass up to a
    cap, and the part above the cap is taken from the witnesses, among which such lines are common.
    """

    problem: Problem
    pilot: Descent
    measured: FloatArray  # mass and mode

    @classmethod
    def of(cls, lines: Lines, pilot: Descent, rng: np.random.Generator) -> Self:
        count = min(_WITNESSES, len(pilot.points), lines.problem.left // (16 * NODES))
        through = pilot.points[rng.choice(len(pilot.points), count, replace=False)]
        cells = lines.cell_of(through)
        return cls(lines.problem, pilot, lines.measure(lines.across(through, cells), cells))

    def complete(self, by_mode: FloatArray, variance: float, cap: float) -> Estimate:
        """Add the mass above `cap` to a run's probabilities and to their sum's variance."""
        above = self.pilot.probability * (1 - np.minimum(cap / np.maximum(self.measured[:, 0], 1e-300), 1))
        notes = []
        if above.any():
            by_mode = by_mode + _by_mode(self.problem, self.measured, above / len(above))
            # The pilot's failures come in chains, so they count for fewer than they are.
            variance += (above.mean() * self.pilot.cov) ** 2 + 3 * above.var() / len(above)
            if (share := above.mean() / by_mode.sum()) > 0.1:
                notes.append(
                    f"{share:.0%} of the probability lies off the directions and was taken from the pilot "
                    "run; subset simulation suits this problem better"
                )
        cov = math.sqrt(variance) / (float(by_mode.sum()) or 1)
        return self.problem.result(by_mode, max(cov, _ROOT_ERROR), tuple(notes))


def line_sampling(lines: Lines, pilot: Descent, rng: np.random.Generator, *, radial: bool) -> Estimate:
    """Average the failing mass of random lines; `radial` stratifies them by their distance from the axis."""
    witnesses = Witnesses.of(lines, pilot, rng)
    measured, strata = _sample(lines, rng, radial)
    weights = shell_weights(strata) if radial else np.full(len(strata), 1 / len(strata))
    # The pilot may have lost a mode that the lines have; their mean without the heaviest then says more.
    common = float(np.minimum(measured[:, 0], np.quantile(measured[:, 0], 0.98)) @ weights)
    cap = max(_HEAVIEST_SHARE * len(strata), 10) * max(pilot.probability, common)
    capped = np.minimum(measured[:, 0], cap) if len(witnesses.measured) else measured[:, 0]
    by_mode = _by_mode(lines.problem, measured, weights * capped)
    return witnesses.complete(by_mode, stratified_variance(capped, weights, strata), cap)


def _sample(lines: Lines, rng: np.random.Generator, radial: bool) -> tuple[FloatArray, IntArray]:
    """Spend the budget in batches, each sized by what the lines so far have cost."""
    problem = lines.problem
    measured: list[FloatArray] = []
    strata: list[IntArray] = []
    before, done, cost = problem.used, 0, 3.0 * NODES
    while True:
        size = min(int(0.8 * problem.left / cost), _BLOCK_VALUES // problem.dimension + 8) // 4 * 4
        if done and (size < 8 or problem.left < problem.budget / 100):
            return np.concatenate(measured), np.concatenate(strata)
        size = max(size, 8)
        which = lines.choose(rng.random(size))
        origins = lines.across(rng.standard_normal((size, problem.dimension)), which)
        shell = np.zeros(size, np.int64)
        if radial:
            origins, shell = into_shells(origins, problem.dimension - 1, rng)
        measured.append(lines.measure(origins, which))
        strata.append(shell)
        done += size
        cost = max((problem.used - before) / done, NODES)


def _by_mode(problem: Problem, measured: FloatArray, parts: FloatArray) -> FloatArray:
    return np.asarray(np.bincount(measured[:, 1].astype(int), parts, problem.modes), dtype=float)
