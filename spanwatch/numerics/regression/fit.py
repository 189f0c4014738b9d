"""The maximum likelihood and the posterior of a regression.

Parameters come in the order: each response's theta, each sigma, and rho where there are two responses.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import block_diag
from scipy.optimize import minimize

from spanwatch.core.arrays import FloatArray
from spanwatch.core.errors import InputError
from spanwatch.numerics import dram
from spanwatch.numerics.regression.likelihood import Response, log_likelihood

_STEP = 1e-3  # of a parameter's rough sd, for differences


@dataclass(frozen=True, eq=False)
class Fit:
    mean: FloatArray
    covariance: FloatArray
    log_likelihood: float = np.nan  # at the mode
    converged: bool = True

    @property
    def sd(self) -> FloatArray:
        return np.sqrt(np.diag(self.covariance))


@dataclass(frozen=True, eq=False)
class Ties:
    """theta = offset + basis @ free, over all responses."""

    offset: FloatArray
    basis: FloatArray


@dataclass(frozen=True, eq=False)
class Regression:
    """Without a `prior`, that of Gardoni et al. (2002, Eq. 8): flat in theta, 1/sigma, (1 - rho^2)^-1.5.

    An earlier fit as `prior` is taken as normal, and terms that it ties stay tied.
    """

    responses: Sequence[Response]
    prior: Fit | None = None
    ties: Ties | None = None

    def maximum(self) -> Fit:
        """The maximum likelihood (with a prior, the mode), and the normal law that its curvature gives."""
        mode, covariance, converged = self._mode
        steps = _STEP * np.sqrt(np.diag(covariance))
        natural = self._natural(np.vstack([mode, mode + np.diag(steps)]))
        slopes = (natural[1:] - natural[0]) / steps[:, None]
        return Fit(
            natural[0], slopes.T @ covariance @ slopes, float(self.by_row(natural[0]).sum()), converged
        )

    def posterior(self, rng: np.random.Generator, effective: float = 2000) -> Fit:
        mode, covariance, converged = self._mode
        chains = dram.sample(self._log_posterior, mode, covariance, rng, effective=effective)
        draws = self._natural(chains.draws())
        at_mode = float(self.by_row(self._natural(mode[None])[0]).sum())
        return Fit(
            draws.mean(axis=0),
            np.atleast_2d(np.cov(draws.T)),
            at_mode,
            converged and chains.convergence.converged,
        )

    def by_row(self, parameters: FloatArray) -> FloatArray:
        """The log likelihood of each row; with parameter sets along a first axis, of each set and row."""
        sets = np.atleast_2d(parameters)
        *thetas, rest = np.split(sets, np.cumsum([each.design.shape[1] for each in self.responses]), axis=1)
        terms = log_likelihood(self.responses, thetas, rest[:, : len(thetas)], rest[:, -1])
        return terms if parameters.ndim == 2 else np.asarray(terms[0])

    @cached_property
    def _ties(self) -> Ties:
        terms = sum(each.design.shape[1] for each in self.responses)
        if self.prior is None:
            return self.ties or Ties(np.zeros(terms), np.eye(terms))
        scale = self.prior.sd[:terms]
        values, vectors = _spanned(self.prior.covariance[:terms, :terms], scale)
        return Ties(self.prior.mean[:terms], scale[:, None] * vectors * np.sqrt(values))

    @cached_property
    def _prior_root(self) -> FloatArray:
        """Turns a departure from the prior's mean into independent standard normals."""
        assert self.prior is not None
        values, vectors = _spanned(self.prior.covariance, self.prior.sd)
        return np.asarray(vectors / np.sqrt(values) / np.where(self.prior.sd > 0, self.prior.sd, 1)[:, None])

    def _natural(self, free: FloatArray) -> FloatArray:
        """From the free coefficients, ln sigma and atanh rho."""
        theta, log_sigma, rho = np.split(
            free, self._ties.basis.shape[1] + np.array([0, len(self.responses)]), axis=1
        )
        sigma = np.exp(np.clip(log_sigma, -40, 40))
        return np.hstack([self._ties.offset + theta @ self._ties.basis.T, sigma, 0.9999 * np.tanh(rho)])

    def _log_target(self, free: FloatArray) -> FloatArray:
        natural = self._natural(free)
        value: FloatArray = self.by_row(natural).sum(axis=1)
        if self.prior is not None:
            value = value - (((natural - self.prior.mean) @ self._prior_root) ** 2).sum(axis=1) / 2
        return value

    def _log_posterior(self, free: FloatArray) -> FloatArray:
        """The density of the free parameters, with the Jacobian of their change of scale."""
        _, log_sigma, rho = np.split(
            free, self._ties.basis.shape[1] + np.array([0, len(self.responses)]), axis=1
        )
        log_slope = np.log1p(-((0.9999 * np.tanh(rho)) ** 2)).sum(axis=1)
        jacobian = -log_slope / 2 if self.prior is None else log_sigma.sum(axis=1) + log_slope
        return np.asarray(self._log_target(free) + jacobian)

    def _start(self) -> tuple[FloatArray, FloatArray]:
        """Least squares that takes bounds for values, and a root of its covariance."""
        basis, count = self._ties.basis, len(self.responses)
        rows = [each.seen.sum() for each in self.responses]
        rest = np.diag([*(1 / np.sqrt(2 * np.array(rows) + 2)), *([0.2] if count == 2 else [])])
        if self.prior is not None:
            given = self.prior.mean[len(basis) :]
            start = np.concatenate(
                [np.zeros(basis.shape[1]), np.log(given[:count]), np.arctanh(given[count:])]
            )
            return start, block_diag(np.eye(basis.shape[1]), rest)
        design = block_diag(*((each.design / each.scale[:, None])[each.seen] for each in self.responses))
        value = np.concatenate([(each.value / each.scale)[each.seen] for each in self.responses])
        value, design = value - design @ self._ties.offset, design @ basis
        orthogonal, triangle = np.linalg.qr(design)
        theta = np.linalg.solve(triangle, orthogonal.T @ value)
        sigma = np.array(
            [np.sqrt(np.mean(part**2)) for part in np.split(value - design @ theta, np.cumsum(rows)[:-1])]
        )
        if sigma.min() <= 1e-9 * max(np.abs(value).max(), 1e-9):
            raise InputError("the terms fit the table exactly, so its scatter cannot be estimated")
        root = np.linalg.inv(np.linalg.qr(design / np.repeat(sigma, rows)[:, None])[1])
        return np.concatenate([theta, np.log(sigma), np.zeros(count - 1)]), block_diag(root, rest)

    @cached_property
    def _mode(self) -> tuple[FloatArray, FloatArray, bool]:
        start, root = self._start()
        if self.prior is None and len(self.responses) == 1 and self.responses[0].is_plain:
            return start, root @ root.T, True
        size = len(start)
        stencil = _STEP * np.vstack([np.zeros(size), np.eye(size), -np.eye(size)])

        def loss(point: FloatArray) -> tuple[float, FloatArray]:
            values = -self._log_target(start + (point + stencil) @ root.T)
            return values[0], (values[1 : size + 1] - values[size + 1 :]) / (2 * _STEP)

        best = minimize(loss, np.zeros(size), jac=True, method="BFGS", options={"gtol": 1e-5})
        curvature = np.array(
            [loss(best.x + 10 * shift)[1] - loss(best.x - 10 * shift)[1] for shift in stencil[1 : size + 1]]
        )
        values, vectors = np.linalg.eigh((curvature + curvature.T) / (40 * _STEP))
        # Bounds alone can leave the likelihood level in some direction, with no maximum.
        converged = bool(values[0] > 1e-4 and np.abs(best.jac).max() < 1e-2)
        spread = root @ vectors / np.sqrt(np.maximum(values, 1e-4))
        return start + root @ best.x, spread @ spread.T, converged


def _spanned(covariance: FloatArray, sd: FloatArray) -> tuple[FloatArray, FloatArray]:
    """The eigenpairs of the correlation matrix, less those that a tie has made zero."""
    scale = np.where(sd > 0, sd, 1)
    values, vectors = np.linalg.eigh(covariance / np.outer(scale, scale))
    return values[values > 5e-5], vectors[:, values > 5e-5]


def pool(fits: Sequence[Fit]) -> Fit:
    """Rubin's rule over imputations: the variance within, plus (m + 1)/m times that between."""
    means, count = np.array([fit.mean for fit in fits]), len(fits)
    between = np.atleast_2d(np.cov(means.T)) * (count + 1) / count if count > 1 else 0.0
    return Fit(
        means.mean(axis=0),
        np.mean([fit.covariance for fit in fits], axis=0) + between,
        float(np.mean([fit.log_likelihood for fit in fits])),
        all(fit.converged for fit in fits),
    )
