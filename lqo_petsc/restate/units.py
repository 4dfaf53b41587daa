"""Rows and columns in very different units, scaled by powers of two, which is exact."""

from __future__ import annotations

import numpy as np

from ..arrays import Array
from ..parallel import matrices
from ..parallel.operators import Operator
from ..parallel.profile import Profile
from ..parallel.rows import scaled_rows
from ..solvers.linear import SolveError
from ..solvers.symmetrizer import log_ratios, log_symmetrizer
from ..systems.full import LQOSystem
from .penalties import off_diagonal
from .restatement import Request
from .substitution import Maps, Substitution, can_substitute, diagonal_of, outer_matrices

# Units differ if the diagonal of E spans more than this ratio.
DIAGONAL_SPREAD = 1e8
# Units also differ if two mirrored entries K_ij and K_ji are more than this ratio apart.
ASYMMETRY = 1e3
# A change of units makes jumps in the row weights that symmetrize a matrix, whereas convection
# makes weights that grow from node to node. So the weights are rejected if their logarithms span
# more than this many times the largest jump.
MOST_JUMPS = 3
SCALING = "scaling the rows and columns"


def in_like_units(system: LQOSystem, request: Request, profile: Profile) -> Substitution | None:
    """Scale rows and columns, to bring E's diagonal near one and restore a hidden symmetry."""
    if not can_substitute(system) or SCALING in request.undone:
        return None
    team, (K, E) = system.team, outer_matrices(system)
    sizes = _sizes(system, K, E)
    if sizes is None:
        return None
    logs = np.log2(sizes)
    spread = team.max(logs.max(initial=-np.inf)) + team.max(-logs.min(initial=np.inf))
    weights = _row_weights(K if E.symmetric and _is_diagonal(E) else E, profile)
    if weights is None and spread <= np.log2(DIAGONAL_SPREAD):
        return None
    weights = np.zeros(len(logs)) if weights is None else weights
    columns = np.rint(-(logs + weights) / 2)
    rows = -columns if E.mat is None else columns + weights
    with team.scope() as keep:
        unit = matrices.local_rows(keep(matrices.identity(team, len(logs))))
    maps = Maps(*(scaled_rows(2.0**powers, unit) for powers in (rows, columns, -rows, -columns)))
    team.tell("the rows and columns differ widely in their units, and are scaled")
    return Substitution(system, maps, len(logs), SCALING)


def _sizes(system: LQOSystem, K: Operator, E: Operator) -> Array | None:
    """The diagonal of E. An unknown without mass gets the mass that gives it a usual rate.

    None if an unknown has neither a diagonal entry nor a link that acts both ways.
    """
    team = system.team
    masses, springs = (np.abs(diagonal_of(X, system)) for X in (E, K))
    if team.all(masses > 0):
        return masses
    if team.all(~(both := (masses > 0) & (springs > 0))):
        return None
    rate = team.geometric_mean(springs[both] / masses[both])
    sizes = np.where(masses > 0, masses, springs / rate)
    if team.all(sizes > 0):
        return sizes
    # A multiplier i oscillates with its neighbours j at the squared rate K_ij K_ji / (m_i m_j).
    _, columns, rows = off_diagonal(K, diagonal_of(K, system))
    with team.scope() as keep:
        links = Operator(team, keep(matrices.from_local_rows(team, abs(rows.multiply(columns)))))
        pull = links(1 / np.where(sizes > 0, sizes, np.inf)[:, None])[:, 0]
    sizes = np.where(sizes > 0, sizes, pull / rate**2)
    return sizes if team.all(sizes > 0) else None


def _is_diagonal(E: Operator) -> bool:
    if E.mat is None:
        return True
    x = E.team.random(E.mat.getLocalSize()[0], 1, seed=11)
    return E.team.all(E(x)[:, 0] == E.diagonal() * x[:, 0])


def _row_weights(K: Operator, profile: Profile) -> Array | None:
    """The powers of two on the rows that make K nearly symmetric, if it is far from that."""
    team = K.team
    if K.mat is None or K.symmetric:
        return None
    jump = team.max(np.abs(log_ratios(team, K.mat).data).max(initial=0.0))
    if jump <= np.log(ASYMMETRY):
        return None
    try:
        logs = log_symmetrizer(team, K.mat, profile)
    except SolveError:
        return None
    top = team.max(logs.max(initial=-np.inf))
    if top + team.max(-logs.min(initial=np.inf)) > MOST_JUMPS * jump:
        return None
    return np.rint((logs - top) / np.log(2))
