"""The interface for the form of a model's equations, and the plain first-order form."""

from __future__ import annotations

from collections.abc import Callable
from typing import Protocol

from ..arrays import Array
from ..parallel.operators import Operator
from ..parallel.petsc import PETSc
from ..solvers.polynomial import Term

Keep = Callable[[PETSc.Mat], PETSc.Mat]


class Structure(Protocol):
    """How the first-order form E x' = A x + B u came about, and what that saves in a solve.

    (αE − A)⁻¹W is `expand` of a solve with the matrix Σ `terms`, for the right-hand side
    `condense`. Every method is collective.
    """

    # The highest derivative in the equations. The state has that many entries for each unknown.
    degree: int
    # The square matrices as the user knows them, by their names in the constructor.
    matrices: dict[str, PETSc.Mat]

    def replaced(self, matrices: dict[str, PETSc.Mat]) -> Structure:
        """A structure of this kind, on other matrices with these names."""

    def first_order(self, keep: Keep) -> tuple[PETSc.Mat, PETSc.Mat | None]:
        """A and E."""

    def terms(self, A: Operator, E: Operator) -> list[Term]:
        """The terms of the matrix that is factored for a shift."""

    def condense(self, shift: complex, W: Array, transpose: bool) -> Array: ...

    def expand(self, shift: complex, W: Array, Z: Array, transpose: bool) -> Array: ...

    def sides(self, B: Array, Ct: Array) -> dict[str, Array]:
        """The inputs and the transposed linear outputs, by their names in the constructor."""

    def forms(self, M: PETSc.Mat, keep: Keep) -> tuple[PETSc.Mat | None, PETSc.Mat | None]:
        """An explicit quadratic output, as its weights on the unknowns and on their rates."""


class FirstOrder:
    """The `Structure` of a model that was given in first-order form."""

    degree = 1

    def __init__(self, A: PETSc.Mat, E: PETSc.Mat | None = None) -> None:
        self.matrices = {"A": A} if E is None else {"A": A, "E": E}

    def replaced(self, matrices: dict[str, PETSc.Mat]) -> Structure:
        return FirstOrder(**matrices)

    def first_order(self, keep: Keep) -> tuple[PETSc.Mat, PETSc.Mat | None]:
        return self.matrices["A"], self.matrices.get("E")

    def terms(self, A: Operator, E: Operator) -> list[Term]:
        return [Term(-1.0, 0, A), Term(1.0, 1, E)]

    def condense(self, shift: complex, W: Array, transpose: bool) -> Array:
        return W

    def expand(self, shift: complex, W: Array, Z: Array, transpose: bool) -> Array:
        return Z

    def sides(self, B: Array, Ct: Array) -> dict[str, Array]:
        return {"B": B, "C": Ct}

    def forms(self, M: PETSc.Mat, keep: Keep) -> tuple[PETSc.Mat | None, PETSc.Mat | None]:
        return M, None
