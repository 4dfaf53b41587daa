"""The linear and the quadratic transfer function."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from ..arrays import Array
from ..errors import ComputationError, InputError
from ..systems.reduced import ReducedModel, with_input_as_state
from .agreement import agreed, full_system


def transfer_function(model: Any, s: Any, s2: Any = None) -> Array:
    """H1(s) = C X(s) + D, or with `s2`, H2(s, s2)_k = X(s)ᵀM_k X(s2), for X(s) = (sE − A)⁻¹B.

    `s` and `s2` are complex numbers, or arrays that broadcast together. H1 has the shape
    (..., p, m) and H2 the shape (..., p, m, m). For a frequency ω, pass s = 1j·ω. In discrete time
    the argument is z, so pass exp(1j·ω·dt). A reduced model's terms in u add
    X(s)ᵀN_k + N_kᵀX(s2) + R_k to H2.

    For an LQOSystem this is collective, and takes one factorization for each distinct point.
    A ReducedModel needs no PETSc.

    Args:
        model: An LQOSystem, whose E may be singular, or a ReducedModel. It need not be stable.
        s, s2: The points.

    Returns:
        H1, or H2 if `s2` is given, as a complex array that is the same on every rank.

    Raises:
        InputError: A point is not a finite number.
        ComputationError: A point is a pole.

    Example:
        >>> lag = lqo.ReducedModel([[-1]], [1], [1])
        >>> complex(lqo.transfer_function(lag, 1j)[0, 0])
        (0.5-0.5j)
    """
    with _parts(model) as parts:
        points = parts.agree(_points(s, s2))
        if s2 is not None:
            return parts.total(_quadratic(parts, points))
        return parts.total(_linear(parts, points[0])) + parts.D


def both_on_diagonal(model: Any, s: Array) -> tuple[Array, Array]:
    """H1(s) and H2(s, s) for a vector s, from one factorization for each point."""
    with _parts(model) as parts:
        linear, quadratic = [], []
        for X in _solved(parts, parts.agree(s).tolist()):
            linear.append(parts.C @ X)
            quadratic.append(_forms(parts, X, X))
        return parts.total(np.array(linear)) + parts.D, parts.total(np.array(quadratic))


@dataclass
class _Parts:
    """A model's X(s), C and M on this rank's rows, and how to combine the ranks.

    `solve` takes up to `width` points of the upper half-plane at once.
    """

    solve: Callable[[list[complex]], list[Array]]
    C: Array
    M: Sequence[Callable[[Array], Array] | None]
    D: Array
    agree: Callable[[Array], Array] = lambda points: points
    total: Callable[[Array], Array] = lambda values: values
    width: int = 1


@contextmanager
def _parts(model: Any) -> Iterator[_Parts]:
    if isinstance(model, ReducedModel):
        C, M = with_input_as_state(model)
        forms = [partial(np.matmul, form) for form in M]
        yield _Parts(partial(_solve_small, model), C, forms, model.D)
        return
    system = full_system(model)
    from ..solvers.linear import SolveError
    from ..systems.second_order import require_viscous
    from .free_part import free_part

    team = system.team
    with team.public_call() as keep:
        require_viscous(system, "a transfer function")
        pencil = free_part(system, keep)[1]

        def solve(points: list[complex]) -> list[Array]:
            try:
                return pencil.solve_each(points, pencil.B)
            except SolveError as error:
                named = " or ".join(f"{z:g}" for z in points)
                raise SolveError(f"{error}. Is s = {named} a pole?") from error
            finally:
                pencil.release_all()

        products = [None if M is None else M.symmetrized for M in pencil.M]
        agree = partial(agreed, team, name="s")
        yield _Parts(solve, pencil.Ct.T, products, system.D, agree, team.sum, pencil.solves.width)


def _points(s: Any, s2: Any) -> Array:
    """The arguments, broadcast and stacked along a first axis."""
    given = []
    for name, value in [("s", s), *([] if s2 is None else [("s2", s2)])]:
        try:
            array = np.asarray(value)
        except ValueError as error:
            raise InputError(f"{name} is not an array of numbers: {error}") from error
        if array.dtype.kind not in "iufc" or not np.isfinite(array).all():
            raise InputError(f"{name} must be a finite complex number, or an array of them")
        given.append(array)
    try:
        return np.array(np.broadcast_arrays(*given), dtype=complex)
    except ValueError as error:
        shapes = " and ".join(str(array.shape) for array in given)
        raise InputError(f"s and s2 have the shapes {shapes}, which do not broadcast") from error


def _solve_small(rom: ReducedModel, points: list[complex]) -> list[Array]:
    """Return [X(s); I] for a reduced model, the layout that `with_input_as_state` expects."""
    (z,) = points
    try:
        X = np.linalg.solve(z * np.eye(rom.order) - rom.A, rom.B)
    except np.linalg.LinAlgError as error:
        raise ComputationError(f"s = {z:g} is a pole of the model") from error
    return [np.vstack([X, np.eye(rom.m)])]


def _solved(parts: _Parts, points: list[complex]) -> Iterator[Array]:
    """X at each point in turn. Groups of ranks share the points of a batch."""
    for first in range(0, len(points), parts.width):
        batch = points[first : first + parts.width]
        uppers = list(dict.fromkeys(map(_upper, batch)))
        known = dict(zip(uppers, parts.solve(uppers), strict=True))
        yield from (_at(known, z) for z in batch)


def _upper(z: complex) -> complex:
    """Reflect z into the upper half-plane, which is enough since X(conj z) = conj X(z)."""
    return complex(z.real, abs(z.imag))


def _at(known: dict[complex, Array], z: complex) -> Array:
    return known[_upper(z)].conj() if z.imag < 0 else known[_upper(z)]


def _linear(parts: _Parts, points: Array) -> Array:
    flat = np.ravel(points).tolist()
    distinct = list(dict.fromkeys(map(_upper, flat)))
    known = {z: parts.C @ X for z, X in zip(distinct, _solved(parts, distinct), strict=True)}
    values = np.array([_at(known, z) for z in flat], dtype=complex)
    return values.reshape(*np.shape(points), *parts.D.shape)


def _forms(parts: _Parts, left: Array, right: Array) -> Array:
    zero = np.zeros((left.shape[1],) * 2)
    return np.array([zero if M is None else left.T @ M(right) for M in parts.M])


def _quadratic(parts: _Parts, points: Array) -> Array:
    """Evaluate H2 at pairs of points, keeping each X(s) only from its first use to its last."""
    pairs = list(zip(*(np.ravel(side).tolist() for side in points), strict=True))
    p, m = parts.D.shape
    values = np.zeros((len(pairs), p, m, m), dtype=complex)
    last_use = {_upper(z): i for i, pair in enumerate(pairs) for z in pair}
    known: dict[complex, Array] = {}
    in_order_of_use = _solved(parts, list(last_use))
    for i, (left, right) in enumerate(pairs if any(parts.M) else []):
        needed = dict.fromkeys((_upper(left), _upper(right)))
        known.update({z: next(in_order_of_use) for z in needed if z not in known})
        values[i] = _forms(parts, _at(known, left), _at(known, right))
        for z in needed:
            if last_use[z] == i:
                del known[z]
    return values.reshape(*points.shape[1:], p, m, m)
