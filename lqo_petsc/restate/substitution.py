"""A sparse change of the unknowns, q = R z, with the equations multiplied by Lᵀ."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from ..arrays import Array
from ..parallel import matrices
from ..parallel.operators import BlockMap, Operator, is_shell, map_columns, shell
from ..parallel.petsc import PETSc
from ..parallel.tall import to_bv
from ..parallel.team import Team
from ..systems.facts import Facts
from ..systems.full import LQOSystem, side_blocks
from ..systems.pencil import Pencil
from .restatement import Restatement


def can_substitute(system: LQOSystem) -> bool:
    """Whether the unknowns can be changed. That needs entries, so no matrix may be a shell."""
    return not any(map(is_shell, system.structure.matrices.values()))


def outer_matrices(system: LQOSystem) -> tuple[Operator, Operator]:
    """The matrices of the lowest and the highest derivative: A and E, or stiffness and mass."""
    A, E = Operator(system.team, system.A, "A"), Operator(system.team, system.E, "E")
    terms = system.structure.terms(A, E)
    return terms[0].K, terms[-1].K


def diagonal_of(K: Operator, system: LQOSystem) -> Array:
    """This rank's part of the diagonal of K, which is one of `outer_matrices`."""
    rows = system.A.getLocalSize()[0] // system.structure.degree
    return np.broadcast_to(np.asarray(K.diagonal()), rows)


def selection_of(team: Team, kept: Array) -> sp.csr_matrix:
    """This rank's rows of the identity's columns for the unknowns that are kept. Collective."""
    bounds = matrices.bounds_of(team, int(kept.sum()))
    places = np.arange(*bounds[team.rank : team.rank + 2])
    pointers = np.r_[0, np.cumsum(kept)]
    return sp.csr_matrix((np.ones(len(places)), places, pointers), (len(kept), int(bounds[-1])))


class Maps(NamedTuple):
    """This rank's rows of L and R, and of their left inverses' transposes: LᵀQ = RᵀP = I."""

    L: Any
    R: Any
    Q: Any
    P: Any


class Substitution(Restatement):
    """The change of unknowns q = R z, in which this rank gets `count` of the new unknowns.

    An absent E stays absent, which needs LᵀR ≈ I.
    """

    def __init__(
        self, system: LQOSystem, maps: Maps, count: int, change: str | None = None
    ) -> None:
        self.team = team = system.team
        self.change = change
        super().__init__(system)
        degree = system.structure.degree

        def for_states(of_rates: Any, last: Any) -> PETSc.Mat:
            """All equations but the last only say that one state is the rate of another."""
            rows = last if degree == 1 else matrices.interleave([[of_rates, None], [None, last]])
            return self.keep(matrices.from_local_rows(team, rows, degree * count))

        self._left, self._embed = for_states(maps.P, maps.L), for_states(maps.R, maps.Q)
        self._right, self._back = for_states(maps.R, maps.R), for_states(maps.P, maps.P)
        with team.scope() as keep:
            L, R = (keep(matrices.from_local_rows(team, X, count)) for X in maps[:2])
            parts = {name: self._between(L, K, R) for name, K in system.structure.matrices.items()}
            structure = system.structure.replaced({k: self.keep(K) for k, K in parts.items()})
            A, E = structure.first_order(keep)
            B, Ct = side_blocks(system)
            sides = self.forces(B), self.sensors(Ct)
            B, Ct = (keep(to_bv(team, X)) for X in sides)
            M = [None if K is None else self.keep(self._form(K)) for K in system.M]
            team.check()
            constants: dict[str, Any] = {"D": system.D, "offset": system.offset, "dt": system.dt}
            rest = self.keep(LQOSystem(A, B, Ct, M, E, **constants))
            if structure.degree > 1:
                rest.structure = structure
            else:  # the system has its own copies
                for K in parts.values():
                    K.destroy()
        self.rest = rest

    def _between(self, L: PETSc.Mat, K: PETSc.Mat, R: PETSc.Mat) -> PETSc.Mat:
        with self.team.scope() as keep:
            self.team.check()
            return keep(L.transpose(PETSc.Mat())).matMult(keep(K.matMult(R)))

    def _form(self, M: PETSc.Mat) -> PETSc.Mat:
        if not is_shell(M):
            return self._between(self._right, M, self._right)
        form = Operator(self.team, M, "M")

        def product(X: Array) -> Array:
            return self.sensors(form.symmetrized(self.lift(X)))

        return shell(self.team, self._right.getLocalSize()[1], product, product)

    def _apply(self, mat: PETSc.Mat, X: Array, transpose: bool = False) -> Array:
        if np.iscomplexobj(X):
            return self._apply(mat, X.real, transpose) + 1j * self._apply(mat, X.imag, transpose)
        action = mat.multTranspose if transpose else mat.mult
        return map_columns(self.team, mat, action, X, transpose)

    def forces(self, W: Array) -> Array:
        """LᵀW: map right-hand sides of the system to those of the remainder."""
        return self._apply(self._left, W, transpose=True)

    def sensors(self, Ct: Array) -> Array:
        """RᵀCᵀ: map linear outputs of the system to those of the remainder."""
        return self._apply(self._right, Ct, transpose=True)

    def lift(self, X: Array) -> Array:
        return self._apply(self._right, X)

    def restrict(self, X: Array) -> Array:
        return self._apply(self._back, X, transpose=True)

    def pencil(self, whole: Pencil) -> Pencil:
        """The remainder's pencil. A user's own solver keeps the matrices that it expects."""
        if not whole.resolvent.borrows and whole.system.solver is None:
            return super().pencil(whole)
        own = Pencil(self.rest, whole.profile)
        return own.replaced(solves=whole.solves, resolvent=Substituted(self, own.keep(whole)))

    def solve_system(self, solve: BlockMap, W: Array) -> Array:
        return self.lift(solve(self.forces(W)))

    def solve_through(
        self, solve: Callable[[Array], list[Array]], W: Array, transpose: bool
    ) -> Any:
        """Solve with the remainder, by a `solve` with the system."""
        into, out = (self._back, self._embed) if transpose else (self._embed, self._back)
        return [self._apply(out, Z, transpose=True) for Z in solve(self._apply(into, W))]


@dataclass(frozen=True)
class Substituted:
    """The `Resolvent` of a substitution's remainder, by the solves of the whole system."""

    substitution: Substitution
    whole: Pencil
    borrows = True

    def solve(
        self, shifts: Sequence[complex], W: Array, facts: Facts, transpose: bool, slack: float
    ) -> list[Array]:
        """Solve without `facts`, which describe the remainder and not the whole system."""
        return self.substitution.solve_through(
            lambda right: self.whole.solve_each(shifts, right, transpose, slack), W, transpose
        )

    def prepare(self, shifts: Sequence[complex], facts: Facts) -> None:
        """Do nothing: a user's solver is set up on all ranks, one shift at a time."""
