"""A singular E. The state is x_s + N u, where x_s has only the finite poles."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NoReturn

import numpy as np

from ..arrays import Array
from ..errors import InputError
from ..norms.band import Band
from ..norms.norm import Norm
from ..parallel import matrices
from ..parallel.operators import term_sizes
from ..parallel.profile import Profile
from ..parallel.rows import scaled_rows
from ..parallel.tall import to_bv, to_vec
from ..solvers.linear import SolveError
from ..solvers.mass import MassSolver, SingularMass
from ..stability.examine import examine
from ..stability.spectrum import spectral_radius
from ..systems.full import LQOSystem
from ..systems.pencil import Pencil
from .constraints import Constraints, Polynomial, zeros_of
from .kept import CANCELLED, Sight, Split, sight_of
from .limit import Limit, limit_of
from .restatement import Request, Restatement

# The ratio of a second shift to the first. Comparing their results exposes rounding errors.
TWIN_SHIFT = 1.7
# Safety factor: uncertainty = TWIN_MARGIN · the relative difference between the two results.
TWIN_MARGIN = 30.0
# The multipliers count as doing no work if that work is under this fraction of its terms. The
# constraints then act through their own transpose.
NO_WORK = 1e4 * CANCELLED
BAND = "It can be reduced in a band of frequencies: give --band LOW,HIGH (in Python, band=)"


@dataclass(frozen=True)
class AlgebraicPart:
    """This rank's rows of the input of x_s and of N, with what the outputs see of N.

    `index` is None where it is only known to be 1 or 2. `differentiates` says whether a part of
    the state, which no output sees, follows the input's rate of change.
    """

    index: int | None
    B: Array
    N: Array
    sight: Sight
    uncertainty: float
    differentiates: bool


class FiniteMass(MassSolver):
    """E as a regular matrix, from the states of the finite poles to their forces."""

    def __init__(self, pencil: Pencil, space: Constraints | Limit, definite: bool) -> None:
        super().__init__(pencil.E, pencil.rows, pencil.profile)
        self.space = space
        vars(self)["definite"] = definite

    def solve(self, W: Array) -> Array:
        return self.space.inverse(W)

    @cached_property
    def _diagonal(self) -> Array | float | None:
        diagonal = np.asarray(self.metric.diagonal())
        return np.where(diagonal == 0, np.inf, diagonal)

    def rough_inverse(self, F: Array) -> Array:
        space = self.space
        if not self.definite or not isinstance(space, Constraints):
            return super().rough_inverse(F)
        if self.team.all(F * space.zeros.columns == 0):
            return super().rough_inverse(F)
        return space.completed(super().rough_inverse(space.through_others(F)))


class InBandTerms(Restatement):
    """Marks a band's norm for feedthrough terms, which are then fitted and not kept exactly."""

    def norm(self, norm: Norm) -> Norm:
        return replace(norm, instant=True) if isinstance(norm, Band) else norm


def finite_space(pencil: Pencil) -> Constraints | Limit | None:
    """The subspace of the finite poles, or None for a regular E. Collective.

    An index above 2 is refused.
    """
    if (zeros := zeros_of(pencil)) is not None:
        if pencil.team.all(zeros.rows):
            raise InputError(f"{mass_name(pencil)} is zero, so the model has no dynamics to reduce")
        with suppress(SolveError):
            return Constraints(pencil, zeros)
    else:
        with suppress(SingularMass):
            _ = pencil.mass.definite
            return None
    return limit_of(pencil) or _refuse_index(pencil)


def mass_name(pencil: Pencil) -> str:
    return "the mass matrix" if pencil.system.structure.degree == 2 else "E"


def _refuse_index(pencil: Pencil) -> NoReturn:
    raise InputError(
        f"{mass_name(pencil)} is singular, and the model has no unique solution, or an index "
        "above 2, as with a constraint on positions, or rounding hides its algebraic part. "
        f"{BAND}. If a pressure or a potential is "
        "fixed only up to a constant, hold one of its unknowns"
    )


def _split(pencil: Pencil, space: Constraints | Limit) -> Polynomial:
    try:
        return space.split(pencil.B, denoised=True)
    except SolveError:
        _refuse_index(pencil)


def part_of(pencil: Pencil, space: Constraints | Limit) -> AlgebraicPart:
    """Split off the algebraic part. Refuse an output that grows with frequency. Collective."""
    rate, N, N1 = _split(pencil, space)
    twins: list[Any] = [None, None]
    team, uncertainty = pencil.team, 0.0
    if isinstance(space, Limit):
        other, *twins = _split(pencil, Limit(pencil, TWIN_SHIFT * space.shift))
        pencil.solves.release(TWIN_SHIFT * space.shift)
        change = team.norm(pencil.E(rate - other)) / (team.norm(pencil.E(rate)) or 1.0)
        uncertainty = TWIN_MARGIN * change
    if not sight_of(pencil, N1, twins[1]).blind:
        raise InputError(
            f"{mass_name(pencil)} is singular, and the output follows the input's rate of change. "
            f"So it grows with the frequency, and has no H2 norm. {BAND}"
        )
    # Without an algebraic input, B stays exactly as it is.
    B = pencil.B if pencil.team.all(N == 0) else pencil.E(space.split(pencil.B).rate)
    return AlgebraicPart(
        space.index, B, N, sight_of(pencil, N, twins[0]), uncertainty, not team.all(N1 == 0)
    )


