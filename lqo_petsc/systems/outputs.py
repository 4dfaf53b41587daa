"""Quadratic outputs whose M would be dense, as matrices that only multiply.

Each function is collective, on the communicator of its first argument if that is a PETSc object,
else on `comm`, else on the world. It must be that of the system. The row layout may be any.
"""

from __future__ import annotations

import copy
import numbers
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..arrays import Array, positive_number, whole_number
from ..errors import InputError
from ..parallel import intake, matrices
from ..parallel.operators import BlockMap, Operator, map_columns, shell
from ..parallel.petsc import PETSc, SLEPc
from ..parallel.team import Team


def sensor_mean_square(H: Any, *, comm: Any = None) -> PETSc.Mat:
    """M = HᵀH / k, for the mean square of k sensor readings H x. Its root is their RMS.

    H is k × n: dense, sparse or a PETSc Mat. A vector is one sensor, and a BV holds Hᵀ.

    Args:
        H: The readings, a row for each sensor.
        comm: The ranks that hold the model, if H is no PETSc object.

    Returns:
        An n × n Mat that only multiplies. Collective.

    Raises:
        InputError: H is no matrix, or a shell without multTranspose.

    Example:
        >>> M = lqo.sensor_mean_square(np.eye(2, 5))
        >>> M.getSize()
        (5, 5)
    """
    team = intake.team_of(H, comm)
    with team.public_call():
        H, shape = intake.inspect(team, H, "H")
        if 0 in shape or not 1 <= len(shape) <= 2:
            raise InputError(f"H must be a matrix with a row for each sensor, not of shape {shape}")
        if len(shape) == 1 or isinstance(H, SLEPc.BV):
            Ht = intake.tall(team, H, "H", _split(team, H, shape[0]))
            return _symmetric(team, len(Ht), lambda X: Ht @ team.dot(Ht, X) / Ht.shape[1])
        columns = np.diff(_split(team, H, shape[1]))[team.rank]
        if isinstance(H, PETSc.Mat) and not matrices.is_explicit(H):
            if not intake.can_transpose(team, H):
                raise InputError("a shell matrix H needs multTranspose")
            sensors = copy.copy(H)  # a handle of our own, which outlives the caller's destroy()
        else:
            rows = intake.rows_of(team, H, "H", matrices.even_bounds(shape[0], team.size))
            sensors = matrices.from_local_rows(team, rows, columns)

        def product(X: Array) -> Array:
            readings = map_columns(team, sensors, sensors.mult, X) / shape[0]
            return map_columns(team, sensors, sensors.multTranspose, readings, transpose=True)

        return _symmetric(team, columns, product)


def variance(n: Any, weights: Any = None, *, comm: Any = None) -> PETSc.Mat:
    """M = diag(w) − wwᵀ, for the variance Σ wᵢ(xᵢ − x̄)² about the mean x̄ = Σ wᵢxᵢ.

    Args:
        n: The number of states, or a matrix or vector with that many rows.
        weights: Such as cell volumes. They are scaled to sum to one. By default they are equal.
        comm: The ranks that hold the model, if no argument is a PETSc object.

    Returns:
        An n × n Mat that only multiplies. Collective.

    Raises:
        InputError: A weight is negative, all are zero, or they are not n.

    Example:
        >>> lqo.LQOSystem(-np.eye(3), np.ones(3), M=lqo.variance(3, [1, 2, 1])).p
        1
    """
    team = intake.team_of(n if isinstance(n, intake.PETSC_TYPES) else weights, comm)
    with team.public_call():
        intake.refuse_wrapper(n, "n")
        if isinstance(n, intake.PETSC_TYPES) or sp.issparse(n) or np.ndim(n):
            n, shape = intake.inspect(team, n, "n")
            bounds = _split(team, n, whole_number(shape[0], "n", 1))
        else:
            bounds = _split(team, weights, whole_number(n, "n", 1, matrices.INDEX_LIMIT))
        w = _weights(team, weights, "weights", bounds)
        w /= team.sum(w.sum())
        return _symmetric(team, len(w), lambda X: w * (X - team.dot(w, X)))


def distance_to(target: Any, weight: Any = None, *, comm: Any = None) -> dict[str, Any]:
    """C, M and offset for y = (x − target)ᵀW (x − target), as in LQOSystem(A, B, **result).

    Args:
        target: A vector of n states.
        weight: W, as a number, its diagonal, or a matrix such as the mass matrix. By default I.
        comm: The ranks that hold the model, if no argument is a PETSc object.

    Returns:
        The keywords C, M and offset. Collective.

    Raises:
        InputError: The shapes do not match, or a weight is negative.

    Example:
        >>> lqo.distance_to([3.0, 4.0])["offset"]
        25.0
    """
    team = intake.team_of(target if isinstance(target, intake.PETSC_TYPES) else weight, comm)
    with team.public_call():
        target, shape = intake.inspect(team, target, "target")
        n = max(shape, default=0)
        if not n or np.prod(shape) != n:
            raise InputError(f"target must be a vector, but has shape {shape}")
        bounds = _split(team, weight if isinstance(weight, PETSc.Mat) else target, n)
        x = intake.tall(team, target, "target", bounds)
        if weight is None or isinstance(weight, numbers.Real):
            scale = 1.0 if weight is None else positive_number(weight, "weight")
            M = matrices.identity(team, len(x), scale)
        elif intake.inspect(team, weight, "weight")[1] == (n, n):
            M = intake.quadratic_form(team, weight, "weight", bounds)
        else:
            w, own = _weights(team, weight, "weight", bounds)[:, 0], np.arange(len(x))
            diagonal = sp.csr_matrix((w, (own, own + bounds[team.rank])), shape=(len(x), n))
            M = matrices.from_local_rows(team, diagonal)
        Wx = Operator(team, M, "weight").symmetrized(x)
        offset = float(team.dot(x, Wx)[0, 0])
        C = M.createVecLeft()
        C.array[:] = -2 * Wx[:, 0]
        return {"C": C, "M": M, "offset": offset}


def _split(team: Team, like: Any, n: int) -> Array:
    """The row layout of `like`, so that products move no data, or else an even layout of n."""
    if isinstance(like, PETSc.Mat) and like and like.getSize()[1] == n:
        return matrices.bounds_of(team, like.getLocalSize()[1])
    if isinstance(like, PETSc.Vec) and like and like.getSize() == n:
        return matrices.bounds_of(team, like.getLocalSize())
    return matrices.even_bounds(n, team.size)


def _weights(team: Team, weights: Any, name: str, bounds: Array) -> Array:
    """This rank's rows of a column of weights."""
    if weights is None:
        return np.ones((np.diff(bounds)[team.rank], 1))
    w = intake.tall(team, weights, name, bounds)
    if w.shape[1] != 1:
        raise InputError(f"{name} must be a vector, but has {w.shape[1]} columns")
    if not team.all(w >= 0) or team.all(w == 0):
        raise InputError(f"{name} must not be negative, nor all zero")
    return w


def _symmetric(team: Team, rows: int, product: BlockMap) -> PETSc.Mat:
    return shell(team, int(rows), product, product)
