"""Taking a caller's matrices, of any type and layout, without changing them."""

from __future__ import annotations

import copy
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..arrays import Array, real_matrix
from ..errors import InputError
from . import matrices
from .operators import Operator, shell, user_map
from .petsc import MPI, PETSc, SLEPc
from .tall import from_bv
from .team import Team, register_context

PETSC_TYPES = (PETSc.Mat, PETSc.Vec, SLEPc.BV)
# Two ranks are taken to hold the same array if its checksums agree to this relative tolerance.
SAME_SUM = 1e-9
# What to pass for the objects of finite-element libraries, by package and class.
PETSC_PARTS = {
    ("dolfinx", "Function"): "its Vec, f.x.petsc_vec (f.vector before DOLFINx 0.9)",
    ("dolfinx", "Vector"): "its Vec, b.petsc_vec, or that of dolfinx.fem.petsc.assemble_vector",
    ("dolfinx", "MatrixCSR"): "the Mat of dolfinx.fem.petsc.assemble_matrix, after its assemble()",
    ("dolfinx", "Form"): "the Mat or Vec that dolfinx.fem.petsc assembles from it",
    ("firedrake", "Function"): "its Vec, inside `with f.dat.vec_ro as vec`",
    ("firedrake", "Cofunction"): "its Vec, inside `with f.dat.vec_ro as vec`",
    ("firedrake", "Matrix"): "its Mat, A.petscmat",
    ("ufl", "Form"): "the Mat or Vec that is assembled from it",
}


def team_of(first: Any, comm: Any) -> Team:
    """The ranks of `first` if it is a PETSc object, else those of `comm`, else the world."""
    return Team(first.getComm() if isinstance(first, PETSC_TYPES) and first else comm)


def agree(team: Team, **arguments: Any) -> None:
    """Refuse arguments whose kinds differ between ranks: the ranks would take different paths."""
    first, *others = team.gather({name: _kind(value) for name, value in arguments.items()})
    for name in arguments:
        if any(other[name] != first[name] for other in others):
            raise InputError(f"{name} differs between ranks: every rank passes the same arguments")


def _kind(value: Any) -> Any:
    if isinstance(value, list | tuple) and not all(map(np.isscalar, value)):
        return [_kind(item) for item in value]
    if isinstance(value, PETSC_TYPES):
        return [isinstance(value, base) for base in PETSC_TYPES]
    return value if isinstance(value, str) else value is None


def refuse_wrapper(value: Any, name: str) -> None:
    """Refuse a finite-element library's object, naming the PETSc one to pass. Not collective."""
    for item in value if isinstance(value, list | tuple) else [value]:
        for kind in type(item).__mro__:
            package = kind.__module__.partition(".")[0]
            if part := PETSC_PARTS.get((package, kind.__name__.partition("_")[0])):
                raise InputError(f"{name} is a {kind.__name__} of {package}: pass {part}")


def inspect(team: Team, value: Any, name: str) -> tuple[Any, tuple[int, ...]]:
    """Validate `value`, and return it (as float64 unless it is a PETSc object) with its shape."""
    if not isinstance(value, PETSC_TYPES):
        refuse_wrapper(value, name)
        value = real_matrix(value, name)
        shape = value.shape
        entries = np.abs(value.data if sp.issparse(value) else value).ravel()
        # A checksum. The weights make it depend on the order of the entries, and keep it finite.
        sums = team.gather((shape, entries @ (np.linspace(0.5, 1, entries.size) / entries.size)))
        if any(other != shape or not np.isclose(x, sums[0][1], SAME_SUM, 0) for other, x in sums):
            raise InputError(
                f"{name} differs between ranks: every rank passes the same whole array"
            )
        return value, shape
    if not value:
        raise InputError(f"{name} is destroyed, or was never created")
    if not value.getType():
        raise InputError(f"{name} is not set up: it has no type yet")
    if isinstance(value, PETSc.Mat) and not value.isAssembled():
        raise InputError(f"{name} is not assembled: call its assemble() first")
    if MPI.Comm.Compare(value.getComm().tompi4py(), team.comm) not in (MPI.IDENT, MPI.CONGRUENT):
        raise InputError(f"{name} lives on another communicator than the rest of the system")
    if isinstance(value, SLEPc.BV):
        return value, (value.getSizes()[0][1], value.getSizes()[1])
    return value, (value.getSize(),) if isinstance(value, PETSc.Vec) else value.getSize()


def layout(team: Team, value: Any, name: str) -> Array:
    """The split of rows that a system takes from its first, square matrix."""
    value, shape = inspect(team, value, name)
    if len(shape) != 2 or shape[0] != shape[1] or shape[0] == 0:
        raise InputError(f"{name} must be a square matrix, but has shape {shape}")
    if isinstance(value, PETSc.Mat):
        return matrices.bounds_of(team, value.getLocalSize()[0])
    return matrices.even_bounds(shape[0], team.size)


def _held_rows(team: Team, value: Any, name: str) -> sp.csr_matrix:
    """This rank's rows of a PETSc object, in the layout that it has."""
    team.check()
    if isinstance(value, PETSc.Vec):
        rows = value.array_r[:, None]
    elif isinstance(value, SLEPc.BV):
        rows = from_bv(value)
    elif matrices.is_explicit(value):
        rows = matrices.local_rows(value)
    else:
        rows = _columns_of(team, value)
    return sp.csr_matrix(real_matrix(rows, name))


def _columns_of(team: Team, mat: PETSc.Mat, transpose: bool = False) -> Array:
    """Return this rank's rows of a tall matrix-free `mat`, or of a wide one's transpose."""
    held, count = mat.getSizes()[not transpose]
    unit = np.eye(held, count, k=matrices.bounds_of(team, held)[team.rank])
    return _product(team, mat, unit, transpose)


