"""Delayed rejection adaptive Metropolis (Haario et al. 2006), with all chains stepping together.

The chains share one adapted covariance. Every fourth step makes Haario's pair of tries, a random walk and
then a shorter one, which copes with any shape. The others open with a Crank-Nicolson move, which leaves a
Student t fitted to the chains invariant, and so can cross a nearly normal posterior in one stride.
Adaptation ends with the warm-up, so the kept steps are an exact Markov chain.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from spanwatch.core.arrays import FloatArray
from spanwatch.numerics.convergence import Convergence, diagnose

LogDensity: TypeAlias = Callable[[FloatArray], FloatArray]  # points by variables -> one value per point

_SECOND_TRY_SCALE = 0.3
_STUDENT_FREEDOMS = 10.0
_WANTED_ACCEPTANCE = 0.3
_WARM_UP_SHARES = (0.08, 0.08, 0.1, 0.14, 0.2, 0.4)
_SHORTEST_RUN = 60


@dataclass(frozen=True, eq=False)
class Chains:
    """The steps kept after the warm-up."""

    points: FloatArray  # chains by steps by variables
    log_density: FloatArray  # chains by steps
    acceptance: float
    evaluations: int
    convergence: Convergence

    def draws(self, most: int | None = None) -> FloatArray:
        """Return the samples of all chains, evenly thinned to at most this many."""
        pooled = self.points.reshape(-1, self.points.shape[2])
        if most is None or most >= len(pooled):
            return pooled
        return np.asarray(pooled[np.linspace(0, len(pooled) - 1, most).round().astype(int)])


def sample(
    log_density: LogDensity,
    start: FloatArray,
    covariance: FloatArray,
    rng: np.random.Generator,
    *,
    chains: int = 16,
    effective: float = 1000.0,
    warm_up: int | None = None,
    most_steps: int = 4000,
    abandon: Callable[[Chains], bool] = lambda _: False,
) -> Chains:
    """Run until the chains agree and hold `effective` samples of every variable, or for `most_steps` each.

    `start` is a point, about which the chains are scattered by `covariance`, or a row for each chain.
    `covariance` is a first guess at the posterior's. A density that is NaN counts as zero.
    `abandon` is shown the chains whenever they are about to be extended, and may end the run there.
    """
    walkers = _Walkers(log_density, start, covariance, chains, rng)
    count, dimension = walkers.points.shape
    warm_up = 100 + 10 * dimension if warm_up is None else warm_up
    for share in _WARM_UP_SHARES if warm_up else ():
        walkers.adapt(walkers.run(max(round(share * warm_up), 4))[0])
    walkers.freeze()
    points, densities = np.empty((count, 0, dimension)), np.empty((count, 0))
    steps = max(round(4 * effective / count), _SHORTEST_RUN)
    while True:
        more_points, more_densities = walkers.run(min(steps, most_steps - points.shape[1]))
        points, densities = np.hstack([points, more_points]), np.hstack([densities, more_densities])
        convergence = diagnose(points)
        shortfall = effective / convergence.effective_samples.min()
        moved = float((np.diff(points, axis=1) != 0).any(axis=2).mean())
        run = Chains(points, densities, moved, walkers.evaluations, convergence)
        if points.shape[1] >= most_steps or (shortfall <= 1 and convergence.converged) or abandon(run):
            return run
        steps = round(points.shape[1] * np.clip(1.1 * shortfall - 1, 0.25, 2.0))


class _Walkers:
    """The chains' current points, and the proposals that they share."""

    def __init__(
        self,
        target: LogDensity,
        start: FloatArray,
        covariance: FloatArray,
        count: int,
        rng: np.random.Generator,
    ) -> None:
        self._target, self._rng, self.evaluations = target, rng, 0
        self._stride, self._adapting = 0.7, True
        self._fit(np.atleast_2d(start).mean(axis=0), covariance)
        scatter = rng.standard_normal((count, len(covariance))) @ self._root.T
        self.points = np.array(start if start.ndim == 2 else start + 1.5 * scatter, dtype=float)
        self.density = self._evaluate(self.points)
        if not (outside := np.isinf(self.density)).any():
            return
        self.points[outside] = self._centre if outside.all() else self.points[self.density.argmax()]
        self.density = self._evaluate(self.points)
        if np.isinf(self.density).any():
            raise ValueError("the density is zero at the starting point")

    def run(self, steps: int) -> tuple[FloatArray, FloatArray]:
        count, dimension = self.points.shape
        points, densities = np.empty((count, steps, dimension)), np.empty((count, steps))
        for step in range(steps):
            self._step(guided=step % 4 > 0)
            points[:, step], densities[:, step] = self.points, self.density
        return points, densities

    def adapt(self, history: FloatArray) -> None:
        """Fit the proposals to the latest stretch alone, so that the way in is forgotten."""
        moves = int((np.diff(history, axis=1) != 0).any(axis=2).sum())
        recent = history[:, history.shape[1] // 4 :].reshape(-1, history.shape[2])
        ratios, axes = np.linalg.eigh(np.atleast_2d(np.cov(self._whiten @ recent.T)))
        # Few moves estimate a covariance poorly, so go only part of the way to it, on a logarithmic scale.
        root = self._root @ axes * np.maximum(ratios, 1e-6) ** (moves / (moves + 2 * len(ratios)) / 2)
        self._fit(recent.mean(axis=0), root @ root.T * (1.0 if moves > 0.1 * len(recent) else 0.02))

    def freeze(self) -> None:
        self._adapting = False

    def _fit(self, centre: FloatArray, covariance: FloatArray) -> None:
        self._centre = centre
        self._root = np.linalg.cholesky(covariance + 1e-10 * np.diag(np.diag(covariance)))
        self._whiten = np.linalg.inv(self._root)

    def _evaluate(self, points: FloatArray) -> FloatArray:
        self.evaluations += len(points)
        values = self._target(points)
        return np.where(np.isfinite(values), values, -np.inf)

    def _squared_length(self, offsets: FloatArray) -> FloatArray:
        return np.asarray(((offsets @ self._whiten.T) ** 2).sum(axis=1))

    def _guide(self, origin: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The Crank-Nicolson move is a Student t: return its centre, and its freedoms times scale^2."""
        offsets = origin - self._centre
        spread = self._stride**2 * (_STUDENT_FREEDOMS + self._squared_length(offsets))
        return self._centre + np.sqrt(1 - self._stride**2) * offsets, spread

    def _log_proposal(self, origin: FloatArray, to: FloatArray, guided: bool) -> FloatArray:
        """ln q1(origin -> to), up to a constant."""
        dimension = to.shape[1]
        if not guided:
            return np.asarray(-self._squared_length(to - origin) * dimension / (2 * 2.4**2))
        centre, spread = self._guide(origin)
        tail = (_STUDENT_FREEDOMS / 2 + dimension) * np.log1p(self._squared_length(to - centre) / spread)
        return np.asarray(-dimension / 2 * np.log(spread) - tail)

    def _first_stage(
        self, origin: FloatArray, density: FloatArray, to: FloatArray, to_density: FloatArray, guided: bool
    ) -> tuple[FloatArray, FloatArray]:
        """Return the chance of accepting a first try, and ln of the density of making it and rejecting it."""
        forward = self._log_proposal(origin, to, guided)
        backward = self._log_proposal(to, origin, guided) if guided else forward
        with np.errstate(divide="ignore", invalid="ignore"):
            chance = np.exp(np.minimum(to_density + backward - density - forward, 0.0))
            return chance, density + forward + np.log1p(-chance)

    def _step(self, guided: bool) -> None:
        count, dimension = self.points.shape
        moves = self._rng.standard_normal((2, count, dimension)) @ self._root.T
        walk = 2.4 / np.sqrt(dimension)
        if guided:
            centre, spread = self._guide(self.points)
            widths = np.sqrt(spread / self._rng.chisquare(_STUDENT_FREEDOMS + dimension, count))
            first, second = centre + widths[:, None] * moves[0], self.points + 0.7 * walk * moves[1]
        else:
            first, second = self.points + walk * moves[0], self.points + _SECOND_TRY_SCALE * walk * moves[1]
        first_density = self._evaluate(first)
        chance, path = self._first_stage(self.points, self.density, first, first_density, guided)
        taken = self._rng.random(count) < chance
        self.points[taken], self.density[taken] = first[taken], first_density[taken]
        if (again := np.flatnonzero(~taken)).size:
            second, second_density = second[again], self._evaluate(second[again])
            # Mira's ratio: the way back through the same rejected point, over the way here.
            _, way_back = self._first_stage(
                second, second_density, first[again], first_density[again], guided
            )
            taken = -self._rng.exponential(size=len(again)) < way_back - path[again]
            self.points[again[taken]], self.density[again[taken]] = second[taken], second_density[taken]
        if guided and self._adapting:
            self._stride = float(
                np.clip(self._stride * np.exp(0.2 * (chance.mean() - _WANTED_ACCEPTANCE)), 0.05, 1)
            )
