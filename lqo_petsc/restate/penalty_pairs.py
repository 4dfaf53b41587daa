"""Penalties in a vibration model that was written in first-order form.

There a penalty is off the diagonal. It joins a displacement and its velocity into an oscillator
that is far faster than the rest, and the two are condensed together.
"""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy.sparse as sp

from ..arrays import Array
from ..parallel import matrices
from ..parallel.operators import Operator
from ..parallel.profile import Profile
from ..parallel.rows import scaled_rows
from ..parallel.team import Team
from ..systems.full import LQOSystem, side_blocks
from .penalties import REMOVAL, Held, condensed, coupling_of, least_rate, off_diagonal
from .restatement import Request, Restatement
from .substitution import can_substitute, diagonal_of, outer_matrices

# The squared frequency of such a pair is at least this many times the usual one. No test of the
# pair's own transient is made, so this is higher than the gap of a second-order model.
GAP = 1e10
# The pair's coupling to the other unknowns, as in `coupling_of`, is at most this.
COUPLING = 1e-8


def without_penalty_pairs(
    system: LQOSystem, request: Request, profile: Profile
) -> Restatement | None:
    """Condense displacement–velocity pairs held by a penalty. None if none is. Collective."""
    plain = system.structure.degree == 1 and system.dt is None
    if not plain or not can_substitute(system) or REMOVAL in request.undone:
        return None
    team, (A, E) = system.team, outer_matrices(system)
    diagonal, masses = diagonal_of(A, system), np.abs(diagonal_of(E, system))
    if team.all(diagonal != 0):
        return None
    unit, columns, rows = off_diagonal(A, diagonal)
    over_mass = 1 / np.where(masses > 0, masses, np.inf)
    # Two states that drive each other with opposite signs oscillate.
    loops = sp.csr_matrix(-rows.multiply(columns).minimum(0))
    squares = _times(team, loops, over_mass) * over_mass
    # In a position's row, q' = v has one entry. The square of A leads from there to the forces.
    positions = (diagonal == 0) & (np.ravel((rows != 0).sum(axis=1)) == 1) & (masses > 0)
    usual = team.geometric_mean(squares[positions & (squares > 0)])
    held = positions & (squares >= GAP * max(usual, least_rate(system, request) ** 2))
    if usual == 0 or team.all(~held):
        return None
    stiffness = _stiffness(team, scaled_rows(1.0 * positions, rows), rows)
    coupling = coupling_of(team, *stiffness)[0]
    held &= (coupling > 0) & (coupling <= COUPLING)  # a mode of a modal model has no coupling
    if team.all(~held):
        return None
    partners = _partners(team, scaled_rows(1.0 * positions, rows))
    held |= _times(team, partners, 1.0 * held) > 0
    # For the pair [[0, a], [k, d]], the inverse is [[d, −a], [−k, 0]] / (−a k).
    within = sp.csr_matrix(rows.multiply(partners))
    product = np.ravel(within.multiply(columns).sum(axis=1))
    adjugate = scaled_rows(_times(team, partners, diagonal), unit) - within
    inverses = scaled_rows(-1 / np.where(product == 0, np.inf, product), adjugate)
    forces = side_blocks(system)[0]
    static, loads = -_times(team, inverses, forces), np.abs(_times(team, partners, forces))
    found = Held(
        held,
        scaled_rows(1.0 * held, inverses),
        rows,
        columns,
        may_stay=True,
        velocities=held & ~positions,
    )
    return condensed(system, found, static * positions[:, None], loads, request, profile)


def _times(team: Team, rows: Any, X: Array) -> Array:
    with team.scope() as keep:
        product = Operator(team, keep(matrices.from_local_rows(team, rows)))
        return product(X[:, None])[:, 0] if X.ndim == 1 else product(X)


def _partners(team: Team, rates: Any) -> sp.csr_matrix:
    """Ones that join each position with its velocity, in both directions."""
    pattern = sp.csr_matrix(1.0 * (rates != 0))
    with team.scope() as keep:
        both = keep(matrices.symmetric_part(team, keep(matrices.from_local_rows(team, pattern)), 2))
        return matrices.local_rows(both)


def _stiffness(team: Team, rates: Any, rows: Any) -> tuple[Any, Any, Array]:
    """The arguments of `coupling_of` for the stiffness, which is the product rates · rows."""
    with team.scope() as keep:
        first, second = (keep(matrices.from_local_rows(team, X)) for X in (rates, rows))
        product = Operator(team, keep(first.matMult(second)))
        diagonal = np.asarray(product.diagonal())
        _, columns, rows = off_diagonal(product, diagonal)
    return rows, columns, diagonal