def rows_of(team: Team, value: Any, name: str, bounds: Array) -> sp.csr_matrix:
    """This rank's rows of an inspected matrix or vector, in the split `bounds`."""
    if isinstance(value, PETSC_TYPES):
        return matrices.redistribute(team, _held_rows(team, value, name), bounds)
    rows = value[bounds[team.rank] : bounds[team.rank + 1]]
    return sp.csr_matrix(rows[:, None] if rows.ndim == 1 else rows)


def tall(team: Team, value: Any, name: str, bounds: Array, wide: bool = False) -> Array:
    """This rank's rows of an n × k block, or with `wide` of the transpose of a k × n one.

    The other orientation is accepted for a single vector, and for C, where n leaves no doubt.
    A list of Vecs holds the k vectors.
    """
    if isinstance(value, list | tuple) and any(isinstance(item, PETSc.Vec) for item in value):
        parts = [tall(team, item, f"{name}[{j}]", bounds, wide) for j, item in enumerate(value)]
        return np.asfortranarray(np.hstack(parts))
    value, shape = inspect(team, value, name)
    n = bounds[-1]
    if 0 in shape or not 1 <= len(shape) <= 2:
        raise InputError(f"{name} must be a vector or matrix, but has shape {shape}")
    flip = len(shape) == 2 and shape[1] == n and (wide or (shape[0] == 1 and n > 1))
    if isinstance(value, SLEPc.BV):
        flip = False
    if not flip and shape[0] != n:
        needed = f"{n} columns" if wide else f"{n} rows"
        raise InputError(f"{name} has shape {shape}, but needs {needed}")
    if not flip:
        rows = rows_of(team, value, name, bounds)
    elif isinstance(value, PETSc.Mat) and matrices.is_explicit(value):
        rows = matrices.transposed_rows(team, _held_rows(team, value, name), bounds)
    elif isinstance(value, PETSc.Mat):
        if not can_transpose(team, value):
            raise InputError(f"a shell matrix {name} of shape {shape} needs multTranspose")
        held = real_matrix(_columns_of(team, value, transpose=True), name)
        rows = matrices.redistribute(team, sp.csr_matrix(held), bounds)
    else:
        rows = rows_of(team, value.T.tocsr() if sp.issparse(value) else value.T, name, bounds)
    return rows.toarray(order="F")


def square(team: Team, value: Any, name: str, bounds: Array) -> PETSc.Mat:
    """A new n × n matrix in the split `bounds`: an AIJ copy, or a shell that calls `value`."""
    value, shape = inspect(team, value, name)
    n = int(bounds[-1])
    if shape != (n, n):
        raise InputError(f"{name} has shape {shape}, but {(n, n)} is needed")
    if isinstance(value, PETSc.Mat) and not matrices.is_explicit(value):
        return _wrap(team, value, name, bounds)
    if isinstance(value, PETSc.Mat) and team.all(_is_plain(value, np.diff(bounds)[team.rank])):
        return value.copy()
    return matrices.from_local_rows(team, rows_of(team, value, name, bounds))


def _is_plain(mat: PETSc.Mat, rows: int) -> bool:
    """Whether `mat.copy()`, which is much faster, equals a matrix rebuilt from the entries."""
    return (
        mat.getType() in ("seqaij", "mpiaij")
        and np.isfinite(mat.norm(PETSc.NormType.FROBENIUS))  # the one collective step
        and mat.getLocalSize() == (rows, rows)
        and mat.getBlockSizes() == (1, 1)
        and not mat.isSymmetricKnown()[0]
    )


def _wrap(team: Team, value: PETSc.Mat, name: str, bounds: Array) -> PETSc.Mat:
    mat = copy.copy(value)  # a handle of our own, which outlives the caller's destroy()
    left, right = (matrices.bounds_of(team, count) for count in mat.getLocalSize())
    rows = int(bounds[team.rank + 1] - bounds[team.rank])

    def forward(X: Array) -> Array:
        Y = _product(team, mat, matrices.move_block(team, X, bounds, right))
        return matrices.move_block(team, Y, left, bounds)

    def backward(X: Array) -> Array:
        Y = _product(team, mat, matrices.move_block(team, X, bounds, left), transpose=True)
        return matrices.move_block(team, Y, right, bounds)

    register_context(forward)
    register_context(backward)
    if mat.getType() == "python":
        register_context(mat.getPythonContext())
    if not team.all(np.isfinite(forward(team.random(rows, 1, seed=0)))):
        raise InputError(f"{name} contains NaN or infinity")
    return shell(team, rows, forward, backward if can_transpose(team, mat) else None)


def _product(team: Team, mat: PETSc.Mat, X: Array, transpose: bool = False) -> Array:
    return user_map(team, mat, mat.multTranspose if transpose else mat.mult, transpose)(X)


def can_transpose(team: Team, mat: PETSc.Mat) -> bool:
    if mat.getType() == "python":
        return getattr(mat.getPythonContext(), "multTranspose", None) is not None
    with team.scope() as keep:
        team.check()
        x, y = map(keep, mat.createVecs())
        try:
            mat.multTranspose(y, x)
        except PETSc.Error:
            return False
    return True


def quadratic_form(team: Team, value: Any, name: str, bounds: Array) -> PETSc.Mat:
    """Like `square`, with an explicit matrix replaced by its symmetric part."""
    mat = square(team, value, name, bounds)
    operator = Operator(team, mat, name)
    if not operator.explicit or operator.symmetric:
        return mat
    with team.scope() as keep:
        return matrices.symmetric_part(team, keep(mat))
