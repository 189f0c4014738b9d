"""Take K, M and the constraints out of the model that OpenSees holds.

With penalties OpenSees keeps every freedom of every node. Assembled with neither stiffness nor mass, it then
leaves only C, the penalties of all supports, ties and rigid links. The motions that these allow, C u = 0,
are u = T q, whatever the script used.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import linalg, sparse

from spanwatch.core.arrays import IntArray
from spanwatch.core.errors import ModelError
from spanwatch.structure.linear import Sparse

_PENALTY = 2.0**-20  # nothing is solved with it, and a small one is taken off again without loss
_MOST_EQUATIONS = 5000  # OpenSees hands matrices over only as dense lists


@dataclass(frozen=True, eq=False)
class Extracted:
    """Matrices on all freedoms, in the order of the nodes' tags."""

    first_row: dict[int, int]  # by node
    stiffness: Sparse
    mass: Sparse
    constraints: Sparse


def extract(ops: Any) -> Extracted:
    nodes = sorted(ops.getNodeTags())
    counts = [len(ops.nodeDisp(node)) for node in nodes]
    if sum(counts) > _MOST_EQUATIONS:
        raise ModelError(
            f"a script may have {_MOST_EQUATIONS} freedoms, not {sum(counts)}; export its matrices"
        )
    constraints = _assemble(ops, nodes, 0.0, 0.0)
    stiffness = _assemble(ops, nodes, 0.0, 1.0) - constraints
    mass = _assemble(ops, nodes, 1.0, 0.0) - constraints
    if not (np.isfinite(stiffness.data).all() and np.isfinite(mass.data).all()):
        raise ModelError("the model's matrices hold values that are not finite")
    first_row = dict(zip(nodes, np.cumsum([0, *counts[:-1]]).tolist(), strict=True))
    return Extracted(first_row, (stiffness + stiffness.T) / 2, (mass + mass.T) / 2, constraints)


def _assemble(ops: Any, nodes: list[int], of_mass: float, of_stiffness: float) -> Sparse:
    ops.wipeAnalysis()
    ops.constraints("Penalty", _PENALTY, _PENALTY)
    ops.numberer("Plain")
    ops.system("FullGeneral")
    ops.algorithm("Linear")
    ops.integrator("GimmeMCK", of_mass, 0.0, of_stiffness)
    ops.analysis("Transient")
    ops.initialize()
    size = ops.systemSize()
    matrix = sparse.csr_array(np.reshape(ops.printA("-ret"), (size, size)))
    rows = np.concatenate([ops.nodeDOFs(node) for node in nodes]).astype(int)
    return matrix[rows][:, rows]


def admissible_motions(constraints: Sparse) -> tuple[Sparse, IntArray]:
    """Return T, whose columns span C u = 0, and the freedoms that serve as q."""
    size = constraints.shape[1]
    involved = np.unique(constraints.indices)
    if not len(involved):
        return sparse.eye_array(size, format="csr"), np.arange(size)
    triangle, order = linalg.qr(constraints[involved][:, involved].toarray(), mode="r", pivoting=True)
    rank = int((np.abs(triangle.diagonal()) > 1e-10 * abs(triangle[0, 0])).sum())
    followers, leaders = involved[order[:rank]], involved[order[rank:]]
    ties = -linalg.solve_triangular(triangle[:rank, :rank], triangle[:rank, rank:])
    row, column = np.nonzero(np.abs(ties) > 1e-12)
    kept = np.setdiff1d(np.arange(size), followers)
    tied = sparse.csr_array((ties[row, column], (followers[row], leaders[column])), shape=(size, size))
    return (sparse.eye_array(size, format="csr") + tied)[:, kept], kept
