"""Taking a caller's matrices, of any type and layout, without changing them."""

from __future__ import annotations

import copy
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..arrays import Array, real_matrix
from ..errors import InputError
from . import matrices
from .operators import BlockMap, Operator, map_columns, shell
from .petsc import MPI, PETSc, SLEPc
from .tall import from_bv
from .team import Team

PETSC_TYPES = (PETSc.Mat, PETSc.Vec, SLEPc.BV)


def team_of(first: Any, comm: Any) -> Team:
    """The ranks of `first` if it is a PETSc object, else those of `comm`, else the world."""
    return Team(first.getComm() if isinstance(first, PETSC_TYPES) and first else comm)


def inspect(team: Team, value: Any, name: str) -> tuple[Any, tuple[int, ...]]:
    """`value`, as float64 unless it is a PETSc object, and its shape."""
    if not isinstance(value, PETSC_TYPES):
        value = real_matrix(value, name)
        shape = value.shape
        entries = value.data if sp.issparse(value) else value
        sizes = team.gather((shape, float(np.abs(entries).sum())))
        if any(
            other[0] != shape or not np.isclose(other[1], sizes[0][1], 1e-6, 0) for other in sizes
        ):
            raise InputError(
                f"{name} differs between ranks: every rank passes the same whole array"
            )
        return value, shape
    if not value or (isinstance(value, PETSc.Mat) and not value.isAssembled()):
        raise InputError(f"{name} is destroyed or not assembled: call {name}.assemble() first")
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
        raise InputError(f"{name} must have entries that can be read, not type {value.getType()}")
    return sp.csr_matrix(real_matrix(rows, name))


def rows_of(team: Team, value: Any, name: str, bounds: Array) -> sp.csr_matrix:
    """This rank's rows of an inspected matrix or vector, in the split `bounds`."""
    if isinstance(value, PETSC_TYPES):
        return matrices.redistribute(team, _held_rows(team, value, name), bounds)
    rows = value[bounds[team.rank] : bounds[team.rank + 1]]
    return sp.csr_matrix(rows[:, None] if rows.ndim == 1 else rows)


def tall(team: Team, value: Any, name: str, bounds: Array, wide: bool = False) -> Array:
    """This rank's rows of an n × k block, or with `wide` of the transpose of a k × n one.

    The other orientation is accepted for a single vector, and for C, where n leaves no doubt.
    """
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
    elif isinstance(value, PETSc.Mat):
        rows = matrices.transposed_rows(team, _held_rows(team, value, name), bounds)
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
    return matrices.from_local_rows(team, rows_of(team, value, name, bounds))


def _wrap(team: Team, value: PETSc.Mat, name: str, bounds: Array) -> PETSc.Mat:
    mat = copy.copy(value)  # a handle of our own, which outlives the caller's destroy()
    left, right = (matrices.bounds_of(team, count) for count in mat.getLocalSize())
    rows = int(bounds[team.rank + 1] - bounds[team.rank])

    def move(X: Array, source: Array, target: Array) -> Array:
        if np.array_equal(source, target):
            return X
        return matrices.redistribute(team, sp.csr_matrix(X), target).toarray()

    def product(action: Callable[[Any, Any], None], into: Array, out_of: Array) -> BlockMap:
        def column(x: Any, y: Any) -> None:
            team.check()
            _unwrapping(action, x, y)

        transposed = action != mat.mult
        return lambda X: move(
            map_columns(team, mat, column, move(X, bounds, into), transposed), out_of, bounds
        )

    forward = product(mat.mult, right, left)
    backward = product(mat.multTranspose, left, right) if _transposes(team, mat) else None
    wrapped = shell(team, rows, forward, backward)
    if not team.all(np.isfinite(forward(team.random(rows, 1, seed=0)))):
        raise InputError(f"{name} contains NaN or infinity")
    return wrapped


def _unwrapping(action: Callable[[Any, Any], None], x: Any, y: Any) -> None:
    """Some petsc4py versions hide the exception of a Python shell behind a PETSc error."""
    try:
        action(x, y)
    except PETSc.Error as error:
        raise (error.__cause__ or error) from None


def _transposes(team: Team, mat: PETSc.Mat) -> bool:
    if mat.getType() == "python":
        return getattr(mat.getPythonContext(), "multTranspose", None) is not None
    with team.scope() as keep:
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
