"""A system at work: its operators, the solves with αE − A, and what is known about it."""

from __future__ import annotations

import copy
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np

from ..arrays import Array
from ..dense.realization import Realization
from ..parallel.operators import Operator
from ..parallel.precise import precise
from ..parallel.profile import Profile
from ..parallel.tall import times
from ..parallel.team import Team
from ..solvers.groups import Groups
from ..solvers.mass import MassSolver
from ..solvers.polynomial import MatrixPolynomial, Term
from ..solvers.shifted import ShiftedSolves
from .facts import Facts
from .full import LQOSystem, side_blocks
from .resolvent import Plain, Resolvent
from .space import Space

T = TypeVar("T")


@dataclass(frozen=True, eq=False, init=False)
class Pencil:
    """A system's operators and solvers. It is immutable: `replaced` gives a changed copy.

    Copies share their solvers and the objects that they own, so `destroy` on any copy frees all.
    Every method is collective.

    Attributes:
        B, Ct: This rank's rows of B and Cᵀ.
        polynomial: The matrix that is factored for a shift.
        solves: The factorizations or preconditioners of that matrix.
        resolvent: (αE − A)⁻¹, by those solves. Refinement, deflation and substitution wrap it.
        space: The states that the model can take.
        is_precise: Whether its products and solves lose no digits to cancellation.
    """

    system: LQOSystem
    team: Team
    profile: Profile
    A: Operator
    E: Operator
    B: Array
    Ct: Array
    M: list[Operator | None]
    mass: MassSolver
    polynomial: MatrixPolynomial
    solves: ShiftedSolves
    resolvent: Resolvent
    _all_solves: list[ShiftedSolves]
    _owned: list[Any]
    facts: Facts = Facts()
    space: Space = Space()
    is_precise: bool = False

    def __init__(self, system: LQOSystem, profile: Profile | None = None) -> None:
        sides, team, profile = _sides(system), system.team, profile or Profile()
        A, E = Operator(team, system.A, "A"), Operator(team, system.E, "E")
        mass = MassSolver(E, len(sides["B"]), profile)
        polynomial = MatrixPolynomial(system.structure.terms(A, E))
        solves = Groups(polynomial, A, system.m, system.solver, profile)
        self._set(**sides, team=team, profile=profile, A=A, E=E, mass=mass, polynomial=polynomial)
        self._set(solves=solves, resolvent=Plain(system.structure, solves, A, E))
        self._set(_all_solves=[solves], _owned=[mass])

    def _set(self, **parts: Any) -> None:
        for name, part in parts.items():
            object.__setattr__(self, name, part)

    def replaced(self, **parts: Any) -> Pencil:
        other = copy.copy(self)
        Pencil._set(other, **parts)
        return other

    def knowing(self, **facts: Any) -> Pencil:
        """This pencil with further facts."""
        return self.replaced(facts=replace(self.facts, **facts))

    def on(self, system: LQOSystem) -> Pencil:
        """This pencil, for a system that differs only in its inputs and outputs."""
        return self.replaced(**_sides(system))

    def within(self, space: Space, mass: MassSolver) -> Pencil:
        """This pencil on the states of `space`, with its facts reset."""
        return self.replaced(space=space, mass=mass, facts=Facts())

    @property
    def rows(self) -> int:
        """The number of this rank's states."""
        return len(self.B)

    @property
    def bounds(self) -> Array:
        """The first state of each rank, and n."""
        return self.system.A.getOwnershipRanges()

    @property
    def explicit(self) -> bool:
        """Whether the entries of A and E can be read."""
        return self.A.explicit and self.E.explicit

    def product_with(self, K: Operator) -> Operator:
        """A matrix of the model, with products as accurate as this pencil's own."""
        return precise(K, self.keep) if self.is_precise else K

    def keep(self, item: T) -> T:
        """Destroy `item` with the pencil."""
        self._owned.append(item)
        return item

    def solves_of(self, terms: Sequence[Term]) -> ShiftedSolves:
        """Solves with another polynomial. They are reported and released with the pencil's own."""
        polynomial, descriptions = MatrixPolynomial(terms), self.solves.descriptions
        solves = Groups(polynomial, self.A, self.system.m, None, self.profile, descriptions)
        self._all_solves.append(solves)
        return solves

    @property
    def notes(self) -> list[str]:
        """What a user should know about the checks and the solvers."""
        doubt = "no unstable eigenvalue was found, but stability is not established"
        return [doubt] * self.facts.stability_is_open + self.solves.notes

    def unit_columns(self) -> Array:
        """This rank's rows of the identity, for a small model."""
        return np.eye(self.rows, self.system.n, k=self.bounds[self.team.rank], order="F")

    def solve(self, shift: complex, W: Array, transpose: bool = False, slack: float = 1.0) -> Array:
        """(αE − A)⁻¹W, or with the transpose. W and the shift α may be complex."""
        if shift.imag < 0:
            return self.solve(shift.conjugate(), W.conj(), transpose, slack).conj()
        if shift.imag == 0 and np.iscomplexobj(W):
            both = self.solve(shift, np.hstack([W.real, W.imag]), transpose, slack)
            return both[:, : W.shape[1]] + 1j * both[:, W.shape[1] :]
        return self.solve_each([shift], W, transpose, slack)[0]

    def solve_each(
        self, shifts: Sequence[complex], W: Array, transpose: bool = False, slack: float = 1.0
    ) -> list[Array]:
        """`solve` for several shifts, with no negative imaginary part. A real one has a real W."""
        alphas = [shift.real if shift.imag == 0 else shift for shift in shifts]
        return self.resolvent.solve(alphas, W, self.facts, transpose, slack)

    def prepare(self, shifts: Sequence[complex]) -> None:
        """Factor side by side for shifts that will be solved with one after another."""
        upper = [complex(s.real, abs(s.imag)) if s.imag else s.real for s in shifts]
        self.resolvent.prepare(upper, self.facts)

    def adjoint_source(self, X: Array, rom: Realization) -> Array:
        """CᵀĈ + 2 Σ M_k X M̂_k, the right-hand side of the equation for K."""
        R = times(self.Ct, rom.C)
        for M, small in zip(self.M, rom.M, strict=True):
            if M is not None:
                R += 2 * times(M.symmetrized(X), small)
        return R

    def release_all(self) -> None:
        """Free the solvers of all shifts."""
        for solves in self._all_solves:
            solves.release(*solves.live_shifts)

    def destroy(self) -> None:
        for item in (*self._all_solves, *self._owned):
            item.destroy()


def _sides(system: LQOSystem) -> dict[str, Any]:
    """The parts of a pencil that its inputs and outputs decide."""
    B, Ct = side_blocks(system)
    M = [None if K is None else Operator(system.team, K, "M") for K in system.M]
    return {"system": system, "B": B, "Ct": Ct, "M": M}
