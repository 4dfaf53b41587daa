"""A model in discrete time, as the continuous one (A + E) x' = (A − E) x + √2 B u."""

from __future__ import annotations

import numpy as np

from ..arrays import Array
from ..dense.bilinear import to_continuous, to_discrete
from ..errors import InputError, UnstableError
from ..norms.norm import Norm
from ..norms.sampled import sampled
from ..parallel import matrices
from ..parallel.operators import shell
from ..parallel.petsc import PETSc
from ..parallel.tall import to_bv, to_vec
from ..solvers.mass import SingularMass
from ..stability.causes import outside_the_circle
from ..stability.spectrum import unstable
from ..systems.full import LQOSystem
from ..systems.pencil import Pencil
from ..systems.reduced import ReducedModel
from .algebraic import finite_space, part_of
from .constraints import Constraints
from .kept import Split, changed, sight_of
from .restatement import Mismatch, Request, Restatement


class Bilinear(Restatement):
    """The bilinear transform of a discrete-time model to continuous time.

    Algebraic equations stay as they are. `before` has split off their input.
    """

    changes_response = True

    def __init__(self, pencil: Pencil, before: Restatement, space: Constraints | None) -> None:
        super().__init__(before.rest)
        self.before, self.notes, system = self.keep(before), before.notes, before.rest
        self.has_direct_part = before.has_direct_part
        self.dt, self._space, team = pencil.system.dt, space, pencil.team
        with team.scope() as keep:
            A, E = (keep(_sum(pencil, sign)) for sign in (-1.0, 1.0))
            if space is not None:
                cleared = space.zeros.rows, _multipliers(pencil, space)
                E.diagonalScale(*(keep(to_vec(team, 1.0 * ~flags[:, 0])) for flags in cleared))
            B = keep(to_bv(team, np.sqrt(2) * pencil.on(system).B))
            rest = LQOSystem(A, B, system.C, list(system.M), E, D=system.D, offset=system.offset)
        self.rest = self.keep(rest)

    def joined(self, rom: ReducedModel) -> ReducedModel:
        A, B = to_discrete(rom.A, rom.B)
        return self.before.joined(changed(rom, A=A, B=B, dt=self.dt))

    def lift(self, X: Array) -> Array:
        return X if self._space is None else self._space.completed(X)

    def direct(self, N: Array | None) -> Array | None:
        return self.before.direct(None)

    def without_direct(self, rom: ReducedModel) -> ReducedModel:
        return self.before.without_direct(rom)

    def parted(self, rom: ReducedModel) -> ReducedModel:
        try:
            A, B = to_continuous(rom.A, rom.B)
        except np.linalg.LinAlgError:
            raise Mismatch("a pole at −1") from None
        return changed(rom, A=A, B=B, dt=None)

    def norm(self, norm: Norm) -> Norm:
        assert self.dt is not None
        return sampled(norm, self.dt)

    def pole(self, error: UnstableError) -> UnstableError:
        s = error.eigenvalue
        return outside_the_circle(-1 if np.isinf(s) else np.inf if s == 1 else (1 + s) / (1 - s))

    def pencil(self, whole: Pencil) -> Pencil:
        pencil = Pencil(self.rest, self.keep(whole).profile)
        try:
            _ = isinstance(self.before, Split) or pencil.mass.definite
        except SingularMass:
            pencil.destroy()
            raise unstable("A + E is singular", complex(np.inf), 1.0) from None
        return pencil


def _multipliers(pencil: Pencil, space: Constraints) -> Array:
    """Algebraic unknowns that are in no algebraic equation.

    In the transformed model they are (1 − s) times what they were, which `Bilinear.lift` undoes.
    """
    x = 1 + np.abs(pencil.team.random(pencil.rows, 1, seed=23))
    return space.zeros.columns & (pencil.A(x * space.zeros.rows, transpose=True) == 0)


def _sum(pencil: Pencil, sign: float) -> PETSc.Mat:
    """A + sign · E."""
    team, A, E = pencil.team, pencil.A, pencil.E
    if not pencil.explicit:

        def product(X: Array, transpose: bool = False) -> Array:
            return A(X, transpose) + sign * E(X, transpose)

        both_ways = A.has_transpose and E.has_transpose
        return shell(
            team, pencil.rows, product, (lambda X: product(X, True)) if both_ways else None
        )
    with team.scope() as keep:
        mass = E.mat or keep(matrices.identity(team, pencil.rows))
        return matrices.combine(team, [(1.0, A.mat), (sign, mass)])


def in_continuous_time(pencil: Pencil, request: Request) -> Restatement | None:
    """Transform a discrete-time model to continuous time. None for any other. Collective."""
    system = pencil.system
    if system.dt is None:
        return None
    sampled(request.norm, system.dt)  # a bad band is refused before any work
    space = finite_space(pencil)
    if space is None:
        return Bilinear(pencil, Restatement(system), None)
    if not isinstance(space, Constraints) or (
        pencil.team.sum(space.zeros.rows.sum()) < pencil.team.sum(space.zeros.columns.sum())
    ):
        raise InputError("in discrete time, a singular E must have its zeros in whole rows")
    anything = pencil.team.random(pencil.rows, 1, seed=24) * _multipliers(pencil, space)
    if not sight_of(pencil, anything).blind:
        raise InputError(
            "in discrete time, the outputs must not see a multiplier, such as a pressure"
        )
    part = part_of(pencil, space)
    before = Split(pencil, part.B, part.N, part.sight, None)
    if not part.sight.blind:
        before.notes.append(
            "E is singular, and the output follows the input at once. That part is kept exactly, "
            "and the error is that of the dynamic rest"
        )
    if part.differentiates:
        before.notes.append(
            "a multiplier depends on the input of the next step. The outputs do not see it, but "
            "its lifted values and its RMS leave that part out"
        )
    return Bilinear(pencil, before, space)
