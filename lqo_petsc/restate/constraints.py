"""The algebraic part of a model whose E has rows or columns of zeros, from one factorization.

An unknown is algebraic if its column of E is zero. An equation is a constraint if it has neither a
rate nor an algebraic unknown. Differentiate the constraints once. If the equations then decide the
other unknowns' rates and the algebraic unknowns, the index is at most 2. Their matrix is

    K = E − A·[algebraic columns] − [constraint rows]·A
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..arrays import EPS, Array
from ..parallel import matrices
from ..parallel.petsc import PETSc
from ..parallel.rows import scaled_rows
from ..parallel.tall import to_vec
from ..solvers.choice import CHECK_PREFIX, direct_options
from ..solvers.linear import LinearSolver, SolveError
from ..systems.pencil import Pencil
from ..systems.space import Space
from .equilibration import equilibrating

# The equilibrated K counts as singular if its inverse is this large.
SINGULAR = 1e13
# An entry of a solution is noise if it is under NOISE · ε · ‖K⁻¹‖ times the largest entry of its
# column, where ‖K⁻¹‖ is estimated by one solve.
NOISE = 10.0
# The cap on that relative threshold.
MOST_NOISE = 1e-10


class Zeros(NamedTuple):
    """This rank's columns and rows of E that are zero, and its constraints, as columns of flags."""

    columns: Array
    rows: Array
    constraints: Array


def zeros_of(pencil: Pencil) -> Zeros | None:
    """Find the zero rows and columns of E. None if it has none, or is a shell. Collective."""
    team, A, E = pencil.team, pencil.A, pencil.E
    if E.mat is None or not pencil.explicit:
        return None
    x = 1 + np.abs(team.random(pencil.rows, 1, seed=15))
    columns, rows = E(x, transpose=True) == 0, E(x) == 0
    if team.all(~(columns | rows)):
        return None
    return Zeros(columns, rows, rows & (A(x * columns) == 0))


class Polynomial(NamedTuple):
    """A force W as E·rate, and what it moves at once: (sE − A)⁻¹(W − E·rate) = N + s·N1."""

    rate: Array
    N: Array
    N1: Array


class Constraints(Space):
    """The states that meet the algebraic equations. A singular K raises `SolveError`."""

    whole = False

    def __init__(self, pencil: Pencil, zeros: Zeros) -> None:
        self.A, self.E, self.team, self.zeros = pencil.A, pencil.E, pencil.team, zeros
        self.deciding = ~zeros.columns[:, 0]
        self.index = 1 if self.team.all(~zeros.constraints) or self.team.all(self.deciding) else 2
        self._solver = pencil.keep(LinearSolver(self.team, self._matrix(), "K", pencil.profile))
        with pencil.profile.phase("factor"):
            self._solver.set_up(direct_options(self.team, False, CHECK_PREFIX), CHECK_PREFIX)
        probe = self._solver.solve(self.team.random(pencil.rows, 1, seed=16))
        growth = self.team.max(np.abs(probe).max(initial=0.0))
        if not growth < SINGULAR:
            raise SolveError("the differentiated equations are singular")
        self._noise = min(NOISE * EPS * growth, MOST_NOISE)

    def _matrix(self) -> PETSc.Mat:
        team, zeros = self.team, self.zeros
        with team.scope() as keep:
            team.check()
            part = keep(self.A.mat.copy())  # type: ignore[union-attr]
            constraints = scaled_rows(1.0 * zeros.constraints[:, 0], matrices.local_rows(part))
            part.diagonalScale(R=keep(to_vec(team, 1.0 * zeros.columns[:, 0])))
            rows = matrices.local_rows(self.E.mat) - matrices.local_rows(part) - constraints
            rows.eliminate_zeros()
            scales = equilibrating(team, rows)
            if scales is None:
                raise SolveError("an equation or an unknown is empty")
            self._left, self._right = (scale[:, None] for scale in scales)
            K = matrices.from_local_rows(team, rows)
            K.diagonalScale(*(keep(to_vec(team, scale)) for scale in scales))
            return K

    def _solve(self, W: Array, denoised: bool = False) -> Array:
        if self.team.all(W == 0):
            return W
        X = self._solver.solve(self._left * W)
        if denoised:
            X[np.abs(X) < self._noise * self.team.max(np.abs(X).max(axis=0, initial=0.0))] = 0
        return self._right * X

    def split(self, W: Array, denoised: bool = False) -> Polynomial:
        """Split the force W. The `rate` lacks its algebraic unknowns, which `completed` adds."""
        algebraic, constraints = self.zeros.columns, self.zeros.constraints
        first = self._solve(W * constraints, denoised)
        second = self._solve((W + self.A(first * ~algebraic)) * ~constraints, denoised)
        return Polynomial(
            second * ~algebraic, np.where(algebraic, second, first), first * algebraic
        )

    def completed(self, X: Array) -> Array:
        """X with its algebraic unknowns computed from the other unknowns."""
        algebraic = self.zeros.columns
        if self.team.all(~algebraic):
            return X
        solved = self._solve(self.A(X * ~algebraic) * ~self.zeros.constraints)
        return np.where(algebraic, solved, X)

    def through_others(self, F: Array) -> Array:
        """The transpose of `completed`: outputs as they depend on the other unknowns alone."""
        algebraic = self.zeros.columns
        solved = self._left * self._solver.solve(self._right * F * algebraic, transpose=True)
        return (F + self.A(solved * ~self.zeros.constraints, transpose=True)) * ~algebraic

    def inverse(self, W: Array) -> Array:
        """The state x with E x = `forces`(W)."""
        return self.completed(self.split(W).rate)

    def states(self, X: Array) -> Array:
        return self.inverse(self.E(X))

    def forces(self, W: Array) -> Array:
        return self.E(self.split(W).rate)
