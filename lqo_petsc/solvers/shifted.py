"""The interface between a model and the ranks that solve with its shifted matrices."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Protocol

from ..arrays import Array
from .choice import Sparsity

# A shift, and a right-hand side.
Job = tuple[complex, Array]


class Hints(Protocol):
    """What the choice of a solver depends on."""

    @property
    def definite(self) -> bool:
        """Whether the matrix of every real shift ≥ 0 is symmetric positive definite."""

    @property
    def fastest_rate(self) -> float:
        """An estimate of the largest |λ|, or infinity."""


class ShiftedSolves(Protocol):
    """Solves with K(α) for a list of shifts α, in any order and on any ranks. All collective.

    A shift has no negative imaginary part, and a real shift has a real right-hand side.
    """

    # The solvers that were set up, in words.
    descriptions: list[str]

    @property
    def capacity(self) -> int:
        """How many shifts keep their solvers."""

    @property
    def sparsity(self) -> Sparsity:
        """The estimated cost of a factorization. The matrices must be explicit."""

    @property
    def customized(self) -> bool:
        """Whether the user has said how to solve."""

    @property
    def direct(self) -> bool:
        """Whether solves are by factorization. Only direct solves handle complex shifts well."""

    @property
    def width(self) -> int:
        """How many shifts of one call of `solve` are solved side by side."""

    @property
    def factor_cost(self) -> float:
        """A new shift's cost, in block solves."""

    @property
    def live_shifts(self) -> list[complex]:
        """The shifts whose solvers are kept, from the least recently used."""

    @property
    def notes(self) -> list[str]:
        """What a user should know about the solvers."""

    def solve(
        self, jobs: Sequence[Job], hints: Hints, transpose: bool, slack: float
    ) -> list[Array]:
        """K(α)⁻¹W for each (α, W). A Krylov method may leave `slack` times the usual residual."""

    def prepare(self, shifts: Sequence[complex], hints: Hints) -> None:
        """Set up side by side, where that is possible, the solvers that later calls will need."""

    def is_definite(self, shift: float, hints: Hints) -> bool | None:
        """Whether a symmetric K(α) is definite beyond rounding, if its solver can tell."""

    def release(self, *shifts: complex) -> None:
        """Free the solvers of these shifts."""

    def reserve(self, count: int) -> None:
        """Keep the solvers of `count` more shifts. A negative count gives the room back."""

    def destroy(self) -> None:
        """Free all solvers, and the communicators of groups."""
