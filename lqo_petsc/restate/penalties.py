"""Unknowns that a huge diagonal entry holds, as finite-element programs impose constraints.

They are condensed, x_h = K_hh⁻¹(B_h u − K_hf x_f), and not just struck out. So a moderate penalty
keeps its flexibility, and a sensor of the reaction force keeps its reading.

The rule rests on two figures that no choice of units changes: the rate K_ii / E_ii, and the
coupling K_ij K_ji / (K_ii K_jj). A light node has a high rate, and two nodes that a penalty ties
have two, but their coupling is near 1. So they stay in the model.
"""

from __future__ import annotations

from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from ..arrays import TINY, Array
from ..errors import InputError
from ..norms.sampled import sampled
from ..parallel import matrices
from ..parallel.operators import Operator
from ..parallel.petsc import PETSc
from ..parallel.profile import Profile
from ..parallel.rows import scaled_rows
from ..parallel.team import Team
from ..solvers.mass import MassSolver, SingularMass
from ..systems.full import LQOSystem, side_blocks
from ..systems.second_order import is_viscous
from .prescribed import SHAKEN_SUPPORT, Prescribed, rate_is_seen
from .reactions import with_reactions
from .restatement import Request, Restatement
from .substitution import (
    Maps,
    Substitution,
    can_substitute,
    diagonal_of,
    outer_matrices,
    selection_of,
)

# A penalty's rate is at least GAP times that of a usual unknown, and of a band's upper end. Its
# coupling is at most 1 / GAP. Condensing it changes the response by about 1 / GAP.
GAP = 1e6
# A penalty stays in the model if its unknown's share of the energy after an impulse, times (usual
# rate / its rate), is above this. Its fast transient would then count in the H2 norm.
TRANSIENT = 1e-12
# The counterpart of TRANSIENT for an uncoupled unknown, which may be a mode of a modal model. Here
# the share is also multiplied by how strongly the outputs see the unknown.
MODE = 1e-20
# The input prescribes the held unknowns if they take more than this share of its static work.
DRIVEN = 1e-4
# A load on the held unknowns reaches an output at once if it gives this share of the output.
FELT = 1e-6
REMOVAL = "removing the unknowns that seem held by a penalty"


def without_penalties(system: LQOSystem, request: Request, profile: Profile) -> Restatement | None:
    """Condense the unknowns that a penalty holds, or return None if there are none. Collective."""
    if not can_substitute(system) or REMOVAL in request.undone:
        return None
    with system.team.scope() as keep:
        K, E = outer_matrices(system)
        if system.dt is not None:  # the rates are those of the continuous image
            mass = E.mat or keep(matrices.identity(system.team, len(diagonal_of(K, system))))
            sums = (matrices.combine(K.team, [(1.0, K.mat), (sign, mass)]) for sign in (-1, 1))
            K, E = (Operator(K.team, keep(mat)) for mat in sums)
        return _condensation(system, K, E, request, profile)


def least_rate(system: LQOSystem, request: Request) -> float:
    """The top of a band, which a penalty's own pole must be far beyond. 0 if there is none."""
    if system.dt is not None:
        request = request._replace(norm=sampled(request.norm, system.dt))
    return request.top or 0.0


