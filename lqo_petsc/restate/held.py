"""Held unknowns that an assembler has left in the matrices, each with an equation of its own."""

from __future__ import annotations

import numpy as np

from ..arrays import Array
from ..parallel.operators import Operator
from ..systems.full import LQOSystem, side_blocks
from .penalties import off_diagonal
from .restatement import Restatement
from .substitution import Maps, Substitution, can_substitute, diagonal_of, selection_of


def without_held(system: LQOSystem, *_: object) -> Restatement | None:
    """Remove unknowns held at zero by an equation with only a diagonal entry and no input.

    Collective.
    """
    if not can_substitute(system):
        return None
    team, degree = system.team, system.structure.degree
    parts = [Operator(team, K) for K in system.structure.matrices.values()]
    first = parts[0] if degree == 1 else parts[-1]  # A, or the stiffness
    diagonal = diagonal_of(first, system)
    x = 1 + np.abs(team.random(len(diagonal), 1, seed=13))
    if team.all(first(x)[:, 0] != diagonal * x[:, 0]):
        return None
    # For each matrix: which columns, and which rows, have nothing off the diagonal.
    alone = {K: _alone(K, diagonal_of(K, system)) for K in parts}
    in_column, in_row = np.all(list(alone.values()), axis=0)
    if team.all(in_row):
        return None  # these are the modes of a modal model
    has_entry = np.any([diagonal_of(K, system) != 0 for K in parts], axis=0)
    has_entry |= system.E is None
    driven = side_blocks(system)[0][degree - 1 :: degree].any(axis=1)
    held = in_row & ~driven & (has_entry | in_column)
    found = Restatement(system)
    if count := int(team.sum(held.sum())):
        selection = selection_of(team, ~held)
        found = Substitution(system, Maps(*[selection] * 4), int(np.sum(~held)))
        found.notes.append(
            f"{count} unknown{'s are' if count > 1 else ' is'} held at zero, with only a diagonal "
            f"entry and no input, and removed{_growth(system, parts, held)}. The basis keeps the "
            "model's numbering"
        )
    cleared = np.all(alone[first], axis=0)
    if count := _count_alike(system, diagonal, in_row & in_column & driven):
        found.notes.append(
            f"{count} unknown(s) look held, with only a diagonal entry, but the load still drives "
            "them, so they move and count in the outputs. If they are held, set B to zero there"
        )
    if count := _count_alike(system, diagonal, cleared & ~in_row):
        found.notes.append(
            f"{count} unknown(s) look held in {'A' if degree == 1 else 'the stiffness'}, but "
            "another matrix still couples them, so they move. If they are held, assemble every "
            "matrix with the boundary condition"
        )
    return found if found.notes else None


def _growth(system: LQOSystem, parts: list[Operator], held: Array) -> str:
    """The part of a note that tells of held unknowns with an unstable equation. Collective."""
    team, diagonals = system.team, [diagonal_of(K, system)[held] for K in parts]
    with np.errstate(divide="ignore", invalid="ignore"):
        if system.structure.degree == 1:
            poles = diagonals[0] / (1.0 if system.E is None else diagonals[1])
        else:
            mass, damping, stiffness = diagonals
            half, squares = damping / (2 * mass), stiffness / mass
            poles = np.where(
                mass, np.sqrt(half**2 - squares + 0j).real - half, -stiffness / damping
            )
    poles = poles[np.isfinite(poles)]
    growth, limit = (poles, 0.0) if system.dt is None else (np.abs(poles), 1.0)
    if not (count := int(team.sum(np.sum(growth > limit)))):
        return ""
    fastest = team.max(growth.max(initial=limit))
    pace = f"at the rate {fastest:.4g}" if system.dt is None else f"{fastest:.4g} times in a step"
    return f". If anything moved {count} of those, it would grow {pace}"


def _alone(K: Operator, diagonal: Array) -> list[Array]:
    return [np.ravel(abs(X).sum(axis=1)) == 0 for X in off_diagonal(K, diagonal)[1:]]


def _count_alike(system: LQOSystem, diagonal: Array, suspects: Array) -> int:
    """Count the suspects if they look held, and else return 0.

    An assembler gives all held unknowns one diagonal entry, most often 1, whereas the entries of
    modes differ.
    """
    team, sizes = system.team, np.abs(diagonal[suspects])
    count, largest = int(team.sum(len(sizes))), team.max(sizes.max(initial=0.0))
    typical = count > 1 or (largest == 1 and system.E is not None)
    return count if largest > 0 and team.all(sizes == largest) and typical else 0
