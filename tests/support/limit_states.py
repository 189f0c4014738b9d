"""Reliability problems whose answers are known, in standard normal space."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import integrate, stats


@dataclass(frozen=True)
class Case:
    margin: Callable
    dimension: int
    probability: float


def cantilever(u):
    """Mechakhchekh (2008), Section 2.3: load in MPa, depth in mm."""
    return 18.46154 - 7.476923e10 * (0.001 + 0.0002 * u[:, 0]) / (250 + 37.5 * u[:, 1]) ** 3


def white_noise_response(variables):
    """Displacements by loads of Eq. 3.37, by Newmark's linear acceleration."""
    omega, zeta, dt = 2 * np.pi, 0.02, 0.05
    load = np.sqrt(2 * np.pi / dt) * np.eye(variables)
    x, v, a, rows = np.zeros(variables), np.zeros(variables), load[0], []
    for force in load[1:]:
        x, v = x + dt * v + dt**2 * a / 3, v + dt * a / 2
        a = (force - 2 * zeta * omega * v - omega**2 * x) / (1 + zeta * omega * dt + (omega * dt) ** 2 / 6)
        x, v = x + dt**2 * a / 6, v + dt * a / 2
        rows.append(x)
    return np.array(rows)


def oscillator(variables, threshold):
    response = white_noise_response(variables).T.copy()
    return lambda u: threshold - np.abs(u @ response).max(axis=1)


def series(u):
    return np.array([3, 3.25, 4]) - u[:, :1] - np.array([0.5, 0.5, 1]) * u[:, 1:]


SERIES_SHARES = np.array([3.14257e-3, 1.28165e-3, 2.08108e-3]) / 6.50530e-3


def four_branches(u):
    """In axes turned by 45 degrees: failure where |a| > 3 + 0.2 b^2 or |b| > 3.5."""
    along, across = (u[:, 0] + u[:, 1]) / np.sqrt(2), (u[:, 0] - u[:, 1]) / np.sqrt(2)
    return np.minimum(3 + 0.2 * across**2 - np.abs(along), np.sqrt(2) * (3.5 - np.abs(across)))


def _over_normal(function, limit=12):
    return integrate.quad(lambda x: stats.norm.pdf(x) * function(x), -limit, limit, epsabs=0, limit=200)[0]


tail = stats.norm.sf
CASES = {
    "cantilever": Case(cantilever, 2, 9.51381e-3),
    "series": Case(series, 4, 6.50530e-3),
    "oscillator-50": Case(oscillator(50, 1.5), 50, 2.452e-4),
    "oscillator-400": Case(oscillator(400, 2.0), 400, 1.297e-2),
    "oscillator-400-rare": Case(oscillator(400, 2.8), 400, 3.03e-5),
    "plane-100": Case(lambda u: 5.5 - u.sum(axis=1) / 10, 100, tail(5.5)),
    "four-branches": Case(
        four_branches, 2, 2 * tail(3.5) + _over_normal(lambda b: 2 * tail(3 + 0.2 * b**2), 3.5)
    ),
    "concave": Case(
        lambda u: 5 - u[:, 0] - 0.5 * u[:, 1] ** 2, 2, _over_normal(lambda b: tail(5 - 0.5 * b**2))
    ),
    "mixed-units": Case(
        lambda u: np.column_stack([1e6 * (4 - u[:, 0]), 1e-3 * (4.2 - u[:, 1])]),
        6,
        1 - (1 - tail(4)) * (1 - tail(4.2)),
    ),
    "twelve-in-one": Case(
        lambda u: (np.linspace(3.3, 4, 12) - u).min(axis=1),
        12,
        1 - np.prod(1 - tail(np.linspace(3.3, 4, 12))),
    ),
    "sphere": Case(lambda u: 36 - (u**2).sum(axis=1), 10, stats.chi2.sf(36, 10)),
    "island": Case(lambda u: (u[:, 0] - 4) ** 2 + u[:, 1] ** 2 - 1, 2, stats.ncx2.cdf(1, 2, 16)),
    "pass-or-fail": Case(lambda u: np.where(u[:, 0] + u[:, 1] > 3.5, -1.0, 1.0), 3, tail(3.5 / np.sqrt(2))),
    "even": Case(lambda u: u[:, 0], 2, 0.5),
    "likely": Case(lambda u: -1 - u[:, 0], 3, tail(-1)),
    "one-variable": Case(lambda u: 3.5 - np.abs(u[:, 0]), 1, 2 * tail(3.5)),
}
