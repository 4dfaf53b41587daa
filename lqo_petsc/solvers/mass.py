"""What kind of matrix E is, and solves with it."""

from __future__ import annotations

from contextlib import suppress
from functools import cached_property

import numpy as np

from ..arrays import Array
from ..errors import InputError
from ..parallel import matrices
from ..parallel.operators import Operator, shell
from ..parallel.profile import Profile
from .choice import CHECK_PREFIX, direct_options, krylov_options
from .definite import Indefinite, probe_definite
from .linear import LinearSolver, SolveError

# E counts as singular if the terms of E x are this many times larger than their sum b, where x
# solves E x = b for a random b.
SINGULAR_GROWTH = 1e13
# CG's iteration limit, by whether E is explicit. Only an explicit E has a Jacobi preconditioner.
CG_STEPS = {True: 300, False: 5000}
# The number of random vectors that estimate the size of each row.
SAMPLES = 5


class SingularMass(InputError):
    """E has no inverse."""


class MassSolver:
    """Tests E and solves with it.

    A mass matrix is well conditioned, so CG is tried first, and a factorization only after that.
    """

    def __init__(self, E: Operator, rows: int, profile: Profile) -> None:
        self.E, self.team, self.rows, self.profile = E, E.team, rows, profile
        self._solver: LinearSolver | None = None

    @cached_property
    def definite(self) -> bool:
        """Whether E is symmetric positive definite. A singular E is refused here."""
        E = self.E
        if E.mat is None:
            return True
        with self.profile.phase("check"):
            with suppress(Indefinite):
                if E.symmetric and probe_definite(E, CG_STEPS[E.explicit]) is not None:
                    return True
            for cholesky in (True, False) if E.symmetric and E.explicit else (False,):
                if self._factors(cholesky):
                    assert self._solver is not None
                    return self._solver.negative_pivots() == 0
        raise SingularMass("E is singular, and this step needs a regular one")

    @property
    def metric(self) -> Operator:
        """The inner product of states: E if it is positive definite, else the identity."""
        return self.E if self.definite else Operator(self.team, None)

    def rough_inverse(self, F: Array) -> Array:
        """Apply an approximate inverse of `metric`, for estimates.

        A mass matrix is close to its diagonal, so the diagonal is used where it can be read.
        """
        diagonal = self._diagonal
        return self.solve(F) if diagonal is None else F / np.reshape(diagonal, (-1, 1))

    @cached_property
    def _diagonal(self) -> Array | float | None:
        return self.metric.diagonal()

    def _set_up(self, options: dict[str, str]) -> LinearSolver:
        self.destroy()
        E, team = self.E, self.team
        copy = matrices.combine(team, [(1.0, E.mat)]) if E.explicit else shell(team, self.rows, E)
        self._solver = LinearSolver(team, copy, "E", self.profile)
        self._solver.set_up(options, CHECK_PREFIX)
        return self._solver

    def _factors(self, cholesky: bool) -> bool:
        team, E = self.team, self.E
        options = direct_options(team, cholesky, CHECK_PREFIX)
        samples = team.random(self.rows, SAMPLES, seed=4)
        # Rows are weighted by their size, so that the test does not depend on their units.
        size = np.abs(E(samples)).max(axis=1, keepdims=True)
        if not team.all(size > 0):
            return False
        try:
            solver = self._set_up(options if E.explicit else krylov_options(False, False, True))
            x = solver.solve(size * team.random(self.rows, 1, seed=5))
        except SolveError:
            return False
        return team.all(np.abs(E(samples[:, :1] * x)) < SINGULAR_GROWTH * size)

    def solve(self, W: Array) -> Array:
        """E⁻¹W."""
        if self.E.mat is None:
            return W
        if self.definite and self._solver is None:
            jacobi = {"pc_type": "jacobi"} if self.E.explicit else {}
            self._set_up({**krylov_options(True, False, True), **jacobi})
        assert self._solver is not None
        return self._solver.solve(W)

    def destroy(self) -> None:
        if self._solver is not None:
            self._solver.destroy()
            self._solver = None
