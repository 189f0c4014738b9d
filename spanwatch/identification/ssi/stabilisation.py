"""Cluster the poles that recur from order to order."""

from dataclasses import dataclass

import numpy as np

from spanwatch.core.arrays import ComplexArray, FloatArray
from spanwatch.identification.shapes import complex_mac
from spanwatch.identification.ssi.bands import Band
from spanwatch.identification.ssi.realisation import Poles, Realisation, solve

_MOST_DAMPED = 0.3  # beyond this a pole only shapes the background
_SAME_SHAPE = 0.8  # MAC
_FEWEST_ORDERS = 0.55  # as a share of those solved


@dataclass(frozen=True, eq=False)
class Cluster:
    """One pole as several orders see it, and the member that stands for them all."""

    poles: Poles
    index: int
    exponents: ComplexArray  # of every member: log of the eigenvalue times the rate, in 1/s
    shapes: ComplexArray  # of every member
    stability: float  # the share of the orders in which it appears
    strength: float  # its canonical correlation over that of noise


def stabilise(band: Band, model: Realisation) -> tuple[list[Cluster], FloatArray]:
    """Return the stable clusters, and every pole as a row of the stabilisation diagram."""
    solved = [solve(model, order) for order in model.orders]
    places = [(row, index) for row, poles in enumerate(solved) for index in _oscillating(band, poles)]
    if not places:
        return [], np.empty((0, 3))
    rows = np.array([row for row, _ in places])
    exponents = np.log(np.array([solved[row].values[index] for row, index in places])) * band.rate_hz
    shapes = np.array([solved[row].shapes[index] for row, index in places])
    distance = _distances(exponents, shapes)
    free, clusters = np.ones(len(places), bool), []
    # The pole with the nearest counterparts in the other orders goes first, and takes one from each.
    nearest = np.array([distance[:, rows == row].min(axis=1) for row in np.unique(rows)])
    for centre in np.argsort(np.minimum(nearest, 1).sum(axis=0), kind="stable"):
        near = np.flatnonzero(free & (distance[centre] < 1))
        if not free[centre] or len(near) < _FEWEST_ORDERS * len(solved):
            continue
        near = near[np.argsort(distance[centre, near], kind="stable")]
        members = near[np.unique(rows[near], return_index=True)[1]]
        if len(members) >= _FEWEST_ORDERS * len(solved):
            free[members] = False
            poles, index = solved[rows[centre]], places[centre][1]
            stability, strength = len(members) / len(solved), _strength(model, poles, index)
            clusters.append(Cluster(poles, index, exponents[members], shapes[members], stability, strength))
    diagram = np.column_stack([np.abs(exponents) / (2 * np.pi), np.array(model.orders)[rows], ~free])
    return clusters, diagram


def lower_orders(band: Band, model: Realisation, clusters: list[Cluster]) -> FloatArray:
    """Return the diagram's rows for the orders that were too low to be worth solving for the modes."""
    exponents = np.array([cluster.exponents.mean() for cluster in clusters])
    shapes = np.array([cluster.poles.shapes[cluster.index] for cluster in clusters]).reshape(
        -1, len(model.output)
    )
    rows = []
    for order in range(2, model.orders[0], 2):
        poles = solve(model, order)
        for index in _oscillating(band, poles):
            exponent = np.log(poles.values[index]) * band.rate_hz
            distance = _distances(np.append(exponents, exponent), np.vstack([shapes, poles.shapes[index]]))
            rows.append((abs(exponent) / (2 * np.pi), order, np.any(distance[-1, :-1] < 1)))
    return np.array(rows, float).reshape(-1, 3)


def _oscillating(band: Band, poles: Poles) -> list[int]:
    upper = np.flatnonzero(poles.values.imag > 0)
    exponents = np.log(poles.values[upper]) * band.rate_hz
    hz = np.abs(exponents) / (2 * np.pi)
    wanted = (
        (band.low_hz <= hz)
        & (hz <= band.high_hz)
        & (np.abs(exponents.real) < _MOST_DAMPED * np.abs(exponents))
    )
    return list(upper[wanted])


def _distances(exponents: ComplexArray, shapes: ComplexArray) -> FloatArray:
    """Return distances between poles, below one for the same mode: within its bandwidth, of like shape."""
    reach = 0.6 * np.abs(exponents.real) + 0.003 * np.abs(exponents)
    apart = np.abs(exponents[:, None] - exponents) / np.minimum.outer(reach, reach)
    return np.asarray(np.maximum(apart, (1 - complex_mac(shapes, shapes)) / (1 - _SAME_SHAPE)))


def _strength(model: Realisation, poles: Poles, index: int) -> float:
    participation = np.abs(poles.left[index] * poles.right[:, index])
    correlation = participation @ model.correlations[: len(participation)] / participation.sum()
    return float(correlation / model.noise_correlation)