def _condensation(
    system: LQOSystem, K: Operator, E: Operator, request: Request, profile: Profile
) -> Restatement | None:
    team, degree, top = system.team, system.structure.degree, least_rate(system, request)
    # The diagonal of A is negative where that of a stiffness is positive.
    diagonal, sign, masses = diagonal_of(K, system), (-1) ** degree, abs(diagonal_of(E, system))
    rates = np.abs(diagonal) / np.maximum(masses, TINY * np.maximum(np.abs(diagonal), 1))
    slowest = -team.max(-rates[rates > 0].min(initial=np.inf))
    if not team.max(rates.max(initial=0.0)) / GAP >= slowest:
        return None
    unit, columns, rows = off_diagonal(K, diagonal)
    beside = np.maximum(*(np.ravel(abs(X).sum(axis=1)) for X in (rows, columns)))
    coupling, mutual = coupling_of(team, rows, columns, diagonal)
    # A one-way link has a coupling of zero, so there the entries themselves must be small.
    weak = (coupling <= 1 / GAP) & (mutual | (np.abs(diagonal) > GAP * beside))
    # The sign is that of a stable pole. An equation without a rate needs a link to be a penalty.
    stable = sign * diagonal * np.where(masses > 0, np.sign(diagonal_of(E, system)), 1) > 0
    held = weak & np.where(masses > 0, stable, coupling > 0)
    usual = team.geometric_mean(rates[~held & (masses > 0) & (rates > 0)])
    held &= (rates >= GAP * max(usual, top**degree)) & (usual > 0)
    if team.all(~held):
        return None
    forces = side_blocks(system)[0][degree - 1 :: degree]
    if system.dt is not None:  # a pole near −1 rings for long, so nothing may excite it
        held &= ~forces.any(axis=1)
    transient = _share_of_impulse(E, masses, forces, profile) * usual / np.maximum(rates, usual)
    is_mode = transient * _sight(system, masses, ~held) > MODE
    static = forces / np.where(diagonal == 0, np.inf, sign * diagonal)[:, None]
    # Where a spring prescribes a displacement, its ringing is no part of the structure's response.
    shaken = (degree == 2) & forces[:, _driven(team, forces * static, held)].any(axis=1)
    # A band that ends far under the penalty's pole does not see its transient.
    held &= np.where(beside > 0, (transient <= TRANSIENT) | (top > 0) | shaken, ~is_mode)
    if team.all(~held):
        return None
    inverse = scaled_rows(held / np.where(held, diagonal, 1), unit)
    moderate = not team.all(transient[held] <= TRANSIENT)
    return condensed(
        system,
        Held(held, inverse, rows, columns, moderate),
        static,
        np.abs(forces),
        request,
        profile,
    )


class Held(NamedTuple):
    """This rank's rows, for the unknowns that a penalty holds.

    Attributes:
        flags: Which unknowns those are.
        inverse: K_hh⁻¹, in the numbering of all unknowns.
        rows, columns: K and Kᵀ. Only the entries between a held and a free unknown are used.
        may_stay: Whether to leave them in the model, and not refuse it, if they cannot be removed.
        velocities: In a first-order form, which of the held unknowns are velocities.
    """

    flags: Array
    inverse: Any
    rows: Any
    columns: Any
    may_stay: bool
    velocities: Array | None = None


def condensed(
    system: LQOSystem, held: Held, static: Array, loads: Array, request: Request, profile: Profile
) -> Restatement | None:
    """The system without the held unknowns, or None if they must stay. Collective.

    Args:
        static: Each unknown's displacement under its own load, if its neighbours stood still.
        loads: The size of that load.
    """
    team, flags = system.team, held.flags
    selection, free = selection_of(team, ~flags), int(np.sum(~flags))
    with team.scope() as keep:
        S = keep(matrices.from_local_rows(team, selection, free))
        inverse = keep(matrices.from_local_rows(team, held.inverse))

        def in_free_unknowns(inverse: PETSc.Mat, K: Any) -> sp.csr_matrix:
            to_free = keep(keep(matrices.from_local_rows(team, K)).matMult(S))
            return selection - matrices.local_rows(keep(inverse.matMult(to_free)))

        left = in_free_unknowns(keep(inverse.transpose(PETSc.Mat())), held.columns)
        right = in_free_unknowns(inverse, held.rows)
    found = Substitution(system, Maps(left, right, selection, selection), free, REMOVAL)
    count = int(team.sum(flags.sum())) // (1 if held.velocities is None else 2)
    found.notes.append(
        f"{count} unknown{'s are' if count > 1 else ' is'} held by a penalty, and removed: "
        "the error is measured against the model without the penalty's own fast poles"
    )
    try:
        with team.guard():
            if system.dt is None and request.top is None:  # a band can take the penalty itself
                corrected = with_reactions(system, found, held.inverse, profile)
                found.changes_response, found.rest = corrected is not found.rest, corrected
            driven = _driven(team, loads * static, flags)
            felt = _felt(system, found, static, flags)
            if not (driven | felt).any():
                return found
            moved = flags & static[:, driven].any(axis=1)
            refused = driven.any() and rate_is_seen(system, found, held.velocities, moved)
            if refused and not held.may_stay:
                raise InputError(SHAKEN_SUPPORT)
            # Under a loss factor, the held unknowns follow the input out of phase.
            if refused or not is_viscous(system):
                found.destroy()
                return None
            values = static * flags[:, None] * (driven | felt)
            return Prescribed(system, found, values, driven, profile)
    except BaseException:
        found.destroy()
        raise


