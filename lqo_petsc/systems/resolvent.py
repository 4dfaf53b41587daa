"""The interface for solves with αE − A, and its plain implementation."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

from ..arrays import Array
from ..parallel.operators import Operator
from ..solvers.shifted import ShiftedSolves
from .facts import Facts
from .structure import Structure


class Resolvent(Protocol):
    """(αE − A)⁻¹ for shifts α with no negative imaginary part. Every method is collective."""

    @property
    def borrows(self) -> bool:
        """Whether the factorizations are those of a larger system, with other unknowns."""

    def solve(
        self, shifts: Sequence[complex], W: Array, facts: Facts, transpose: bool, slack: float
    ) -> list[Array]:
        """(αE − A)⁻¹W for each shift. A Krylov method may leave `slack` times its residual."""

    def prepare(self, shifts: Sequence[complex], facts: Facts) -> None:
        """Factor side by side for shifts that later solves will need."""


@dataclass(frozen=True)
class Plain:
    """The `Resolvent` that solves with the matrix of a model's own structure."""

    structure: Structure
    solves: ShiftedSolves
    A: Operator
    E: Operator
    borrows = False

    def solve(
        self, shifts: Sequence[complex], W: Array, facts: Facts, transpose: bool, slack: float
    ) -> list[Array]:
        structure = self.structure
        transpose = transpose and not (self.A.symmetric and self.E.symmetric)
        jobs = [(shift, structure.condense(shift, W, transpose)) for shift in shifts]
        solved = self.solves.solve(jobs, facts, transpose, slack)
        return [structure.expand(s, W, Z, transpose) for s, Z in zip(shifts, solved, strict=True)]

    def prepare(self, shifts: Sequence[complex], facts: Facts) -> None:
        self.solves.prepare(shifts, facts)
