"""The posterior of a corrected model: response = prediction + sum(theta h) + sigma eps."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal, TypeAlias

import numpy as np

from spanwatch.core.arrays import FloatArray
from spanwatch.reliability.coefficients.terms import evaluate
from spanwatch.reliability.draws import Draws

Kind: TypeAlias = Literal["capacity", "demand", "strength", "other"]
Variables: TypeAlias = Mapping[str, FloatArray | float]
Values: TypeAlias = Mapping[str, FloatArray]  # one draw or many of each parameter

RHO = "rho"
SIGMA = "sigma"


@dataclass(frozen=True, eq=False)
class Coefficients:
    """Parameters are named `response:term`, `response:sigma` and `rho`, the errors' correlation."""

    kind: Kind
    source: str
    names: tuple[str, ...]
    mean: FloatArray
    covariance: FloatArray
    ranges: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    # Where the drift was replaced but not the shear: the model at whose ductility that shear was fitted.
    shear_fitted_with: "Coefficients | None" = None

    @property
    def responses(self) -> tuple[str, ...]:
        return tuple(name.partition(":")[0] for name in self.names if name.endswith(f":{SIGMA}"))

    @property
    def sd(self) -> FloatArray:
        return np.sqrt(np.diag(self.covariance))

    def terms(self, response: str) -> tuple[str, ...]:
        parts = (name.partition(":") for name in self.names)
        return tuple(term for owner, _, term in parts if owner == response and term not in ("", SIGMA))

    def value(self, name: str) -> float:
        """The posterior mean; a parameter that the model lacks is zero."""
        return float(self.mean[self.names.index(name)]) if name in self.names else 0.0

    @cached_property
    def _root(self) -> FloatArray:
        # Printed correlations are rounded and tied terms are singular, so Cholesky would fail.
        scale = np.where(self.sd > 0, self.sd, 1.0)
        eigenvalues, vectors = np.linalg.eigh(self.covariance / np.outer(scale, scale))
        return np.asarray(scale[:, None] * (vectors * np.sqrt(np.maximum(eigenvalues, 0))) @ vectors.T)

    def draw(self, draws: Draws) -> Values:
        normals = np.array([draws.normal(self.kind, name) for name in self.names])
        values = dict(zip(self.names, self.mean[:, None] + self._root @ normals, strict=True))
        for response in self.responses:
            name = f"{response}:{SIGMA}"
            values[name] = np.maximum(values[name], 0.2 * self.value(name))
        values[RHO] = np.clip(values.get(RHO, np.zeros(draws.count)), -0.98, 0.98)
        return values

    def correction(self, response: str, variables: Variables, values: Values) -> FloatArray:
        """Return sum(theta h)."""
        parts = (values[f"{response}:{term}"] * evaluate(term, variables) for term in self.terms(response))
        return sum(parts, np.zeros(()))

    def gradient(self, response: str, variables: Variables) -> FloatArray:
        """The change of the correction with each parameter, for one case."""
        terms = {f"{response}:{term}": evaluate(term, variables).item() for term in self.terms(response)}
        return np.array([terms.get(name, 0.0) for name in self.names])

    def predictive_sd(self, response: str, variables: Variables) -> float:
        """The scatter of one new case: the model's error and the parameters' uncertainty together."""
        gradient, sigma = self.gradient(response, variables), self.names.index(f"{response}:{SIGMA}")
        error = self.mean[sigma] ** 2 + self.covariance[sigma, sigma]
        return float(np.sqrt(error + max(gradient @ self.covariance @ gradient, 0.0)))

    def outside(self, variables: Variables) -> list[str]:
        """Name each variable that lies outside the range of the model's data."""
        known = {name: float(np.median(variables[name])) for name in self.ranges if name in variables}
        return [
            f"{name} = {value:.3g} (fitted on {self.ranges[name][0]:.3g} to {self.ranges[name][1]:.3g})"
            for name, value in known.items()
            if not self.ranges[name][0] * (1 - 1e-9) <= value <= self.ranges[name][1] * (1 + 1e-9)
        ]

    def replaced_by(self, other: "Coefficients") -> "Coefficients":
        """Take the responses that `other` models from it, and the rest from this model."""
        if set(self.responses) <= set(other.responses):
            return other
        keep = [i for i, name in enumerate(self.names) if name.partition(":")[0] not in other.responses]
        size = len(other.names)
        covariance = np.zeros((size + len(keep),) * 2)
        covariance[:size, :size] = other.covariance
        covariance[size:, size:] = self.covariance[np.ix_(keep, keep)]
        return Coefficients(
            self.kind,
            f"{other.source}; otherwise {self.source}",
            other.names + tuple(self.names[i] for i in keep),
            np.concatenate([other.mean, self.mean[keep]]),
            covariance,
            {**self.ranges, **other.ranges},
            self.shear_fitted_with or (self if "drift" in other.responses else None),
        )
