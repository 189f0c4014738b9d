"""Find which modes pair with the model's, and the parameters that fit them best."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from spanwatch.core.arrays import FloatArray, IntArray
from spanwatch.core.bridge import Bridge
from spanwatch.core.bridge.updating import UpdatingSettings
from spanwatch.structure.linear import LinearModel
from spanwatch.updating.likelihood import Likelihood
from spanwatch.updating.measured import Measured
from spanwatch.updating.pairing import assign, compare, cost
from spanwatch.updating.priors import Priors
from spanwatch.updating.solvers import Solver
from spanwatch.updating.solvers.full import FullModel, modes_up_to
from spanwatch.updating.solvers.reduced import reduce_model

_FEWEST_DISTINCT, _MOST_DISTINCT = 6, 30
_STEP = 1e-3
_STEP_SHARES = np.array([2.0, 1.0, 0.4, 0.1])
# How far apart two frequencies may be, in ln, to be paired before and after the fit.
_FIRST_GAP, _LAST_GAP = 1.0, 0.2


@dataclass(frozen=True, eq=False)
class Problem:
    """What is to be fitted. `solver` holds over the whole of the priors."""

    measured: Measured
    priors: Priors
    solver: Solver
    settings: UpdatingSettings

    def likelihood(self, rows: IntArray) -> Likelihood:
        return Likelihood(self.measured.take(rows), self.settings.model_error)

    def log_posterior(self, likelihood: Likelihood, points: FloatArray) -> FloatArray:
        return likelihood.log_density(self.solver(self.priors.factors(points))) + self.priors.log_density(
            points
        )

    def pairings(self, points: FloatArray, gap: float) -> list[tuple[IntArray, float]]:
        """Return, for each point, the measured modes that find a partner and how poor the point is."""
        ratio, mac = compare(self.measured, self.solver(self.priors.factors(points)))
        costs = np.where((mac >= self.settings.min_mac) & (np.abs(ratio) <= gap), cost(ratio, mac), np.inf)
        paired = [assign(each) for each in costs]
        priors = self.priors.log_density(points)
        return [(rows, total - prior) for (rows, _, total), prior in zip(paired, priors, strict=True)]

    def solved_by(self, solver: Solver) -> Self:
        return replace(self, solver=solver)


@dataclass(frozen=True, eq=False)
class Fit:
    """A peak of the posterior, and the normal law that approximates it there."""

    point: FloatArray
    covariance: FloatArray
    rows: IntArray  # the measured modes that are paired
    score: float  # lower is better; it compares fits that pair different modes

    def draw(self, count: int, rng: np.random.Generator, widen: float = 1.0) -> FloatArray:
        return rng.multivariate_normal(self.point, widen**2 * self.covariance, count, method="cholesky")


def within_reach(model: LinearModel, measured: Measured, priors: Priors) -> IntArray:
    """Return the measured modes that are low enough for these sensors to tell apart.

    A few sensors alias high modes onto one another, and among a model's many one would match by chance.
    """
    distinct = min(max(len(model.channels) + 2, _FEWEST_DISTINCT), _MOST_DISTINCT)
    modes = modes_up_to(model, np.exp(priors.log_median), float(np.exp(measured.log_hz.max())), 2)
    strength = np.linalg.norm(modes.shapes, axis=0)
    visible_hz = modes.frequencies_hz[strength > 0.01 * strength.max()]
    ceiling_hz = 1.15 * visible_hz[distinct - 1] if len(visible_hz) > distinct else np.inf
    # The lowest always stay, since the first model may be far too soft.
    return np.flatnonzero((measured.log_hz < np.log(ceiling_hz)) | (np.arange(len(measured)) < 3))


def pose(bridge: Bridge, model: LinearModel, measured: Measured, priors: Priors) -> Problem:
    nominal = np.exp(priors.log_median)
    highest_hz = 1.3 * float(np.exp(measured.log_hz.max()))
    count = len(modes_up_to(model, nominal, highest_hz, len(measured) + 2).frequencies_hz)
    if not model.is_linear:
        return Problem(measured, priors, FullModel(bridge, model, count), bridge.updating)
    corners = priors.centre + priors.spread * np.array([[1.5], [-1.5]]) * (-1) ** np.arange(
        len(priors.centre)
    )
    return Problem(
        measured, priors, reduce_model(model, nominal, priors.factors(corners), count), bridge.updating
    )


def search(
    problem: Problem, rng: np.random.Generator, draws: int, hints: Sequence[FloatArray] = ()
) -> list[Fit]:
    """Climb from the most promising of many starts, and return the peaks, the best first.

    The starts are the hints, the nominal model with all of its stiffness scaled, and `draws` from the priors.
    """
    priors = problem.priors
    scalings = np.log([1, 0.25, 0.5, 0.7, 1.4, 2, 4])[:, None] * ~priors.is_mass[priors.free]
    starts = np.vstack([*hints, priors.centre + scalings, priors.draw(draws, rng)])
    scores = [score for _, score in problem.pairings(starts, _FIRST_GAP)]
    fits = [_settle(problem, starts[at]) for at in np.argsort(scores)[: 4 if draws else 1]]
    return sorted((fit for fit in fits if fit), key=lambda fit: fit.score)


def _settle(problem: Problem, point: FloatArray) -> Fit | None:
    """Pair and fit in turn, until the pairs stay as they are."""
    rows, _ = problem.pairings(point[None], _FIRST_GAP)[0]
    fit = None
    for _ in range(4):
        if not len(rows):
            return None
        point, covariance = climb(problem, problem.likelihood(rows), point)
        now_paired, score = problem.pairings(point[None], _LAST_GAP)[0]
        fit = Fit(point, covariance, rows, score)
        if np.array_equal(now_paired, rows):
            break
        rows = now_paired
    return fit


def climb(problem: Problem, likelihood: Likelihood, point: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Return the nearest peak, by reweighted Gauss-Newton steps, and the inverse of the curvature there."""
    spread = problem.priors.spread
    height = problem.log_posterior(likelihood, point[None])[0]
    for _ in range(25):
        residual, slopes = _linearise(problem, likelihood, point)
        covariance = np.linalg.inv(slopes @ slopes.T + np.diag(spread**-2))
        step = covariance @ (slopes @ residual - (point - problem.priors.centre) / spread**2)
        step /= max(1.0, np.abs(step).max(initial=0.0))
        tries = point + _STEP_SHARES[:, None] * step
        heights = problem.log_posterior(likelihood, tries)
        gain = heights.max() - height
        if gain > 0:
            point, height = tries[heights.argmax()], heights.max()
        if not gain > 0.005:
            break
    return point, (covariance + covariance.T) / 2


def _linearise(problem: Problem, likelihood: Likelihood, point: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Return the weighted residuals, and their slopes as parameters by residuals."""
    points = np.vstack([point, point + _STEP * np.eye(len(point))])
    model = likelihood.paired(problem.solver(problem.priors.factors(points)))
    measured = likelihood.measured
    frequency = measured.log_hz - model.log_hz
    shape = np.nan_to_num(measured.shapes.T - model.shapes)
    frequency *= np.sqrt(likelihood.frequency.weights(frequency[0] ** 2))
    shape *= np.sqrt(likelihood.shape.weights((shape[0] ** 2).sum(axis=0)))
    residuals = np.hstack([frequency, shape.reshape(len(points), -1)])
    return residuals[0], np.nan_to_num((residuals[0] - residuals[1:]) / _STEP)
