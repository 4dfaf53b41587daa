"""A model's equations in the frequency domain, Σ c_t(s) K_t x = B u, on its own unknowns.

For a vibration model those are the displacements alone, so every matrix has the size of K.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Array
from ..dense.harmonic import Descriptor, Harmonic
from ..dense.modal import Modal
from ..parallel.operators import Operator
from ..solvers.linear import SolveError
from ..solvers.polynomial import Term
from ..solvers.shifted import ShiftedSolves
from ..systems.pencil import Pencil
from ..systems.second_order import SecondOrder

# A shift inside the band lies this far to the right of the axis, relative to its frequency.
OFF_AXIS = 0.02
# These solves only choose basis directions, so a Krylov method may stop at SLACK times its usual
# residual tolerance.
SLACK = 1e3


class Shift(NamedTuple):
    """Where the equations are factored: at the real `rate`, or if `resonant` near i·rate."""

    rate: float
    resonant: bool = False


@dataclass
class _Hints:
    definite: bool
    fastest_rate: float


class Equations(ABC):
    """`terms` are the K_t, from the stiffness to the mass. Work on tall blocks is collective."""

    # How many states each unknown has.
    degree: int
    terms: list[Operator]

    def __init__(self, pencil: Pencil) -> None:
        self.pencil, self.team = pencil, pencil.team
        if self.degree < pencil.system.structure.degree:
            self.solves = pencil.solves_of([Term(-1.0, 0, pencil.A), Term(1.0, 1, pencil.E)])
        elif pencil.resolvent.borrows:
            self.solves = pencil.solves_of(pencil.polynomial.terms)
        else:
            self.solves = pencil.solves
        self.B = pencil.B[self.degree - 1 :: self.degree]
        self.rows, self.size = len(self.B), pencil.system.n // self.degree

    @cached_property
    def symmetric(self) -> bool:
        return all(K.symmetric for K in self.terms)

    @cached_property
    def rate(self) -> float:
        """A typical rate of the fastest motions, from the diagonals, or else infinity."""
        diagonals: list[Any] = [self.terms[i].diagonal() for i in (0, -1)]
        if any(diagonal is None for diagonal in diagonals):
            return np.inf
        fast, slow = (self.team.sum(np.sum(np.abs(d) * np.ones(self.rows))) for d in diagonals)
        return float(fast / slow) ** (1 / self.degree) if fast and slow else np.inf

    @cached_property
    def _hints(self) -> _Hints:
        """Cholesky is tried wherever the signs of the diagonals allow it."""
        signs = [
            (-1.0 if self.degree == 1 and K is self.terms[0] else 1.0) * np.asarray(diagonal)
            for K in self.terms
            if (diagonal := K.diagonal()) is not None
        ]
        plausible = all(np.all(sign >= 0) for sign in signs)
        return _Hints(self.symmetric and self.team.all(plausible), self.rate)

    @cached_property
    def has_multipliers(self) -> bool:
        """Whether an unknown has no diagonal entry in any term, like a constraint's force."""
        diagonals = [K.diagonal() for K in self.terms]
        if any(diagonal is None for diagonal in diagonals):
            return False
        return not self.team.all(sum(np.abs(np.asarray(diagonal)) for diagonal in diagonals) > 0)

    @property
    def definite(self) -> bool:
        """Whether the matrices of real shifts have seemed positive definite so far."""
        return self._hints.definite

    def solve_by(
        self,
        solves: ShiftedSolves,
        at: complex,
        W: Array,
        transpose: bool = False,
        slack: float = 1.0,
    ) -> Array:
        """Solve with a matrix that is definite if these equations are. Fall back on LU if not."""
        transpose = transpose and not self.symmetric
        try:
            return self.cleaned(
                solves.solve([(at, W)], self._hints, transpose, slack)[0], transpose
            )
        except SolveError:
            if not self.definite:
                raise
            self._hints.definite = False
            solves.release(at)
            return self.solve_by(solves, at, W, transpose, slack)

    def cleaned(self, X: Array, transpose: bool) -> Array:
        """Project the kept modes out of X. A second-order model has equal left and right modes."""
        if self.pencil.space.whole:
            return X
        states = np.repeat(X, self.degree, axis=0)
        return self.pencil.space.cleaned(states, transpose and self.degree == 1)[:: self.degree]

    def solve(self, shift: Shift, W: Array, transpose: bool = False, slack: float = SLACK) -> Array:
        """Solve with the shift's matrix S, which approximates the equations at its frequency."""
        at = shift.rate * complex(OFF_AXIS, 1.0) if shift.resonant else shift.rate
        return self.solve_by(self.solves, at, W, transpose, slack)

    def gain(self, shift: Shift, omega: Array, width: Array) -> Array:
        """How much more than S⁻¹ a mode at ω, with that half-width, magnifies a residual."""
        at = shift.rate * (complex(OFF_AXIS, 1.0) if shift.resonant else 1.0)
        return np.maximum(np.abs(at - 1j * omega) / width, 1.0)

    def probes(self, omega: Array, roots: Array) -> tuple[Array, Array]:
        """The points s at which to test the residual, and the square roots of their weights."""
        return 1j * omega, roots

    @abstractmethod
    def coefficients(self, s: Array) -> list[Array]: ...

    @abstractmethod
    def small(self, terms: list[Array], B: Array, C: Array, M: Array, shift: float) -> Harmonic:
        """Build the small system from these projections. `shift` is a rate near its slow poles."""


