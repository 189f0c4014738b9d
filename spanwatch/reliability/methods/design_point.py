"""The failure nearest to the origin, by gradients or by a response surface."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from spanwatch.core.arrays import FloatArray
from spanwatch.reliability.methods.problem import Problem

_DIFFERENCE = 1e-3  # wide enough for the rounding of a numerical model
_FARTHEST = 40.0
_HALVINGS = 8


@dataclass(frozen=True, eq=False)
class Plane:
    """A mode's margin made linear: steepness * (beta - direction . u)."""

    mode: int
    direction: FloatArray
    beta: float
    steepness: float = 1.0
    converged: bool = False

    @property
    def point(self) -> FloatArray:
        return self.beta * self.direction

    def repeats(self, other: "Plane") -> bool:
        return self.mode == other.mode and float(self.direction @ other.direction) > 0.98


def gradients(problem: Problem, point: FloatArray, margins: FloatArray) -> FloatArray:
    """Return forward differences, modes by variables."""
    with np.errstate(invalid="ignore"):
        return (problem(point + _DIFFERENCE * np.eye(len(point))) - margins).T / _DIFFERENCE


def tangent(mode: int, point: FloatArray, value: float, gradient: FloatArray) -> Plane | None:
    """Return the tangent plane, or None where the margin is flat or infinite."""
    steepness = float(np.linalg.norm(gradient))
    if not 0 < steepness < np.inf:
        return None
    direction = -gradient / steepness
    return Plane(mode, direction, value / steepness + float(direction @ point), steepness)


def by_gradient(
    problem: Problem,
    mode: int,
    point: FloatArray,
    value: float,
    keep: int = 0,
    *,
    gradient: FloatArray | None = None,
    rough: bool = False,
) -> Plane | None:
    """Iterate Hasofer-Lind-Rackwitz-Fiessler steps from `point`, leaving `keep` evaluations unspent.

    Steps are halved until they lower |u|^2 / 2 + c |g|, so the iteration cannot cycle. A `rough` search
    ends at the first step that lands on the limit state, which spares the gradient that would confirm it.
    """
    plane = None
    for _ in range(6 if rough else 100):
        if gradient is None:
            if problem.left - keep < problem.dimension:
                break
            gradient = gradients(problem, point, np.array(value))[mode]
        if (found := tangent(mode, point, value, gradient)) is None:
            break
        plane, gradient = found, None
        if np.linalg.norm(plane.point - point) < 5e-3:
            return Plane(mode, plane.direction, plane.beta, plane.steepness, converged=True)
        if (step := _step(problem, plane, point, value, keep)) is None:
            break
        point, value = step
        if rough and abs(value) < 1e-3 * plane.steepness and np.allclose(point, plane.point):
            break
    return plane


def _step(
    problem: Problem, plane: Plane, point: FloatArray, value: float, keep: int
) -> tuple[FloatArray, float] | None:
    move = plane.point - point
    move *= min(1.0, (8 + float(np.linalg.norm(point))) / float(np.linalg.norm(move)))
    penalty = (2 * max(float(np.linalg.norm(point)), min(abs(plane.beta), _FARTHEST)) + 1) / plane.steepness
    merit = point @ point / 2 + penalty * abs(value)
    for halving in range(min(_HALVINGS, problem.left - keep)):
        trial = point + move / 2**halving
        found = float(problem(trial[None])[0, plane.mode])
        # A margin that is flat at the start says nothing of its scale, so any approach to zero will do.
        nearer = abs(plane.beta) > _FARTHEST and abs(found) < abs(value)
        if (nearer or trial @ trial / 2 + penalty * abs(found) < merit) and trial @ trial < _FARTHEST**2:
            return trial, found
    return None


def surface_passes(problem: Problem, mode: int, shrink: float = 0.5, keep: int = 0) -> Iterator[Plane]:
    """Yield the design point of each pass of Bucher's response surface (Mechakhchekh 2008, Eq. 2.12 to 2.14).

    A quadratic without cross terms goes through the centre and a point on either side of it on each axis.
    Those begin one sd away and draw in by `shrink`; held at one sd, as in the source, the passes settle on
    the limit state but not on its nearest point.
    """
    size = problem.dimension
    centre, reach = np.zeros(size), 1.0
    star = np.vstack([np.zeros(size), np.eye(size), -np.eye(size)])
    while problem.left - keep >= 2 * size + 2:
        values = problem(centre + reach * star)[:, mode]
        if not np.isfinite(values).all():
            return
        middle, above, below = values[0], values[1 : size + 1], values[size + 1 :]
        slope, bend = (above - below) / (2 * reach), (above + below - 2 * middle) / (2 * reach**2)
        quadratic = Problem(_quadratic(centre, middle, slope, bend), size, 1000 * size)
        if (plane := by_gradient(quadratic, 0, centre, middle)) is None or abs(plane.beta) > _FARTHEST:
            return
        at_design = float(problem(plane.point[None])[0, mode])
        settled = bool(np.linalg.norm(plane.point - centre) < 1e-2)
        yield Plane(mode, plane.direction, plane.beta, plane.steepness, settled)
        if settled or middle == at_design:
            return
        # Along the limit state both values vanish, and their ratio no longer says how far to go.
        along = abs(middle) < 0.05 * plane.steepness * float(np.linalg.norm(plane.point - centre))
        share = 1.0 if along else min(max(middle / (middle - at_design), 0.1), 2.0)
        centre, reach = centre + (plane.point - centre) * share, max(reach * shrink, 0.05)


def _quadratic(
    centre: FloatArray, middle: float, slope: FloatArray, bend: FloatArray
) -> Callable[[FloatArray], FloatArray]:
    return lambda points: middle + (points - centre) @ slope + (points - centre) ** 2 @ bend
