"""The damage index (Huang 2010, Eq. 2.11 and 2.12), which rises above 1 where stiffness has fallen.

    DI_i = sum_j f_ij(after) / sum_j f_ij(before),   f_ij = segment i's share of its member's energy in mode j

The measured change of a shape is carried to every freedom by the deflection of least strain energy through
it. On a beam that is the cubic spline with the true end conditions, so supports raise no false detections.
"""

from dataclasses import dataclass

import numpy as np

from spanwatch.core.arrays import FloatArray
from spanwatch.updating.damage.comparison import Comparison

_DRAWS = 200
_LEAST_ENERGY_SHARE = 0.02  # a mode that hardly strains a member says nothing of it


@dataclass(frozen=True, eq=False)
class DamageIndex:
    """One value for each segment; NaN on a member that no measured mode strains."""

    index: FloatArray
    sd: FloatArray
    z_score: FloatArray
    probability: FloatArray  # that Z passes Huang's threshold, 1 + its sd, and the index its own scatter


def damage_index(comparison: Comparison, precision: FloatArray, rng: np.random.Generator) -> DamageIndex:
    """Carry the errors of both states through by sampling; `precision` is in the noise's coordinates."""
    reference = comparison.reference
    errors = rng.standard_normal((_DRAWS, len(precision))) / np.sqrt(precision)
    errors = (errors @ np.linalg.pinv(comparison.noise.transform)).reshape(_DRAWS, *comparison.change.shape)
    changes = np.concatenate([[0 * comparison.change, comparison.change], comparison.change + errors])
    energies = _energies(comparison, changes[..., 1:])
    members = np.array([segment.member for segment in reference.model.segments])
    index, z_score = np.full((2, _DRAWS + 1, len(members)), np.nan)
    for member in set(members):
        own = energies[:, members == member]
        strained = own[0].sum(axis=0) > _LEAST_ENERGY_SHARE * reference.eigenvalues[reference.paired]
        if strained.any():
            shares = (own[..., strained] / own[..., strained].sum(axis=1, keepdims=True)).sum(axis=2)
            ratio = shares[1:] / np.maximum(shares[0], 1e-12)
            index[:, members == member] = ratio
            z_score[:, members == member] = (ratio - ratio.mean(axis=1, keepdims=True)) / (
                ratio.std(axis=1, keepdims=True) + 1e-12
            )
    sd = index[1:].std(axis=0)
    # A healthy member has a largest Z too, so the change must first stand out from its own scatter.
    points_here = (z_score[1:] >= 1 + z_score[1:].std(axis=0)) & (index[1:] > 1 + 3 * sd)
    return DamageIndex(index[0], sd, z_score[0], np.where(np.isnan(sd), np.nan, points_here.mean(axis=0)))


def _energies(comparison: Comparison, shape_changes: FloatArray) -> FloatArray:
    """Return v' K_i v as changes by segments by modes, at the baseline's stiffness."""
    reference = comparison.reference
    flexibility = reference.observation @ reference.deflections
    forces = np.zeros_like(shape_changes)
    for mode, shape in enumerate(comparison.before.shapes):
        known = np.flatnonzero(np.isfinite(shape))
        length = np.linalg.norm(reference.shapes[:, reference.paired[mode]])
        stiffness = np.linalg.pinv(flexibility[np.ix_(known, known)], rcond=1e-9, hermitian=True)
        forces[:, mode, known] = length * shape_changes[:, mode, known] @ stiffness
    energies = np.empty((len(forces), len(reference.model.segments), forces.shape[1]))
    for at, segment in enumerate(reference.model.segments):
        strained = segment.stiffness @ reference.deflections
        own = np.einsum("ij,ij->j", reference.vectors, segment.stiffness @ reference.vectors)
        slope = 2 * reference.vectors.T @ strained + forces @ (reference.deflections.T @ strained)
        energies[:, at] = reference.segment_factors[at] * (own + (slope * forces).sum(axis=2))
    return energies