def off_diagonal(K: Operator, diagonal: Array) -> list[sp.csr_matrix]:
    """This rank's rows of the identity, and of Kᵀ and K without their diagonal."""
    assert K.mat is not None
    with K.team.scope() as keep:
        unit = matrices.local_rows(keep(matrices.identity(K.team, len(diagonal))))
        both = map(matrices.local_rows, (keep(K.mat.transpose(PETSc.Mat())), K.mat))
        return [unit, *(rows - scaled_rows(diagonal, unit) for rows in both)]


def coupling_of(team: Team, rows: Any, columns: Any, diagonal: Array) -> tuple[Array, Array]:
    """Σ_j |K_ij K_ji / (K_ii K_jj)| for each unknown, and whether all its links act both ways.

    `rows` and `columns` are this rank's rows of K and Kᵀ without the diagonal. Collective.
    """
    # An unknown without a diagonal entry counts as infinitely soft.
    sizes, both = np.abs(diagonal), abs(rows.multiply(columns)).tocsr()
    inverse = 1 / np.where(sizes > 0, sizes, np.inf)
    with team.scope() as keep:
        product = Operator(team, keep(matrices.from_local_rows(team, both)))
        soft, empty = product(np.column_stack([inverse, sizes == 0])).T
    links = [np.ravel((X != 0).sum(axis=1)) for X in (both, abs(rows) + abs(columns))]
    return np.where((empty > 0) | (sizes == 0), np.inf, soft * inverse), links[0] == links[1]


def _driven(team: Team, work: Array, held: Array) -> Array:
    """For each input, whether it prescribes the held unknowns, judged by each row's static work."""
    return team.sum(np.abs(work[held]).sum(axis=0)) > DRIVEN * team.sum(np.abs(work).sum(axis=0))


def _felt(system: LQOSystem, found: Substitution, static: Array, held: Array) -> Array:
    """For each input, whether an output sees the load on the held unknowns, as a reaction does.

    `static` is each unknown's displacement under its own load, if its neighbours stood still.
    """
    team, degree = system.team, system.structure.degree
    diagonals = [Operator(team, M).diagonal() for M in system.M if M is not None]
    roots = [np.sqrt(np.abs(diagonal)) for diagonal in diagonals if diagonal is not None]
    sensors = np.abs(np.column_stack([side_blocks(system)[1], *roots]))
    at_once = team.dot(sensors[::degree][held], np.abs(static[held]))
    # For the size of the whole output, every free unknown moves as far as the one that moves most.
    gains = team.sum(np.abs(found.sensors(sensors)).sum(axis=0))
    reach = team.max(np.abs(static[~held]).max(axis=0, initial=0.0))
    return np.any(at_once > FELT * np.outer(gains, reach), axis=0)


def _share_of_impulse(E: Operator, masses: Array, forces: Array, profile: Profile) -> Array:
    """Each unknown's share of the energy that an impulse leaves."""
    team = E.team
    start = forces / np.maximum(masses, TINY)[:, None] * (masses > 0)[:, None]
    if team.all(masses > 0):
        with suppress(SingularMass), team.scope() as keep:
            start = keep(MassSolver(E, len(masses), profile)).solve(forces)
    energy = masses * np.sum(start**2, axis=1)
    return energy / max(team.sum(energy.sum()), TINY)


def _sight(system: LQOSystem, masses: Array, usual: Array) -> Array:
    """How many times better an output sees each unknown's energy than that of any `usual` one."""
    team, sight = system.team, np.ones(len(masses))
    diagonals = [Operator(team, M).diagonal() for M in system.M if M is not None]
    weights = [np.abs(diagonal) for diagonal in diagonals if diagonal is not None]
    for seen in [*side_blocks(system)[1].T ** 2, *weights]:
        seen = seen.reshape(-1, system.structure.degree).sum(axis=1) / np.where(masses, masses, 1)
        best = max(
            team.max(seen[usual].max(initial=0.0)), team.max(seen.max(initial=TINY)) * MODE**2
        )
        sight = np.maximum(sight, seen / max(best, TINY))
    return sight
