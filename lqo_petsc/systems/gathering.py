"""A small model as dense matrices."""

from __future__ import annotations

import numpy as np
import scipy.linalg as la

from ..arrays import Array
from ..dense.realization import Realization, balance
from ..errors import InputError
from ..parallel.operators import Operator
from .pencil import Pencil

# A tall block of this many rows costs as much as dense work on its columns.
MANY_ROWS = 20_000


def dense_size(pencil: Pencil) -> int:
    """The size of a dense problem that costs as much as `gather_model`. Collective."""
    n, deciding = pencil.system.n, pencil.space.deciding
    count = n if deciding is None else int(pencil.team.sum(deciding.sum()))
    return count if deciding is None else max(count, n * count // MANY_ROWS)


def gather_model(pencil: Pencil) -> tuple[Realization, Array]:
    """The whole of a small model with E = I, on every rank, and this rank's rows of its states."""
    if not pencil.space.whole:
        return _confined(pencil)
    team, n, unit = pencil.team, pencil.system.n, pencil.unit_columns()

    def whole(rows: Array) -> Array:
        return np.vstack(team.gather(rows))

    def entries(K: Operator | None) -> Array:
        return np.zeros((n, n)) if K is None else whole(K(unit))

    A, B, E = entries(pencil.A), whole(pencil.B), entries(pencil.E)
    M = np.array([entries(K) for K in pencil.M])
    if pencil.E.mat is not None:
        # Pivoting is fooled by equations in different units, unless they are scaled first.
        units = np.abs(E).max(axis=1, keepdims=True)
        A, B = np.hsplit(la.lu_solve(la.lu_factor(E / units), np.hstack([A, B]) / units), [n])
    return Realization(A, B, whole(pencil.Ct).T, (M + M.transpose(0, 2, 1)) / 2), unit


def _confined(pencil: Pencil) -> tuple[Realization, Array]:
    """`gather_model` for a pencil on a subspace.

    The states are a subset of the unknowns themselves, which keeps each at its own scale.
    """
    team, space = pencil.team, pencil.space
    deciding = np.ones(pencil.rows, bool) if space.deciding is None else space.deciding
    counts = np.cumsum([0, *team.gather(int(deciding.sum()))])
    unit = np.zeros((pencil.rows, counts[-1]), order="F")
    unit[deciding, np.arange(*counts[team.rank : team.rank + 2])] = 1

    def whole(X: Array) -> Array:
        return np.vstack(team.gather(X[deciding]))

    X = space.states(unit)
    projector = whole(X)
    rows, T = team.on_root(lambda: _independent(projector))
    X = np.asfortranarray(X @ T)
    A, B = (whole(pencil.mass.solve(W))[rows] for W in (pencil.A(X), pencil.B))
    M = np.array([np.zeros(A.shape) if K is None else team.dot(X, K(X)) for K in pencil.M])
    return Realization(A, B, team.dot(pencil.Ct, X), (M + M.transpose(0, 2, 1)) / 2), X


def _independent(projector: Array) -> tuple[Array, Array]:
    """Rows that decide a state in the projector's range, and T with (projector · T)[rows] = I."""
    rank = round(np.trace(projector))
    if rank == 0:
        raise InputError("no stable dynamics are left to reduce: all of the model is kept exactly")
    if rank == len(projector):
        return np.arange(rank), np.eye(rank)
    balanced, scale = balance(projector)
    columns = np.sort(la.qr(balanced, mode="r", pivoting=True)[1][:rank])
    rows = np.sort(la.qr(balanced[:, columns].T, mode="r", pivoting=True)[1][:rank])
    T = np.zeros((len(projector), rank))
    T[columns] = scale[columns, None] * np.linalg.inv(balanced[np.ix_(rows, columns)]) / scale[rows]
    return rows, T
