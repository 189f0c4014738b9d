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
_SCOUTS = 400
_SCOUT_BETA = 1.5  # the index that a scout sees in place of the true one


def find_directions(
    problem: Problem, pilot: Descent, rng: np.random.Generator, search: str
) -> tuple[list[Plane], bool]:
    """Return a plane for each part of the failure domain, and whether the search ran to its end.

    One direction misses the other modes of a system and the far side of a two-sided limit. So a search
    starts from each failure that the planes found so far do not explain: first the pilot's, then those of
    widely scattered scouts, which come upon the modes that the pilot's chains have lost.
    """
    radius = max(float(-ndtri(pilot.rough_probability)), 1.0)
    scouts = rng.standard_normal((min(_SCOUTS, problem.left // 12), problem.dimension))
    scouts *= max(radius / _SCOUT_BETA, 1.0)
    seen = problem(scouts)
    failed = (seen.min(axis=1) <= 0) & (seen.min(axis=1) > -np.inf)
    keep = int(problem.left * (1 - _SEARCH_SHARE))
    planes: list[Plane] = []
    for points, margins in ((pilot.points, pilot.margins), (scouts[failed], seen[failed])):
        untried, fruitless = np.ones(len(points), bool), 0
        while fruitless < _FRUITLESS_TRIES and len(planes) < _MOST_DIRECTIONS:
            for known in planes:
                untried &= points @ known.direction < known.beta - _COVERED
            if not untried.any():
                break
            index = int(rng.choice(np.flatnonzero(untried)))
            plane = _search(problem, points[index], margins[index], radius, rng, search, keep)
            if plane is None and points is pilot.points and (not planes or problem.dimension <= 20):
                plane = _from_neighbours(points[untried], points[index])
            untried[index] = False
            if plane is None or any(plane.direction @ other.direction > 0.98 for other in planes):
                fruitless += 1
            else:
                planes, fruitless = planes + _with_mirror(problem, plane, planes), 0
    return planes, problem.left - keep >= problem.dimension


def given_direction(direction: FloatArray, pilot: Descent) -> Plane:
    return Plane(0, direction / np.linalg.norm(direction), float(-ndtri(pilot.rough_probability)))


def _search(
    problem: Problem,
    start: FloatArray,
    margins: FloatArray,
    radius: float,
    rng: np.random.Generator,
    search: str,
    keep: int,
) -> Plane | None:
    mode = int(margins.argmin())
    if search == "genetic":
        allowance = max(keep, problem.left - max(40 * problem.dimension, 400))
        direction = evolve(problem, mode, start, radius, rng, allowance)
        return None if direction is None else Plane(mode, direction, radius)
    plane = by_gradient(problem, mode, start, float(margins[mode]), keep, rough=True)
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
