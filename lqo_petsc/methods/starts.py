"""The subspace that SRCG and PRCG search, and a stable point to start from."""

from __future__ import annotations

from contextlib import suppress
from typing import Any

import numpy as np
import scipy.linalg as la

from ..arrays import Array
from ..costs.input_normal import InputNormalCost
from ..dense.balancing import Balancing
from ..dense.equations import real_span
from ..dense.realization import Realization, input_normal_form
from ..errors import ComputationError, InputError
from ..parallel import intake
from ..parallel.tall import compress
from .method import Task
from .subspace import Subspace, dominant_states, rational_arnoldi

# The left directions (those of the adjoint equation) grow from at most this many columns for each
# output.
LEFT_COLUMNS = 3
# Their right-hand side is compressed by dropping directions under this fraction of the largest.
LEFT_ACCURACY = 1e-3
# Default dimension of the subspace = SPACE_FACTOR · order + SPACE_EXTRA.
SPACE_FACTOR = 5
# The constant term of that dimension.
SPACE_EXTRA = 10
# Every step works densely on the space, so it has no more dimensions than this.
LARGEST_SPACE = 3000
# The space holds this many balanced directions beyond twice the order.
BALANCED_EXTRA = 4
# Drop a new column if orthogonalization leaves less than this fraction of its norm.
NEARLY_KNOWN = 1e-8
# Drop a column of a user's start if orthogonalization leaves less than this fraction of its norm.
DEPENDENT_START = 1e-13


def search_space(
    task: Task, start: Any, size: int | None
) -> tuple[Subspace, list[Array], list[str]]:
    """A subspace with the starts and the dominant directions of F and G. Collective.

    Return the subspace, the orthonormal coordinates of the starts in it, and notes.
    """
    surrogate, pencil, r = task.surrogate, task.surrogate.pencil, task.order
    team, n, notes = pencil.team, pencil.system.n, []
    size = min(n, size or SPACE_FACTOR * r + SPACE_EXTRA)
    if not r <= size <= LARGEST_SPACE:
        raise InputError(f"subspace must be from the order {r} to {LARGEST_SPACE}, not {size}")
    space = Subspace(pencil, size)
    balanced = surrogate.lift(
        team.on_root(lambda: surrogate.target.balancing.basis(2 * r + BALANCED_EXTRA))
    )
    if start is None:
        starts = [balanced[:, :r], dominant_states(surrogate, r)]
    else:
        bounds = surrogate.system.A.getOwnershipRanges()
        given = intake.tall(team, getattr(start, "basis", start), "start", bounds)
        given = surrogate.restatement.restrict(given)
        if given.shape[1] < r:
            raise InputError(f"start has {given.shape[1]} columns, but the order is {r}")
        space.limit = r
        space.add(given[:, :r], drop=DEPENDENT_START)
        if not space.full:
            notes.append(f"start has only {space.V.count} independent columns: others were added")
            space.add(balanced[:, :r])
        starts, space.limit = [space.V.times(np.eye(space.V.count))], size
    for block in (*starts, balanced):
        space.add(block, drop=NEARLY_KNOWN)
    if size == n:
        space.add(pencil.space.states(pencil.unit_columns()), NEARLY_KNOWN)
    elif pencil.A.has_transpose and pencil.E.has_transpose:
        _add_left_directions(task, space, balanced[:, :r])
    coordinates = [space.coordinates(block) for block in starts]
    return space, team.on_root(lambda: [np.linalg.qr(block)[0] for block in coordinates]), notes


def _add_left_directions(task: Task, space: Subspace, X: Array) -> None:
    surrogate, pencil = task.surrogate, task.surrogate.pencil
    rom = pencil.team.on_root(lambda: surrogate.target.balancing.truncate(task.order))
    W = compress(pencil.team, pencil.adjoint_source(X, rom), LEFT_ACCURACY)
    W = W[:, : LEFT_COLUMNS * pencil.system.p]
    rates = pencil.team.on_root(lambda: np.abs(la.eigvals(rom.A)))
    shifts = [s for s in pencil.solves.live_shifts if s.imag == 0] or [complex(np.median(rates))]
    rational_arnoldi(space, pencil, shifts, W, transpose=True)


def stable_starts(
    full: Realization, space: Realization, starts: list[Array], modal: bool
) -> list[Array]:
    """The starts whose projections are stable. With `modal`, two from the spectrum are added."""
    order = starts[0].shape[1]
    if modal:
        with suppress(np.linalg.LinAlgError):  # a shift may meet a pole of the subspace
            starts = [*starts, _rational_start(full, space, order)]
        starts = [*starts, _modal_start(full, space, order)]
    stable = [V for V in starts if input_normal_form(space.project(V)) is not None]
    if stable:
        return stable
    cause = "A + Aᵀ is not negative definite, so a projection need not be stable"
    if not modal:
        raise InputError(f"the projection on start is unstable: {cause}. Leave start out")
    raise ComputationError(
        f"no stable projection of order {order} was found: {cause}. The method quotient has one"
    )


def _rational_start(full: Realization, space: Realization, order: int) -> Array:
    """A rational Krylov space, with real shifts spread over the poles of balanced truncation."""
    rom = Balancing(full).truncate(order)
    rates = np.abs(la.eigvals(rom.A))
    shifts = np.geomspace(rates.min(), rates.max(), order)
    # Each shift takes the input direction that drives one state of the truncation.
    columns = [
        np.linalg.solve(shift * np.eye(space.order) - space.A, space.B @ direction)
        for shift, direction in zip(shifts, rom.B, strict=True)
    ]
    return np.linalg.qr(np.column_stack(columns))[0]


def _modal_start(full: Realization, space: Realization, order: int) -> Array:
    """Stable eigenvectors, the most useful first. Projection on them keeps their eigenvalues."""
    values, vectors = la.eig(space.A)
    unit, ranked = full.unit(), []
    for value, vector in zip(values, vectors.T, strict=True):
        if value.real < 0 and value.imag >= 0:
            V = np.linalg.qr(real_span(value, vector))[0]
            if (normal := input_normal_form(space.project(V))) is not None:
                ranked.append((InputNormalCost(unit, normal[0][:2]).cost, V))
    chosen = np.zeros((space.order, 0))
    for _, V in sorted(ranked, key=lambda entry: entry[0]):
        if chosen.shape[1] + V.shape[1] <= order:
            chosen = np.hstack([chosen, V])
    count = chosen.shape[1]
    Q = np.linalg.qr(np.hstack([chosen, np.eye(space.order)]))[0]
    # The most damped directions of the rest fill up, and only add eigenvalues of their own.
    rest = Q[:, count:]
    damped = np.linalg.eigh(rest.T @ (space.A + space.A.T) @ rest)[1][:, : order - count]
    return np.hstack([Q[:, :count], rest @ damped])
