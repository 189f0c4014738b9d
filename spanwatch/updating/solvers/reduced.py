"""Rayleigh-Ritz reduction: K and M are projected once, and a batch of points is one stacked eigenproblem."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from spanwatch.core.arrays import FloatArray, IntArray
from spanwatch.structure.eigen import factorise
from spanwatch.structure.linear import LinearModel
from spanwatch.updating.solvers import Solutions, stacked
from spanwatch.updating.solvers.full import modes_or_none

_NEGLIGIBLE_ENERGY = 1e-6  # a direction with this share of one mode's strain energy moves no frequency
_LIGHTEST = 1e-10  # massless directions get this share of the largest mass, which keeps M definite


@dataclass(frozen=True, eq=False)
class ReducedModel:
    """Matrices are stacked: the fixed one, then one for each parameter. At `anchor`, M is the identity."""

    stiffness: FloatArray
    mass: FloatArray
    observation: FloatArray
    anchor: FloatArray
    count: int  # the modes returned
    # Quicker ways to solve; see `stacked`.
    block: int | None = None
    perturb: bool = False

    @property
    def size(self) -> int:
        return int(self.observation.shape[1])

    @property
    def work(self) -> float:
        """The cost of one point, in about microseconds. It is a count, so that results repeat."""
        if self.block:
            return 0.02 * self.size**2 + 0.25 * self.block**2
        return (0.03 if self.perturb else 0.12) * self.size**2

    def __call__(self, factors: FloatArray) -> Solutions:
        return self.solve(factors)[0]

    def solve(self, factors: FloatArray) -> tuple[Solutions, FloatArray]:
        """Return the modes, and their vectors in the reduced freedoms."""
        stiffness, mass = self._matrices(factors)
        if self.perturb and mass is None:
            values, vectors, settled = stacked.by_perturbation(stiffness, self.count)
            if not settled.all():
                exact = stacked.exactly(stiffness[~settled], None)
                values[~settled], vectors[~settled] = (each[..., : self.count] for each in exact)
        elif self.block:
            values, vectors = stacked.by_inverse_iteration(stiffness, mass, self.block)
        else:
            values, vectors = stacked.exactly(stiffness, mass)
        values, vectors = values[:, : self.count], vectors[:, :, : self.count]
        log_hz = 0.5 * np.log(np.where(values.min(axis=1, keepdims=True) > 0, values, np.nan)) - np.log(
            2 * np.pi
        )
        return Solutions(log_hz, self.observation @ vectors), vectors

    def shortcuts(self, factors: FloatArray) -> Iterator[Self]:
        """Yield this model with each quicker way to solve that may suit these points, the quickest first."""
        stiffness, mass = self._matrices(factors)
        if mass is None and stacked.by_perturbation(stiffness, self.count)[2].mean() > 0.7:
            yield replace(self, perturb=True)
        blocks = (replace(self, block=block) for block in range(self.count, self.size, 2))
        yield from (each for each in blocks if each.work < self.work)

    def _matrices(self, factors: FloatArray) -> tuple[FloatArray, FloatArray | None]:
        heavy = self.mass[1:].any(axis=(1, 2))
        as_anchored = (factors[:, heavy] == self.anchor[heavy]).all()
        return _combine(self.stiffness, factors), None if as_anchored else _combine(self.mass, factors)

    def directions(self, vectors: FloatArray, wanted: IntArray) -> FloatArray:
        """Return a basis for the wanted modes of each point, with the most useful direction first."""
        snapshots = np.hstack(list(np.take_along_axis(vectors, wanted[:, None, :], axis=2)))
        root = np.linalg.cholesky(_combine(self.stiffness, self.anchor[None])[0])
        strains = root.T @ snapshots
        left = np.linalg.svd(strains / np.linalg.norm(strains, axis=0), full_matrices=False)[0]
        return np.asarray(np.linalg.solve(root.T, left))

    def projected(self, basis: FloatArray) -> Self:
        """Return the model on a basis that is orthonormal in the anchor's strain energy."""
        # The freedoms become the anchor's modes, lowest first.
        masses, rotation = np.linalg.eigh(basis.T @ _combine(self.mass, self.anchor[None])[0] @ basis)
        basis = basis @ rotation[:, ::-1] / np.sqrt(np.maximum(masses[::-1], _LIGHTEST * masses.max()))
        mass = basis.T @ self.mass @ basis
        mass[0] += np.eye(len(masses)) - _combine(mass, self.anchor[None])[0]
        return replace(
            self,
            stiffness=basis.T @ self.stiffness @ basis,
            mass=mass,
            observation=self.observation @ basis,
            count=min(self.count, len(masses)),
        )


def reduce_model(
    model: LinearModel, anchor: FloatArray, others: FloatArray, count: int, most_extra: int = 100
) -> ReducedModel:
    """Reduce to the modes at `anchor`, their static response to each part, and the modes at `others`."""
    stiffness = model.stiffness(anchor)
    modes = model.modes(anchor, count)
    omega = 2 * np.pi * modes.frequencies_hz
    exact = modes.vectors / omega
    flexibility = factorise(stiffness)
    extra = [
        flexibility @ (factor * part.matrix @ (exact * omega**2 if part.kind == "mass" else exact))
        for factor, part in zip(anchor, model.parts, strict=True)
    ]
    for solved in filter(None, (modes_or_none(model, factors, count) for factors in others)):
        extra.append(
            solved.vectors / np.sqrt(np.einsum("ij,ij->j", solved.vectors, stiffness @ solved.vectors))
        )
    rest = np.hstack([np.empty((model.size, 0)), *extra])
    rest -= exact @ (exact.T @ (stiffness @ rest))
    energies, mixes = np.linalg.eigh(rest.T @ (stiffness @ rest))
    kept = np.flatnonzero(energies > _NEGLIGIBLE_ENERGY)[::-1][:most_extra]
    basis = np.hstack([exact, rest @ mixes[:, kept] / np.sqrt(energies[kept])])
    parts = np.array([basis.T @ (part.matrix @ basis) for part in model.parts]).reshape(
        -1, *[basis.shape[1]] * 2
    )
    is_mass = np.array([part.kind == "mass" for part in model.parts], dtype=bool)[:, None, None]
    unscaled = ReducedModel(
        np.concatenate([[basis.T @ (model.fixed_stiffness @ basis)], parts * ~is_mass]),
        np.concatenate([[basis.T @ (model.fixed_mass @ basis)], parts * is_mass]),
        model.observation @ basis,
        anchor,
        len(omega),
    )
    return unscaled.projected(np.eye(basis.shape[1]))


def _combine(stack: FloatArray, factors: FloatArray) -> FloatArray:
    varying = factors @ stack[1:].reshape(len(stack) - 1, stack[0].size)
    return np.asarray(stack[0] + varying.reshape(-1, *stack.shape[1:]))
