"""Moving rows between SciPy and distributed PETSc AIJ matrices."""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy.sparse as sp

from ..arrays import Array, real_matrix
from ..errors import InputError
from .petsc import PETSc
from .team import Team
from .unbound import untransposed

# The largest index that this build of PETSc can hold.
INDEX_LIMIT = int(np.iinfo(PETSc.IntType).max)
# MPI counts the items of one exchange in 32 bits.
MOST_ITEMS = 2**31 - 1


def even_bounds(n: int, ranks: int) -> Array:
    """The first row of each rank, and n: the split that PETSc makes by default."""
    return np.concatenate([[0], np.cumsum(n // ranks + (np.arange(ranks) < n % ranks))])


def bounds_of(team: Team, local_rows: int) -> Array:
    """The first row of each rank, and the total, from each rank's count."""
    return np.concatenate([[0], np.cumsum(team.gather(local_rows))])


def is_explicit(mat: PETSc.Mat) -> bool:
    """Whether the entries can be read, as opposed to a matrix that only multiplies."""
    return _has_entries(mat, transposed=False)


def _has_entries(mat: PETSc.Mat, transposed: bool) -> bool:
    kind = mat.getType()
    if kind in ("transpose", "hermitiantranspose"):
        # PETSc cannot transpose an implicit transpose: it fails, or takes one product per column.
        return not transposed and _has_entries(untransposed(mat), transposed=True)
    if kind == "nest":
        rows, columns = mat.getNestSize()
        blocks = (mat.getNestSubMatrix(i, j) for i in range(rows) for j in range(columns))
        return all(_has_entries(block, transposed) for block in blocks if block)
    if kind in ("is", "hypre", "diagonal", "constantdiagonal"):
        return True
    return any(stem in kind for stem in ("aij", "dense", "sell")) and "maij" not in kind


def local_rows(mat: PETSc.Mat) -> sp.csr_matrix:
    """A copy of this rank's rows of an explicit matrix, with global columns. Collective."""
    shape = (mat.getLocalSize()[0], mat.getSize()[1])
    if mat.getType() in ("seqaij", "mpiaij", "seqdense", "mpidense"):
        pointers, columns, values = mat.getValuesCSR()
    else:
        converted = mat.convert("aij", out=PETSc.Mat())  # without `out`, it converts in place
        pointers, columns, values = converted.getValuesCSR()
        converted.destroy()
    rows = sp.csr_matrix((values, columns, pointers), shape=shape)
    if mat.getType() not in ("seqaij", "mpiaij"):
        rows.eliminate_zeros()  # the padding of dense and blocked storage
    return rows


def from_local_rows(
    team: Team, rows: Any, local_columns: int | None = None, taken: bool = False
) -> PETSc.Mat:
    """An AIJ matrix from each rank's rows. A square one has its columns split like its rows.

    With `taken`, the caller gives up `rows`, so the matrix may use their arrays without a copy.
    """
    rows = sp.csr_matrix(rows)
    rows.sum_duplicates()
    total = int(team.sum(rows.shape[0]))
    if max(total, rows.shape[1], rows.nnz) > INDEX_LIMIT:
        raise InputError(f"this PETSc counts rows, and one rank's entries, up to {INDEX_LIMIT}")
    if local_columns is None:
        local_columns = rows.shape[0] if total == rows.shape[1] else PETSc.DECIDE
    csr = (
        rows.indptr.astype(PETSc.IntType, copy=False),
        rows.indices.astype(PETSc.IntType, copy=False),
        rows.data.astype(float, copy=False),
    )
    size = ((rows.shape[0], total), (local_columns, rows.shape[1]))
    team.check()
    if taken and team.size == 1 and rows.nnz:
        mat = PETSc.Mat().createAIJWithArrays(size, csr, comm=team.comm)
    else:
        mat = PETSc.Mat().createAIJ(size, csr=csr, comm=team.comm)
    mat.assemble()
    return mat


def identity(team: Team, rows: int, scale: float = 1.0) -> PETSc.Mat:
    """`scale` times the identity, with `rows` rows on this rank."""
    bounds = bounds_of(team, rows)
    return from_local_rows(team, scale * unit_rows(bounds[team.rank], rows, bounds[-1]))


def unit_rows(first: int, rows: int, n: int) -> sp.csr_matrix:
    """Return consecutive rows of the n × n identity. SciPy's identity would allocate all n rows."""
    places = np.arange(rows + 1, dtype=np.int64)
    return sp.csr_matrix((np.ones(rows), first + places[:-1], places), shape=(rows, n))


def redistribute(team: Team, rows: sp.csr_matrix, bounds: Array) -> sp.csr_matrix:
    """Move consecutive rows, held in any split, to the split `bounds`."""
    held = bounds_of(team, rows.shape[0])
    if np.array_equal(held, bounds):
        return rows
    own = slice(team.rank, team.rank + 2)
    cuts = np.clip(bounds, *held[own]) - held[team.rank]
    arrivals = np.clip(held, *bounds[own]) - bounds[team.rank]
    lengths = _moved(team, np.diff(rows.indptr).astype(np.int64), cuts, arrivals)
    pointers = np.r_[0, np.cumsum(lengths)]
    if not team.all(max(rows.nnz, pointers[-1]) <= MOST_ITEMS):
        pieces = team.exchange([rows[cuts[i] : cuts[i + 1]] for i in range(team.size)])
        return sp.vstack(pieces, format="csr")
    kind = np.int32 if rows.shape[1] <= MOST_ITEMS else np.int64
    values, columns = (
        _moved(team, part, rows.indptr[cuts], pointers[arrivals])
        for part in (rows.data.astype(float, copy=False), rows.indices.astype(kind, copy=False))
    )
    return sp.csr_matrix((values, columns, pointers), shape=(len(lengths), rows.shape[1]))


def _moved(team: Team, items: Array, cuts: Array, arrivals: Array) -> Array:
    """Send items[cuts[i]:cuts[i + 1]] to rank i, and return what all ranks sent here.

    The items from rank i fill positions arrivals[i] to arrivals[i + 1] of the result.
    """
    items, received = np.ascontiguousarray(items), np.empty(arrivals[-1], dtype=items.dtype)
    team.check()
    team.comm.Alltoallv([items, np.diff(cuts)], [received, np.diff(arrivals)])
    return received


def move_block(team: Team, X: Array, source: Array, target: Array) -> Array:
    """Move the rows of a tall block from one split to another."""
    if np.array_equal(source, target):
        return X
    own = slice(team.rank, team.rank + 2)
    sent, received = np.diff(np.clip(target, *source[own])), np.diff(np.clip(source, *target[own]))
    X, Y = np.asfortranarray(X, dtype=float), np.empty((received.sum(), X.shape[1]), order="F")
    team.check()
    for j in range(X.shape[1]):
        team.comm.Alltoallv([X[:, j], sent], [Y[:, j], received])
    return Y


def transposed_rows(team: Team, rows: sp.csr_matrix, bounds: Array) -> sp.csr_matrix:
    """This rank's rows of the transpose, in the split `bounds`."""
    pieces = team.exchange([rows[:, bounds[i] : bounds[i + 1]] for i in range(team.size)])
    return sp.vstack(pieces, format="csr").T.tocsr()


def scatter(team: Team, matrix: Any, name: str) -> PETSc.Mat:
    """Distribute evenly a matrix that only rank 0 holds. The Mat may share `matrix`'s arrays."""
    with team.guard():
        if team.rank == 0:
            matrix = real_matrix(matrix, name)
            if matrix.ndim > 2:
                raise InputError(f"{name} has shape {matrix.shape}, but a matrix is needed")
            matrix = sp.csr_matrix(matrix)
        n, columns = team.broadcast(matrix.shape if team.rank == 0 else None)
        rows = matrix if team.rank == 0 else sp.csr_matrix((0, columns))
        rows = redistribute(team, rows, even_bounds(n, team.size))
        return from_local_rows(team, rows, taken=True)


def combine(team: Team, terms: list[tuple[float, PETSc.Mat]]) -> PETSc.Mat:
    """The new matrix Σ cᵢ Kᵢ, from AIJ matrices of one layout."""
    (factor, first), *rest = terms
    team.check()
    total = first.copy()
    total.scale(factor)
    for factor, mat in rest:
        if factor != 0:
            total.axpy(factor, mat, structure=PETSc.Mat.Structure.DIFFERENT_NONZERO_PATTERN)
    return total


def symmetric_part(team: Team, mat: PETSc.Mat, scale: float = 1.0) -> PETSc.Mat:
    """The new matrix scale · (K + Kᵀ)/2."""
    with team.scope() as keep:
        team.check()
        transpose = keep(mat.transpose(PETSc.Mat()))  # without the argument, it works in place
        return combine(team, [(scale / 2, mat), (scale / 2, transpose)])


def interleave(blocks: list[list[Any]]) -> sp.csr_matrix:
    """Assemble a 2 × 2 block matrix, with the rows and columns of its two halves interleaved."""
    parts = [
        sp.kron(block, sp.coo_matrix(([1.0], ([i], [j])), shape=(2, 2)), format="csr")
        for i, row in enumerate(blocks)
        for j, block in enumerate(row)
        if block is not None
    ]
    return sum(parts[1:], parts[0])
