"""Penalties in a vibration model that was written in first-order form.

There a penalty is off the diagonal. It joins a displacement and its velocity into an oscillator
that is far faster than the rest, and both are struck out.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from ..arrays import TINY, Array
from ..parallel import matrices
from ..parallel.operators import Operator
from ..parallel.profile import Profile
from ..parallel.rows import scaled_rows
from ..parallel.team import Team
from ..systems.full import LQOSystem, side_blocks
from .penalties import REMOVAL, coupling_of, least_rate, off_diagonal, removal_note
from .restatement import Request
from .substitution import (
    Maps,
    Substitution,
    can_substitute,
    diagonal_of,
    outer_matrices,
    selection_of,
)

# The squared frequency of such a pair is this many times that of any other. They are not condensed,
# so the model changes by the inverse of this.
GAP = 1e10
# Their coupling to the other unknowns, as in `coupling_of`, is at most this.
COUPLING = 1e-8
# A force on a held velocity is no load if it is under this multiple of the largest on the others.
LOAD = 1e3


def without_penalty_pairs(
    system: LQOSystem, request: Request, profile: Profile
) -> Substitution | None:
    """Collective."""
    plain = system.structure.degree == 1 and system.dt is None
    if not plain or not can_substitute(system) or REMOVAL in request.undone:
        return None
    team, (A, E) = system.team, outer_matrices(system)
    diagonal, masses = diagonal_of(A, system), np.abs(diagonal_of(E, system))
    if team.all(diagonal != 0) or not team.all(masses > 0):
        return None
    _, columns, rows = off_diagonal(A, diagonal)
    with team.scope() as keep:

        def spread(entries: Any, values: Array) -> Array:
            mat = keep(matrices.from_local_rows(team, entries))
            return Operator(team, mat)(values[:, None])[:, 0]

        loops = -rows.multiply(columns).minimum(0)
        squares = spread(loops, 1 / masses) / masses
        # The penalties of one model are of about one size.
        held = squares > team.max(squares.max(initial=0.0)) / np.sqrt(GAP)
        others = team.max(squares[~held].max(initial=0.0))
        least = GAP * max(others, least_rate(system, request) ** 2)
        if not team.all(squares[held] >= least) or others == 0:
            return None
        if not _weakly_coupled(team, scaled_rows(1 / masses, rows), diagonal == 0, held):
            return None
        # A mode of a modal model has its partner, and nothing else.
        coupled = spread(abs(rows) + abs(columns), 1.0 * ~held) > 0
    forces = np.abs(side_blocks(system)[0]).max(axis=1)
    loaded = forces[held] > LOAD * max(team.max(forces[~held].max(initial=0.0)), TINY)
    if team.all(~(held & coupled)) or not team.all(~loaded):
        return None
    selection = selection_of(team, ~held)
    found = Substitution(
        system, Maps(selection, selection, selection, selection), int(np.sum(~held)), REMOVAL
    )
    found.notes.append(removal_note(int(team.sum(held.sum())) // 2))
    return found


def _weakly_coupled(team: Team, rates: Any, positions: Array, held: Array) -> bool:
    """Whether the held oscillators hardly move their neighbours, unlike a light node or a tie.

    `rates` has this rank's rows of A over the masses, without the diagonal. Its square has
    −mass⁻¹·stiffness in the rows and columns of the `positions`.
    """
    with team.scope() as keep:
        first = keep(matrices.from_local_rows(team, scaled_rows(1.0 * positions, rates)))
        square = Operator(team, keep(first.matMult(keep(matrices.from_local_rows(team, rates)))))
        diagonal = np.asarray(square.diagonal())
        _, columns, rows = off_diagonal(square, diagonal)
    coupling = coupling_of(team, rows, columns, diagonal)[0]
    return team.all(coupling[held & positions] <= COUPLING)
