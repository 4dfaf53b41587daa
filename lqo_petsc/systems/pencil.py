"""A system at work: its operators, the solves with αE − A, and what is known about it."""

from __future__ import annotations

import copy
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Final, TypeVar

import numpy as np

from ..arrays import Array
from ..dense.realization import Realization
from ..parallel.operators import Operator
from ..parallel.profile import Profile
from ..parallel.tall import times
from ..solvers.groups import Groups
from ..solvers.mass import MassSolver
from ..solvers.polynomial import MatrixPolynomial, Term
from ..solvers.shifted import ShiftedSolves
from .facts import Facts
from .full import LQOSystem, side_blocks
from .space import Space

T = TypeVar("T")


class Pencil:
    """Nothing in it is assigned to: `knowing` gives a new one. Every method is collective."""

    # Whether `solves` are those of a larger system, and so serve only through `solve_each`.
    borrows = False

    def __init__(self, system: LQOSystem, profile: Profile | None = None) -> None:
        self.system: Final = system
        self.team: Final = system.team
        B, Ct = side_blocks(system)
        self.B: Final = B
        self.Ct: Final = Ct
        self.rows: Final = len(B)
        self.bounds: Final[Array] = system.A.getOwnershipRanges()
        self.A: Final = Operator(self.team, system.A, "A")
        self.E: Final = Operator(self.team, system.E, "E")
        self.M: Final = [None if M is None else Operator(self.team, M, "M") for M in system.M]
        self.explicit: Final = self.A.explicit and self.E.explicit
        self.profile: Final = profile or Profile()
        self.mass: Final = MassSolver(self.E, self.rows, self.profile)
        self.polynomial: Final = MatrixPolynomial(system.structure.terms(self.A, self.E))
        self.solves: Final[ShiftedSolves] = Groups(
            self.polynomial, self.A, system.m, system.solver, self.profile
        )
        self.facts: Final = Facts()
        self.space: Final = Space()
        self._owned: list[Any] = [self.mass]
        self._all_solves = [self.solves]

    def knowing(self, **facts: Any) -> Pencil:
        """This pencil with further facts. The two share their solvers."""
        other = copy.copy(self)
        vars(other)["facts"] = replace(self.facts, **facts)
        return other

    def on(self, system: LQOSystem) -> Pencil:
        """This pencil and its solvers, for a system that differs in its inputs and outputs."""
        other, (B, Ct) = copy.copy(self), side_blocks(system)
        M = [None if M is None else Operator(self.team, M, "M") for M in system.M]
        vars(other).update(system=system, B=B, Ct=Ct, M=M)
        return other

    def within(self, space: Space, mass: MassSolver | None = None) -> Pencil:
        """This pencil and its solvers, on the states of `space`. Nothing is known of it yet."""
        other = copy.copy(self)
        vars(other).update(space=space, mass=mass or self.mass, facts=Facts())
        return other

    def product_with(self, K: Operator) -> Operator:
        """A matrix of the model, with products as accurate as this pencil's own."""
        return K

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
        """`solve` for several shifts, which are those that `ShiftedSolves` takes."""
        structure = self.system.structure
        transpose = transpose and not (self.A.symmetric and self.E.symmetric)
        alphas = [shift.real if shift.imag == 0 else shift for shift in shifts]
        jobs = [(alpha, structure.condense(alpha, W, transpose)) for alpha in alphas]
        solved = self.solves.solve(jobs, self.facts, transpose, slack)
        return [structure.expand(a, W, Z, transpose) for a, Z in zip(alphas, solved, strict=True)]

    def prepare(self, shifts: Sequence[complex]) -> None:
        """Factor side by side for shifts that will be solved with one after another."""
        if not self.borrows:
            upper = [complex(s.real, abs(s.imag)) if s.imag else s.real for s in shifts]
            self.solves.prepare(upper, self.facts)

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
