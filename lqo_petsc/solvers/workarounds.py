"""Ways around faults of the solver packages."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from ..parallel.matrices import from_local_rows, local_rows
from ..parallel.petsc import PETSc
from ..parallel.team import Team

# Above this many rows MUMPS orders with PORD, whose time grows with the square of the number of
# connected components in the graph.
PORD_ROWS = 10_000
# Small components are linked into one if there are at least this many of them.
MANY_PARTS = 2000
# A component is small if it has at most this many unknowns.
SMALL_PART = 1000
# A matrix is converted to hypre's format, which saves a second copy, only if every rank has more
# rows than this. For fewer rows the copy does not matter.
COPY_ROWS = 10_000
# PETSc versions v with MISCOUNTING[0] ≤ v < MISCOUNTING[1] give one row too many to a rank that has
# no rows of a hypre matrix. Products with such a coarse grid fail or hang.
MISCOUNTING = (3, 20), (3, 23, 4)


def can_take_grids(team: Team, package: str) -> bool:
    """Whether the coarse grids of this multigrid package can be extracted intact."""
    first, mended = MISCOUNTING
    return package != "hypre" or team.size == 1 or not first <= PETSc.Sys.getVersion() < mended


def prepared(team: Team, package: str | None, mat: PETSc.Mat) -> PETSc.Mat:
    """`mat`, or a new matrix with the same values, ready for a package. Collective."""
    if package == "hypre" and team.all(mat.getLocalSize()[0] > COPY_ROWS):
        return mat.convert("hypre", out=PETSc.Mat())  # hypre would keep this beside the original
    if package == "superlu_dist":
        return _on_own_communicator(team, mat)
    return _linked(team, mat) if package == "mumps" and mat.getSize()[0] > PORD_ROWS else mat


def _linked(team: Team, mat: PETSc.Mat) -> PETSc.Mat:
    """Return `mat` with stored zeros that chain its small components, if it has many of them."""
    team.check()
    rows, (low, high) = local_rows(mat).tocoo(), mat.getOwnershipRange()
    inside = (rows.col >= low) & (rows.col < high)
    edges = (np.ones(inside.sum(), dtype=bool), (rows.row[inside], rows.col[inside] - low))
    _, labels = connected_components(sp.coo_matrix(edges, shape=(high - low,) * 2), directed=False)
    _, firsts, sizes = np.unique(labels, return_index=True, return_counts=True)
    apart = sizes <= SMALL_PART
    apart[labels[rows.row[~inside]]] = False
    if team.sum(apart.sum()) < MANY_PARTS:
        return mat
    ends = firsts[apart]
    i, j = np.r_[rows.row, ends[1:], ends[:-1]], np.r_[rows.col, ends[:-1] + low, ends[1:] + low]
    values = np.pad(rows.data, (0, len(i) - rows.nnz))
    return from_local_rows(team, sp.csr_matrix((values, (i, j)), shape=rows.shape))


def _on_own_communicator(team: Team, mat: PETSc.Mat) -> PETSc.Mat:
    """Copy `mat` to a communicator of its own, for one factorization by SuperLU_DIST.

    PETSc 3.18 keeps one process grid for each communicator, and frees it twice if two factors
    have existed at once.
    """
    team.check()
    own = team.comm.Dup()
    copy = PETSc.Mat().createAIJ(mat.getSizes(), csr=mat.getValuesCSR(), comm=own)
    copy.assemble()
    own.Free()  # the matrix holds PETSc's duplicate of it
    return copy