class FirstOrderEquations(Equations):
    degree = 1

    def __init__(self, pencil: Pencil) -> None:
        super().__init__(pencil)
        self.terms = [pencil.A, pencil.E]

    def coefficients(self, s: Array) -> list[Array]:
        return [-np.ones(len(s)), s]

    def small(self, terms: list[Array], B: Array, C: Array, M: Array, shift: float) -> Harmonic:
        return Descriptor.first_order(terms[0], terms[1], B, C, M, shift)


class SecondOrderEquations(Equations):
    """A resonant shift ω factors stiffness + ω·damping − ω²·mass, which is real."""

    degree = 2

    def __init__(self, pencil: Pencil, structure: SecondOrder) -> None:
        super().__init__(pencil)
        self.structure, self.kind = structure, structure.kind
        K, D, mass = structure.stiffness, structure.damping, structure.mass
        used = [K, D, mass] if self.kind is None else [K, mass]
        self.terms = [pencil.product_with(term) for term in used]

    @cached_property
    def _inside(self) -> ShiftedSolves:
        parts = self.structure
        terms = [Term(1, 0, parts.stiffness), Term(1, 1, parts.damping), Term(-1, 2, parts.mass)]
        return self.pencil.solves_of(terms)

    def solve(self, shift: Shift, W: Array, transpose: bool = False, slack: float = SLACK) -> Array:
        if not shift.resonant:
            return super().solve(shift, W, transpose, slack)
        hints, transpose = _Hints(False, self.rate), transpose and not self.symmetric
        return self.cleaned(
            self._inside.solve([(shift.rate, W)], hints, transpose, slack)[0], False
        )

    def gain(self, shift: Shift, omega: Array, width: Array) -> Array:
        distance = np.abs(omega**2 + (-1 if shift.resonant else 1) * shift.rate**2)
        return 1 + distance / (2 * width * np.maximum(omega, width))

    def probes(self, omega: Array, roots: Array) -> tuple[Array, Array]:
        return super().probes(omega, roots) if self.kind is None else self.kind.probes(omega, roots)

    def coefficients(self, s: Array) -> list[Array]:
        return [np.ones(len(s)), s, s**2] if self.kind is None else self.kind.coefficients(s)

    def small(self, terms: list[Array], B: Array, C: Array, M: Array, shift: float) -> Harmonic:
        scale = np.tile([1.0, shift], len(B))
        C, M = C * scale, M * np.outer(scale, scale)
        if self.kind is None:
            return Descriptor.second_order(terms, B, C, M, shift)
        return Modal(
            C,
            M,
            terms[0],
            terms[1],
            B,
            self.kind,
            shift,
            self.symmetric and not self.has_multipliers,
        )


def equations_of(pencil: Pencil) -> Equations:
    structure = pencil.system.structure
    # A part that is split off can leave an input in the equations q' = v.
    forces_alone = pencil.team.all(pencil.B[0::2] == 0)
    if isinstance(structure, SecondOrder) and pencil.space.pairs_rates and forces_alone:
        return SecondOrderEquations(pencil, structure)
    return FirstOrderEquations(pencil)
