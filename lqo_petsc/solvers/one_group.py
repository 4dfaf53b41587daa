"""Shifted solves on all ranks together, one shift after another."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from ..arrays import Array
from ..parallel.operators import Operator
from ..parallel.petsc import PETSc
from ..parallel.profile import Profile
from . import choice, multigrid
from .definite import probe_factor
from .factoring import Factoring
from .layout import Layout
from .linear import LinearSolver, SolveError
from .polynomial import MatrixPolynomial, as_complex, as_real
from .shifted import Hints, Job
from .strategy import CHOLESKY, COMPLEX, LU, Strategy

# A shift above EASY_SHIFT · fastest rate gives a matrix so well conditioned that it does not repay
# setting up multigrid.
EASY_SHIFT = 8e-3
# A shift above EASIER_SHIFT · fastest rate does not even repay the cycles of a shared multigrid
# that is already set up.
EASIER_SHIFT = 3e-2
# The number of solvers that are kept at once, memory permitting.
CAPACITY = 12
# The number in place of CAPACITY for a large model.
LARGE_CAPACITY = 4
# A model is large if it has more states than this.
LARGE = 200_000
# Setting up a preconditioner counts as this many block solves: half for its time, and half for its
# memory, which equals that of 30 columns of the basis.
PRECONDITIONER_COST = 6.0
# A further shift on shared grids counts as this many block solves.
SHARED_COST = 0.1


@dataclass
class OneGroup:
    """`ShiftedSolves` that keep the solvers of recent shifts. `supplied` is the user's `solver`.

    `name` is the matrix's name in messages, if it is not a shifted matrix αE − A.
    """

    polynomial: MatrixPolynomial
    A: Operator
    inputs: int
    supplied: Callable[[PETSc.Mat, float], Any] | None
    profile: Profile
    descriptions: list[str] = field(default_factory=list)
    prefix: str = choice.PREFIX
    name: str | None = None

    def __post_init__(self) -> None:
        assert self.A.mat is not None
        self.team, supplied = self.A.team, self.supplied is not None
        self.strategy = Strategy(self.polynomial, self.A, self.inputs, supplied, self.prefix)
        self._wanted = CAPACITY if self.A.mat.getSize()[0] <= LARGE else LARGE_CAPACITY
        # The solvers in which this rank takes part.
        self.solvers: dict[complex, LinearSolver] = {}
        # The group of each shift that has a solver, from the least recently used shift.
        self._homes: dict[complex, int] = {}
        self._weight = CHOLESKY
        # The multigrid solvers that real shifts share, by whether they solve with the transpose.
        self._shared: dict[bool, multigrid.Multigrid] = {}
        self._sharing_failed = False

    @property
    def sparsity(self) -> choice.Sparsity:
        """The estimated cost of a factorization. The matrices must be explicit."""
        return self.strategy.sparsity

    @property
    def customized(self) -> bool:
        return self.strategy.customized

    @property
    def direct(self) -> bool:
        return self.strategy.direct

    @property
    def layout(self) -> Layout:
        """The layout of ranks for the largest kind of factor that has been needed so far."""
        if not self.direct:
            return Layout(self.team.size, 1, self._wanted)
        return self.strategy.layout(max(self._weight, self.strategy.least_weight))

    @property
    def width(self) -> int:
        return 1

    @property
    def capacity(self) -> int:
        return min(max(self._wanted, self.width), self.layout.factors)

    @property
    def factor_cost(self) -> float:
        if self.direct:
            return self.sparsity.factor_cost(self.inputs)
        return SHARED_COST if self._can_share else PRECONDITIONER_COST

    @property
    def live_shifts(self) -> list[complex]:
        return list(self._homes)

    @property
    def notes(self) -> list[str]:
        return self.strategy.notes

    def solve(
        self, jobs: Sequence[Job], hints: Hints, transpose: bool, slack: float
    ) -> list[Array]:
        try:
            return self._solve(jobs, hints, transpose, slack)
        except SolveError as error:
            if self.strategy.turn_direct():
                self.team.warn(f"{error}; turning to a factorization")
            elif any(self._shares(shift, hints) for shift, _ in jobs):
                self.team.tell(f"{error}; turning to a preconditioner for each shift")
                self._sharing_failed = True
            else:
                raise
        self.release(*self.live_shifts)
        return self.solve(jobs, hints, transpose, slack)

    def prepare(self, shifts: Sequence[complex], hints: Hints) -> None:
        """Do nothing: a single group best sets up each solver when it is needed."""

    def is_definite(self, shift: float, hints: Hints) -> bool | None:
        with suppress(SolveError):
            self._weigh([shift], hints)
            return None if self._shares(shift, hints) else definite_by(self._solver(shift, hints))
        return False

    def release(self, *shifts: complex) -> None:
        for shift in shifts:
            self._homes.pop(shift, None)
            if shift in self.solvers:
                self.solvers.pop(shift).destroy()
        while self._shared and not self._homes:
            self._shared.popitem()[1].destroy()

    def reserve(self, count: int) -> None:
        self._wanted += count

    def destroy(self) -> None:
        self.release(*self.live_shifts)

    def _weigh(self, shifts: Sequence[complex], hints: Hints) -> None:
        """Record the largest kind of factor (Cholesky, LU, complex) that the new shifts need."""
        for shift in (shift for shift in shifts if shift not in self._homes):
            weight = COMPLEX if shift.imag else CHOLESKY if is_definite(shift, hints) else LU
            if self.direct:
                # If this factor cannot fit, raise before `_weight` changes, so that smaller factors
                # keep their layout.
                self.strategy.layout(weight)
            self._weight = max(self._weight, weight)

    def _solve(
        self, jobs: Sequence[Job], hints: Hints, transpose: bool, slack: float
    ) -> list[Array]:
        self._weigh([shift for shift, _ in jobs], hints)
        solved = []
        for shift, W in jobs:
            if self._shares(shift, hints):
                Z = self._shared_solver(shift.real, hints, transpose).solve(W, False, slack)
            else:
                side = real_side(shift, W, transpose)
                Z = self._solver(shift, hints).solve(side, transpose, slack)
            solved.append(solution(shift, Z, transpose))
        return solved

    @cached_property
    def _suits_multigrid(self) -> bool:
        return self.supplied is None and multigrid.suits(self.polynomial, self.prefix)

    @property
    def _can_share(self) -> bool:
        return not (self.direct or self._sharing_failed) and self._suits_multigrid

    def _shares(self, shift: complex, hints: Hints) -> bool:
        if shift.imag != 0 or shift.real < 0 or shift in self.solvers:
            return False
        limit = EASIER_SHIFT if self._shared else EASY_SHIFT
        return self._can_share and not shift.real > limit * hints.fastest_rate

    def _shared_solver(self, shift: float, hints: Hints, transpose: bool) -> LinearSolver:
        self._make_room(shift not in self._homes)
        self._homes[shift] = self._homes.pop(shift, 0)
        with self.profile.phase("factor", calls=int(transpose not in self._shared)):
            if transpose not in self._shared:
                made = multigrid.Multigrid(self.polynomial, transpose, self.prefix, self.profile)
                self._shared[transpose] = made
            solver = self._shared[transpose]
            with self.team.guard():
                solver.move_to(shift, self._name(shift), is_definite(shift, hints))
        self._describe(solver.description)
        return solver

    def _solver(self, shift: complex, hints: Hints) -> LinearSolver:
        """Return a shift's solver. If it is new, the least recently used one makes room."""
        if shift not in self.solvers:
            self._make_room(shift not in self._homes)
            with self.profile.phase("factor"):
                self.solvers[shift] = self._new_solver(shift, hints)
            self._describe(self.solvers[shift].description)
        self._homes[shift] = self._homes.pop(shift, 0)
        return self.solvers[shift]

    def _make_room(self, count: int) -> None:
        self.release(*self.live_shifts[: max(len(self._homes) + count - self.capacity, 0)])

    def _describe(self, description: str) -> None:
        if description not in self.descriptions:
            self.descriptions.append(description)
            if self.name is None:
                self.team.tell(f"solver: {description}")

    def _name(self, shift: complex) -> str:
        number = f"{shift.real:.4g}" if shift.imag == 0 else f"({shift:.4g})"
        return self.name or f"{number}·E − A"

    @cached_property
    def _factoring(self) -> Factoring:
        return Factoring(self.team, self.sparsity, self.prefix, self.profile)

    def _new_solver(self, shift: complex, hints: Hints) -> LinearSolver:
        definite, name = is_definite(shift, hints), self._name(shift)
        by_user = self.supplied is not None and shift.imag == 0
        if self.polynomial.explicit and not by_user and (self.direct or self.supplied is not None):
            return self._factoring.solver([self.polynomial.local_rows(shift)], name, definite)
        solver = LinearSolver(self.team, self.polynomial.matrix(shift), name, self.profile)
        try:
            with self.team.guard():
                if by_user:
                    self._adopt(solver, shift.real)
                else:
                    easy = shift.real > EASY_SHIFT * hints.fastest_rate
                    options = choice.krylov_options(definite, self.polynomial.explicit, easy)
                    solver.set_up(options, self.prefix)
        except BaseException:
            solver.destroy()
            raise
        return solver

    def _adopt(self, solver: LinearSolver, shift: float) -> None:
        assert self.supplied is not None
        with self.team.guard():
            given = self.supplied(solver.mat, shift)
        # If the user returned the same KSP as for an earlier shift, it now has another matrix, so
        # the earlier solver is no longer valid.
        self.release(*[s for s, old in self.solvers.items() if old.given and old.given == given])
        solver.adopt(given, choice.krylov_options(False, False, True), self.prefix)


def is_definite(shift: complex, hints: Hints) -> bool:
    """Whether the hints guarantee that this shift's matrix is symmetric positive definite."""
    return hints.definite and shift.imag == 0 and shift.real >= 0


def definite_by(solver: LinearSolver) -> bool | None:
    """Whether a solver's matrix is definite beyond rounding, if it can tell. Collective."""
    return None if solver.negative_pivots() is None else probe_factor(solver) is not None


def real_side(shift: complex, W: Array, transpose: bool) -> Array:
    """Return the right-hand side W for the real form of a shift's matrix.

    Transposing the real form gives the conjugate transpose, so W is conjugated for `transpose`.
    """
    return W if shift.imag == 0 else as_real(W.conj() if transpose else W)


def solution(shift: complex, Z: Array, transpose: bool) -> Array:
    """The inverse of `real_side`."""
    return Z if shift.imag == 0 else as_complex(Z).conj() if transpose else as_complex(Z)
