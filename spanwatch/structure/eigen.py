"""The lowest modes of K v = w^2 M v, where M may be singular."""

from typing import Any

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import ArpackError, LinearOperator, eigsh, splu

from spanwatch.core.arrays import FloatArray
from spanwatch.core.errors import ModelError

_DENSE_UP_TO = 200
# A pivot of the unit-diagonal K below this is rounding error: the structure can move without strain.
_SMALLEST_PIVOT = 1e-12
MECHANISM = "the model has a mechanism: part of it can move without straining anything"


def factorise(stiffness: Any) -> Any:
    """Return an operator that solves K x = b. Raise `ModelError` unless K is positive definite."""
    diagonal = stiffness.diagonal()
    if (diagonal <= 0).any():
        raise ModelError(f"{MECHANISM} (freedom {int(np.argmax(diagonal <= 0))} has no stiffness)")
    scale = sparse.diags_array(diagonal**-0.5)
    try:
        # Without row exchanges U's diagonal is D of L D L', so its signs are those of the eigenvalues.
        factors = splu(
            sparse.csc_array(scale @ stiffness @ scale),
            permc_spec="MMD_AT_PLUS_A",
            diag_pivot_thresh=0.0,
            options={"SymmetricMode": True},
        )
    except RuntimeError:
        raise ModelError(MECHANISM) from None
    if factors.U.diagonal().min() < _SMALLEST_PIVOT:
        raise ModelError(MECHANISM)

    def solve(load: FloatArray) -> Any:
        return scale @ factors.solve(scale @ load)

    return LinearOperator(stiffness.shape, matvec=solve, matmat=solve, dtype=float)


def lowest_modes(stiffness: Any, mass: Any, count: int) -> tuple[FloatArray, FloatArray]:
    """Return eigenvalues w^2, ascending, and vectors of unit modal mass whose largest entry is positive."""
    massive = int(np.count_nonzero(mass.diagonal() > 0))
    if massive == 0:
        raise ModelError("the model has no mass")
    count = min(count, massive)
    inverse = factorise(stiffness)
    if stiffness.shape[0] <= _DENSE_UP_TO or 3 * count + 20 > massive:
        values, vectors = _dense(stiffness, mass, count)
    else:
        values, vectors = _lanczos(stiffness, mass, count, inverse) or _dense(stiffness, mass, count)
    order = np.argsort(values)
    values, vectors = values[order], vectors[:, order]
    vectors = vectors / np.sqrt(np.einsum("ij,ij->j", vectors, mass @ vectors))
    largest = vectors[np.abs(vectors).argmax(axis=0), np.arange(len(values))]
    return values, vectors * np.sign(largest)


def _lanczos(stiffness: Any, mass: Any, count: int, inverse: Any) -> tuple[FloatArray, FloatArray] | None:
    """Return None where it fails, as it may, without a word, when M has a lower rank than it seems to."""
    start = np.random.default_rng(0).standard_normal(stiffness.shape[0])
    try:
        values, vectors = eigsh(stiffness, count, mass, sigma=0.0, OPinv=inverse, v0=start)
    except ArpackError:
        return None
    # One inverse iteration clears what Lanczos leaves in the massless freedoms, and keeps a true mode's mass.
    vectors = inverse @ (mass @ vectors) * values
    modal_masses = np.einsum("ij,ij->j", vectors, mass @ vectors)
    return (values, vectors) if (values > 0).all() and np.allclose(modal_masses, 1, atol=1e-3) else None


def _dense(stiffness: Any, mass: Any, count: int) -> tuple[FloatArray, FloatArray]:
    """Solve the inverse problem M v = K v / w^2, which needs only K to be definite."""
    size = stiffness.shape[0]
    inverses, vectors = linalg.eigh(
        mass.toarray(), stiffness.toarray(), subset_by_index=(size - count, size - 1)
    )
    finite = inverses > 1e-14 * inverses.max()
    return 1 / inverses[finite], vectors[:, finite]
