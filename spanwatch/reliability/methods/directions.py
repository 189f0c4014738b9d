"""Important directions for the line methods, found from the failures of a pilot run."""

import numpy as np
from scipy.special import ndtri

from spanwatch.core.arrays import FloatArray
from spanwatch.reliability.methods.design_point import Plane, by_gradient
from spanwatch.reliability.methods.genetic import evolve
from spanwatch.reliability.methods.problem import Problem
from spanwatch.reliability.methods.subset import Descent

_SEARCH_SHARE = 0.25  # of the evaluations left
_MOST_DIRECTIONS = 64
_COVERED = 0.3  # sds short of a plane within which a failure counts as explained by it
_FRUITLESS_TRIES = 3


def find_directions(problem: Problem, pilot: Descent, rng: np.random.Generator, search: str) -> list[Plane]:
    """Return a plane for each part of the failure domain, as far as the budget goes.

    One direction misses the other modes of a system and the far side of a two-sided limit. So a search
    starts from each failure of the pilot that the planes found so far do not explain.
    """
    keep = int(problem.left * (1 - _SEARCH_SHARE))
    planes: list[Plane] = []
    open_points, fruitless = np.ones(len(pilot.points), bool), 0
    while open_points.any() and fruitless < _FRUITLESS_TRIES and len(planes) < _MOST_DIRECTIONS:
        index = int(rng.choice(np.flatnonzero(open_points)))
        plane = _search(problem, pilot, index, rng, search, keep)
        if plane is None and (not planes or problem.dimension <= 20):
            plane = _from_neighbours(pilot.points[open_points], pilot.points[index])
        open_points[index] = False
        if plane is None or any(plane.direction @ other.direction > 0.98 for other in planes):
            fruitless += 1
            continue
        fruitless = 0
        for found in _with_mirror(problem, plane, planes):
            planes.append(found)
            open_points &= pilot.points @ found.direction < found.beta - _COVERED
    return planes


def given_direction(direction: FloatArray, pilot: Descent) -> Plane:
    return Plane(0, direction / np.linalg.norm(direction), float(-ndtri(pilot.rough_probability)))


def _search(
    problem: Problem, pilot: Descent, index: int, rng: np.random.Generator, search: str, keep: int
) -> Plane | None:
    start, mode = pilot.points[index], int(pilot.margins[index].argmin())
    radius = max(float(-ndtri(pilot.probability)), 1.0)
    if search == "genetic":
        allowance = max(keep, problem.left - max(40 * problem.dimension, 400))
        direction = evolve(problem, mode, start, radius, rng, allowance)
        return None if direction is None else Plane(mode, direction, radius)
    plane = by_gradient(problem, mode, start, float(pilot.margins[index, mode]), keep, rough=True)
    return plane if plane is not None and abs(plane.beta) < radius + 4 else None


def _from_neighbours(failures: FloatArray, start: FloatArray) -> Plane:
    """Aim at the mean of the failures on the side of `start`, where a search cannot be afforded or made."""
    centre = start
    for _ in range(3):
        centre = failures[failures @ centre >= 0.5 * (centre @ centre)].mean(axis=0)
    direction = centre / np.linalg.norm(centre)
    return Plane(0, direction, float(np.linalg.norm(centre)) - 0.3)


def _with_mirror(problem: Problem, plane: Plane, known: list[Plane]) -> list[Plane]:
    new = plane.beta > 0 and all(plane.direction @ other.direction > -0.98 for other in known)
    if new and problem.lowest(-(plane.beta + _COVERED) * plane.direction[None])[0] <= 0:
        return [plane, Plane(plane.mode, -plane.direction, plane.beta)]
    return [plane]
