"""Three ways to solve a stack of small eigenproblems, K v = w^2 M v. A mass of None is the identity."""

import numpy as np

from spanwatch.core.arrays import BoolArray, FloatArray

_CORRECTIONS = 3
_SETTLED = 1e-3  # the last correction of a vector; that of its eigenvalue is of the order of its square


def exactly(stiffness: FloatArray, mass: FloatArray | None) -> tuple[FloatArray, FloatArray]:
    if mass is None:
        return np.linalg.eigh(stiffness)
    back = np.linalg.inv(np.linalg.cholesky(mass)).mT
    values, vectors = np.linalg.eigh(back.mT @ stiffness @ back)
    return values, back @ vectors


def by_inverse_iteration(
    stiffness: FloatArray, mass: FloatArray | None, block: int
) -> tuple[FloatArray, FloatArray]:
    """Solve on the first `block` freedoms after one inverse iteration: cheap for a large basis."""
    loads = np.eye(stiffness.shape[1], block) if mass is None else mass[:, :, :block]
    trial = np.linalg.solve(stiffness, loads)
    values, vectors = exactly(trial.mT @ loads, trial.mT @ (trial if mass is None else mass @ trial))
    return values, trial @ vectors


def by_perturbation(stiffness: FloatArray, count: int) -> tuple[FloatArray, FloatArray, BoolArray]:
    """Follow the first `count` freedoms of nearly diagonal matrices, and say for which that has settled.

    With v_jj = 1, row i of the eigenproblem is the fixed point v_ij = (coupling v_j)_i / (w_j^2 - K_ii).
    """
    own = np.arange(count)
    diagonal = np.einsum("nii->ni", stiffness)
    coupling = stiffness * (1 - np.eye(stiffness.shape[1]))
    forces, vectors = coupling[:, :, :count], np.zeros(1)
    with np.errstate(all="ignore"):
        for _ in range(_CORRECTIONS + 1):
            values = diagonal[:, :count] + forces[:, own, own]
            before, vectors = vectors, forces / (values[:, None] - diagonal[:, :, None])
            vectors[:, own, own] = 1.0
            forces = coupling @ vectors
        settled = np.abs(vectors - before).max(axis=(1, 2)) < _SETTLED
        lengths = np.einsum("nij,nij->nj", vectors, vectors)
        values = np.einsum("nij,nij->nj", vectors, forces + diagonal[:, :, None] * vectors) / lengths
        return values, vectors / np.sqrt(lengths)[:, None], settled
