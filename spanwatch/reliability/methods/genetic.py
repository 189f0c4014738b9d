"""A direction to failure without gradients, by genetic search (Mechakhchekh 2008, Section 2.4)."""

import numpy as np

from spanwatch.core.arrays import FloatArray
from spanwatch.reliability.methods.problem import Problem

_POPULATION = 40
_PATIENCE = 8  # generations without a gain


def evolve(
    problem: Problem, mode: int, start: FloatArray, radius: float, rng: np.random.Generator, keep: int
) -> FloatArray | None:
    """Return the fittest unit direction with genes in {-1, 0, 1}, or None if the margin is flat.

    The first generation takes the signs of the larger components of `start`, a point that fails. A
    direction is the fitter the lower its margin at `radius`, that is, the nearer its failure.
    """
    if problem.left - keep < 2 * _POPULATION:
        return None

    def margins(genes: FloatArray) -> FloatArray:
        return problem(radius * _unit(genes))[:, mode]

    shape = (_POPULATION, problem.dimension)
    genes = np.sign(start) * (np.abs(start) >= rng.random((_POPULATION, 1)) * np.abs(start).max())
    scores, stale = margins(genes), 0
    while stale < _PATIENCE and problem.left - keep >= _POPULATION:
        # The population is kept sorted, so the lower of two places wins a tournament.
        order = scores.argsort()[:_POPULATION]
        genes, scores = genes[order], scores[order]
        mothers, fathers = rng.integers(_POPULATION, size=(2, 2, _POPULATION)).min(axis=0)
        children = np.where(rng.random(shape) < 0.5, genes[mothers], genes[fathers])
        mutated = rng.random(shape) < min(1.5 / problem.dimension, 0.3)
        children[mutated] = rng.integers(-1, 2, int(mutated.sum()))
        found = margins(children)
        stale = 0 if found.min() < scores[0] else stale + 1
        genes, scores = np.vstack([genes, children]), np.concatenate([scores, found])
    best = _unit(genes)[scores.argmin()]
    return best if scores.min() < scores.max() and best.any() else None


def _unit(genes: FloatArray) -> FloatArray:
    return np.asarray(genes / np.maximum(np.linalg.norm(genes, axis=1, keepdims=True), 1.0))
