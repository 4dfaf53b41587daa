"""The slowest modes of a large model, by SLEPc's Krylov–Schur method with shift and invert."""

from __future__ import annotations

import numpy as np
import scipy.linalg as la

from ..arrays import Array
from ..dense.realization import Realization
from ..errors import ComputationError
from ..parallel.operators import BlockMap
from ..parallel.tall import Basis, times
from ..parallel.team import Team
from ..solvers.krylov_schur import Effort, largest_eigenvalues
from ..solvers.polynomial import Term
from ..surrogate.equations import Equations, SecondOrderEquations, Shift, equations_of
from ..surrogate.projection import Projection
from .displacements import DEPENDENT, low_rate, order_note
from .method import Outcome, Task

EFFORT = Effort(tolerance=1e-10, restarts=300, prefix="lqo_modal_")
# This many extra modes are computed, so that a repeated eigenvalue at the end is not cut.
SPARE = 3
# The shift of a first-order model, relative to the rate of the poles that matter.
NEAR_ORIGIN = 0.01
# An eigenvalue of the inverse under this fraction of the largest belongs to a pole at infinity.
INFINITE = 1e-14
# Poles whose sizes agree to this fraction are kept or dropped together.
SAME_SIZE = 1e-12


def dominant_space(team: Team, rows: int, inverse: BlockMap, count: int) -> Array:
    """This rank's rows of real columns that span the eigenvectors of the largest eigenvalues."""
    values, X = largest_eigenvalues(team, rows, inverse, count + SPARE, EFFORT)
    if len(values) < min(count, team.sum(rows)):
        raise ComputationError(f"SLEPc found only {len(values)} of the {count} lowest modes")
    return X[:, : int(np.sum(np.abs(values) > INFINITE * np.abs(values).max()))]


def lowest_modes(
    equations: SecondOrderEquations, count: int, shift: float, left: bool = False
) -> Array:
    """The right modes of the undamped model, or its `left` ones. Collective."""
    structure = equations.structure
    solves = equations.pencil.solves_of(
        [Term(1, 0, structure.stiffness), Term(1, 2, structure.mass)]
    )
    try:
        return dominant_space(
            equations.team,
            equations.rows,
            lambda X: equations.solve_by(solves, shift, structure.mass(X, left), left),
            count,
        )
    finally:
        solves.release(shift)


def slowest_poles(task: Task) -> Outcome:
    """Project a first-order model on its slowest right and left eigenvectors. Collective."""
    pencil, order = task.surrogate.pencil, task.order
    equations, team = equations_of(pencil), pencil.team
    shift = Shift(NEAR_ORIGIN * low_rate(task))
    projection = Projection(equations)
    projection.add(_invariant(equations, shift, order, transpose=False), DEPENDENT)
    V, W = projection.V, Basis(team, pencil.rows)
    if equations.symmetric:
        W = V
    else:
        W.absorb(_invariant(equations, shift, order, transpose=True), DEPENDENT)
    equations.solves.release(shift.rate)
    A, E = (np.hstack([W.dot(K(panel)) for panel in V.panels()]) for K in (pencil.A, pencil.E))
    B, (*_, C, M) = W.dot(pencil.B), projection.projected()
    inside = Realization(projection.operators()[0][0], B, C, M)
    rom, T = team.on_root(lambda: _truncated(A, E, inside, shift.rate, order))
    outcome = Outcome(rom, lambda: times(V.times(np.eye(V.count)), T))
    if rom.order != order:
        outcome.notes.append(order_note(task, rom.order, "a mode has two states"))
    return outcome


def _invariant(equations: Equations, shift: Shift, count: int, transpose: bool) -> Array:
    def inverse(X: Array) -> Array:
        return equations.solve(shift, equations.terms[1](X, transpose), transpose, slack=1.0)

    return dominant_space(equations.team, equations.rows, inverse, count)


def _truncated(
    A: Array, E: Array, sides: Realization, shift: float, order: int
) -> tuple[Realization, Array]:
    """Truncate the pair WᵀAV, WᵀEV to its slowest modes, and return the model and its basis.

    W and V may differ in their last modes, so both sides are cut alike.
    """
    left, values, right = la.svd(shift * E - A, full_matrices=False)
    inverse = right.T / values @ left.T
    F, b = inverse @ E, inverse @ sides.B
    sizes = np.sort(np.abs(la.eigvals(F)))[::-1]
    gaps = np.flatnonzero(np.append(sizes[1:] < sizes[:-1] * (1 - SAME_SIZE), True)) + 1
    count = gaps[gaps <= order].max(initial=gaps[0])
    cut = (sizes[count - 1] + sizes[count]) / 2 if count < len(sizes) else 0.0
    T, Q, count = la.schur(F, sort=lambda real, imaginary: np.hypot(real, imaginary) > cut)
    tests = Q[:, :count].T
    if count < len(T):
        tests = (
            tests
            + la.solve_sylvester(T[:count, :count], -T[count:, count:], T[:count, count:])
            @ Q[:, count:].T
        )
    rates = np.linalg.inv(T[:count, :count])
    rom = Realization(
        shift * np.eye(count) - rates, rates @ tests @ b, *sides.outputs(Q[:, :count])
    )
    return rom, Q[:, :count]
