"""The first-order reliability method, for one mode or a series system, with a check of its own error."""

import math
from itertools import islice

import numpy as np
from scipy.special import log_ndtr, ndtr, ndtri, ndtri_exp

from spanwatch.core.arrays import FloatArray
from spanwatch.core.errors import InputError
from spanwatch.reliability.methods.design_point import Plane, by_gradient, gradients, surface_passes, tangent
from spanwatch.reliability.methods.problem import Estimate, Problem

_PROBES = 48
_RESTARTS = 6
_FEW_VARIABLES = 4
_BEHIND = 3.0  # e^-3 of a plane's probability lies beyond the probe behind it
_UNION_DRAWS = 100_000


def form(problem: Problem, rng: np.random.Generator, *, surface: bool = False) -> Estimate:
    """Return the probability beyond the tangent planes at the design points.

    FORM has no scatter, but it has an error. The margin is probed on the planes and around the origin: a
    probe well inside the failure domain starts a search for a further design point, and the misfit that
    remains is reported as `cov`.
    """
    probes = min(_PROBES, problem.budget // 4)
    at_origin = problem(np.zeros((1, problem.dimension)))[0]
    problem.exploring = True
    planes = _by_surface(problem, probes) if surface else _by_gradient(problem, at_origin, rng, probes)
    if not planes:
        raise InputError("FORM found no slope in the margin within its budget; use subset simulation")
    error, start = _probe(problem, planes, rng, probes)
    for restart in range(_RESTARTS):
        if start is None or problem.left < probes + 3 * problem.dimension:
            break
        found = by_gradient(problem, *start, keep=probes)
        if found is None or not found.converged or any(found.repeats(plane) for plane in planes):
            break
        planes.append(found)
        error, start = _probe(problem, planes, rng, probes)
        if restart:  # where chance has turned up several design points, it has missed others
            error = max(error, 1.0 if restart == _RESTARTS - 1 else 0.5)
    by_plane = _union(planes, rng)
    notes = []
    if sum(part for part, plane in zip(by_plane, planes, strict=True) if not plane.converged) > 0.01 * sum(
        by_plane
    ):
        notes.append("the search for a design point did not converge")
        error = max(error, 1.0)
    if len(planes) > 1:
        error = math.hypot(error, 0.5 / math.sqrt(_UNION_DRAWS))
    if error > 0.2:
        notes.append("the limit state is far from its tangent planes; use subset simulation")
    by_mode = np.asarray(np.bincount([plane.mode for plane in planes], by_plane, problem.modes), dtype=float)
    return problem.result(by_mode, error, tuple(notes), min(planes, key=lambda plane: plane.beta).point)


def _by_gradient(problem: Problem, margins: FloatArray, rng: np.random.Generator, keep: int) -> list[Plane]:
    origin = np.zeros(problem.dimension)
    slopes = gradients(problem, origin, margins)
    first = [tangent(mode, origin, margins[mode], slopes[mode]) for mode in range(problem.modes)]
    planes = []
    for mode in np.argsort([plane.beta if plane else np.inf for plane in first]).tolist():
        plane = by_gradient(problem, mode, origin, margins[mode], keep, gradient=slopes[mode])
        if (plane is None or not plane.converged) and problem.left > keep + 3 * problem.dimension:
            # A margin that is symmetric about the origin has no slope there.
            start = rng.standard_normal(problem.dimension)
            again = by_gradient(problem, mode, start, problem(start[None])[0, mode], keep)
            plane = again if again is not None and (again.converged or plane is None) else plane
        if plane is not None:
            planes.append(plane)
    return planes


def _by_surface(problem: Problem, keep: int) -> list[Plane]:
    passes = [list(islice(surface_passes(problem, mode, keep=keep), 30)) for mode in range(problem.modes)]
    return [found[-1] for found in passes if found]


def _probe(
    problem: Problem, planes: list[Plane], rng: np.random.Generator, count: int
) -> tuple[float, tuple[int, FloatArray, float] | None]:
    """Return the relative error of the planes, and the mode, point and margin of a failure that they miss."""
    directions, betas = (
        np.array([plane.direction for plane in planes]),
        np.array([plane.beta for plane in planes]),
    )
    weights = np.exp(log_ndtr(-betas) - log_ndtr(-betas).max())
    own = rng.choice(len(planes), max(count, 1), p=weights / weights.sum())
    points = rng.standard_normal((len(own), problem.dimension))
    points += (betas[own] - (points * directions[own]).sum(axis=1))[:, None] * directions[own]
    distant = np.arange(len(own)) < (len(own) // 2 if betas.min() > 0 else 0)
    points[distant] = 1.2 * betas[own[distant], None] * _elsewhere(directions[own[distant]], rng)
    # In many variables only a widely scattered point meets another mode. It is a lead, not yet an error.
    scout = distant & (np.arange(len(own)) % 6 != 0) & (problem.dimension > _FEW_VARIABLES)
    points[scout] = max(betas.min(), 1.0) * rng.standard_normal(points[scout].shape)
    behind = distant & (np.arange(len(own)) == 2)  # shows a failure region that ends just past its plane
    points[behind] = -ndtri_exp(log_ndtr(-betas[own[behind], None]) - _BEHIND) * directions[own[behind]]
    modes = np.array([plane.mode for plane in planes])[own]
    values = problem(points)[np.arange(len(own)), modes]
    offsets = values / np.array([plane.steepness for plane in planes])[own]
    exposed = (points @ directions.T - betas).max(axis=1) < 1e-9  # not already beyond another plane
    log_ratios = log_ndtr(-betas[own] - offsets) - log_ndtr(-betas[own])
    ratios = np.exp(np.minimum(log_ratios[exposed & ~distant], 100))
    error = 0.0
    if len(ratios):
        bias = max(ratios.mean() - 1, -math.log(max(ratios.mean(), 1e-300)))
        error = math.hypot(bias, ratios.std() / math.sqrt(len(ratios)))
    far_side = exposed & distant & (values <= 0)
    missed = np.where(far_side, -np.inf, np.where(exposed & ~distant, offsets, 0.0))
    worst = int(missed.argmin())
    start = (int(modes[worst]), points[worst], float(values[worst])) if missed[worst] < -0.3 else None
    return max(error, float((far_side & ~scout).any() or (values[behind] > 0).any())), start


def _elsewhere(directions: FloatArray, rng: np.random.Generator) -> FloatArray:
    """Return directions in which a twin design point may lie: opposite, mirrored and at random, in turn."""
    others = directions * rng.choice([-1.0, 1.0], directions.shape)
    others[::6] = -directions[::6]
    others[1::2] = rng.standard_normal(others[1::2].shape)
    return np.asarray(others / np.linalg.norm(others, axis=1, keepdims=True))


def _union(planes: list[Plane], rng: np.random.Generator) -> FloatArray:
    """Return the probability beyond any plane, split by the plane whose margin is lowest.

    Points are drawn beyond each plane in turn and weighted by one over the number of planes that they are
    beyond, which is accurate however small the probability.
    """
    betas = np.array([plane.beta for plane in planes])
    alone = np.asarray(ndtr(-betas))
    if len(planes) == 1 or not alone.any():
        return alone
    normals = np.linalg.qr(
        np.array([plane.direction for plane in planes]).T, mode="reduced"
    ).R.T  # in their own span
    steepness, parts = np.array([plane.steepness for plane in planes]), np.zeros(len(planes))
    for index in np.flatnonzero(alone > 1e-12 * alone.sum()):
        count = math.ceil(_UNION_DRAWS * alone[index] / alone.sum())
        points = rng.standard_normal((count, normals.shape[1]))
        beyond = -ndtri(alone[index] * (1 - rng.random(count)))
        points += np.outer(beyond - points @ normals[index], normals[index])
        margins = steepness * (betas - points @ normals.T)
        weights = alone[index] / count / np.maximum((margins <= 0).sum(axis=1), 1)
        parts += np.bincount(margins.argmin(axis=1), weights, len(planes))
    return parts