def algebraic_part(system: LQOSystem, profile: Profile) -> AlgebraicPart | None:
    """The algebraic part of a system, or None for a regular E. Collective."""
    with system.team.scope() as keep:
        pencil = keep(Pencil(system, profile))
        space = finite_space(pencil)
        return None if space is None else part_of(pencil, space)


def sees_algebraic_part(pencil: Pencil) -> bool:
    """Whether an output is known to follow the input at once. Collective."""
    team, zeros = pencil.team, zeros_of(pencil)
    if zeros is None:
        return False
    if team.all(pencil.B * zeros.constraints == 0):
        anything = team.random(pencil.rows, 1, seed=18) * zeros.columns
        undriven = team.all(~zeros.constraints) and team.all(pencil.B * zeros.rows == 0)
        if sight_of(pencil, anything).blind or (undriven and team.all(zeros.rows == zeros.columns)):
            return False
    with suppress(SolveError), team.scope() as keep:
        space = Constraints(keep(Pencil(pencil.system, pencil.profile)), zeros)
        return not sight_of(pencil, space.split(pencil.B, denoised=True).N).blind
    return False


def without_algebraic(pencil: Pencil, request: Request) -> Restatement | None:
    """Split off the algebraic part of a model with a singular E. Collective.

    A band with an upper end needs no regular E, so there nothing is split off.
    """
    if request.top:
        return InBandTerms(pencil.system) if sees_algebraic_part(pencil) else None
    if (space := finite_space(pencil)) is None:
        return None
    part, name = part_of(pencil, space), mass_name(pencil)
    found = Split(confined(pencil, space), part.B, part.N, part.sight, None)
    found.uncertainty = part.uncertainty
    found.changes_response = not pencil.team.all(part.N == 0)
    pencil.team.tell(f"{name} is singular: the model has the index {part.index or '1 or 2'}")
    if not part.sight.blind:
        found.notes.append(
            f"{name} is singular, and the output follows the input at once. That part is kept "
            "exactly, and the error is that of the dynamic rest"
        )
    return found


def confined(pencil: Pencil, space: Constraints | Limit) -> Pencil:
    """The pencil on the states of its finite poles, with its facts. Collective."""
    definite, facts = False, dict[str, Any]()
    if isinstance(space, Constraints) and pencil.E.symmetric:
        with pencil.team.scope() as keep:
            twin = keep(Pencil(keep(_regular_twin(pencil, space)), pencil.profile))
            with suppress(SingularMass):
                definite = twin.mass.definite
            if definite and _ideal(pencil, space) and _may_dissipate(twin):
                known = examine(twin).facts
                facts = dict(vars(known)) if known.dissipative else {}
    inner = pencil.within(space, FiniteMass(pencil, space, definite))
    facts["definite"] = facts.get("definite", False) and space.index == 1
    facts["symmetric"] = pencil.A.symmetric and pencil.E.symmetric
    if "fastest_rate" not in facts:
        facts["fastest_rate"] = spectral_radius(inner)
    return inner.knowing(**facts | {"mass_definite": definite})


def _may_dissipate(twin: Pencil) -> bool:
    return twin.team.all(np.asarray(twin.A.diagonal()) < 0)


def _regular_twin(pencil: Pencil, space: Constraints) -> LQOSystem:
    """A regular model, with a mass on each algebraic unknown and the multipliers decoupled.

    If that model dissipates energy, so do the states that meet the constraints.
    """
    team, loose = pencil.team, space.zeros.constraints[:, 0]
    diagonal, masses = np.abs(np.asarray(pencil.A.diagonal())), np.asarray(pencil.E.diagonal())
    moving = space.deciding & (masses != 0)
    rate = team.max((diagonal[moving] / np.abs(masses[moving])).max(initial=0.0)) or 1.0
    diagonal = np.where(diagonal > 0, diagonal, 1.0)
    with team.scope() as keep:
        unit = matrices.local_rows(keep(matrices.identity(team, pencil.rows)))
        team.check()
        A, kept = keep(pencil.system.A.copy()), keep(to_vec(team, 1.0 * ~loose))
        A.diagonalScale(kept, kept)
        rows = matrices.local_rows(A) - scaled_rows(loose * diagonal, unit)
        rows.eliminate_zeros()
        added = scaled_rows(space.zeros.columns[:, 0] * diagonal / rate, unit)
        A = keep(matrices.from_local_rows(team, rows))
        E = keep(matrices.from_local_rows(team, matrices.local_rows(pencil.system.E) + added))
        sides = keep(to_bv(team, np.ones((pencil.rows, 1))))
        return LQOSystem(A, sides, sides, E=E)


def _ideal(pencil: Pencil, space: Constraints) -> bool:
    """Whether the multipliers do no work on the states that meet the constraints."""
    team, multipliers, A = pencil.team, space.zeros.constraints, pencil.A
    if team.all(~multipliers) or A.symmetric:
        return True
    x = space.completed(space.split(pencil.E(team.random(pencil.rows, 1, seed=19))).rate)

    def work(X: Array) -> Array:
        return A(X, transpose=True) * multipliers

    return team.norm(work(x)) <= NO_WORK * team.norm(term_sizes(team, work, x))
