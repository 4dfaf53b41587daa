"""Solves whose residuals are formed with the user's own matrices."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np

from ..arrays import TINY, Array
from ..errors import ComputationError
from ..parallel.operators import BlockMap
from ..parallel.precise import precise
from ..solvers.linear import SolveError
from ..surrogate.approximation import Approximation
from ..systems.pencil import Pencil

# A correction needs few digits, so a Krylov method may leave this many times its usual residual.
SLACK = 1e6
# The most corrections of a careful solve.
MOST_CORRECTIONS = 12
# A careful solve ends with a correction that keeps more than this fraction of the one before.
LEAST_GAIN = 0.5


class GivenModel:
    """The equations (z E − A) x = B u of the system as it was given. Every method is collective.

    A solve corrects a guess by its residual. The solvers of the corrections belong to matrices with
    exactly the given solution: rows may be scaled, and unknowns that are zero may be left out.

    Args:
        borrowing: Whether to use the surrogate's solvers. Otherwise new ones are set up.
        careful: Whether to correct until rounding, with products that lose no digits.
        keep: Takes what must be destroyed.
    """

    def __init__(
        self, surrogate: Approximation, borrowing: bool, careful: bool, keep: Callable[[Any], Any]
    ) -> None:
        system, chain, facts = surrogate.system, surrogate.restatement, surrogate.pencil.facts
        self.team, self._careful, self._borrowing = system.team, careful, borrowing
        self.pencil = given = keep(Pencil(system, surrogate.profile))
        self._A, self._E = (precise(K, keep) if careful else K for K in (given.A, given.E))
        self._forms = [precise(M, keep) if careful and M else M for M in given.M]
        self._links = chain.exact
        if borrowing:
            assert chain.plain is not None
            self._inner = chain.plain.replaced(facts=facts)
            return
        if system.solver is not None:  # it expects the user's unknowns
            self._links = []
        inner = keep(Pencil(self._links[-1].rest, given.profile)) if self._links else given
        definite = system.dt is None and inner.explicit and inner.polynomial.symmetric
        self._inner = inner.knowing(definite=definite, fastest_rate=facts.fastest_rate)

    def solved(self, z: complex, U: Array, guess: Array, shift: complex) -> Array | None:
        """The states for the inputs U at the point z, or None if no solve succeeds.

        The corrections solve at `shift`. If that is not z, they find only a part of the error.
        """
        if not self._borrowing:  # one factorization at a time
            self._inner.solves.release(*(s for s in self._inner.solves.live_shifts if s != shift))
        x, last, forces = None, np.inf, self.pencil.B @ U
        with suppress(ComputationError), self.team.guard():
            for _ in range(MOST_CORRECTIONS if self._careful and shift == z else 1):
                now = guess if x is None else x
                step = self._correction(shift, forces + self._A(now) - z * self._E(now))
                size = self.team.norm(step) / max(self.team.norm(now), TINY)
                if not size < last:
                    break
                x = now + step
                if size >= LEAST_GAIN * last:
                    break
                last = size
        return x

    def _correction(self, shift: complex, residual: Array) -> Array:
        solve: BlockMap = partial(self._solve, shift)
        for link in reversed(self._links):
            solve = partial(link.solve_system, solve)
        return solve(residual)

    def _solve(self, shift: complex, W: Array) -> Array:
        """Cholesky is tried first on symmetric matrices. If that fails, LU takes over."""
        try:
            with self.team.guard():
                return self._inner.solve(shift, W, slack=SLACK)
        except SolveError:
            if not self._inner.facts.definite:
                raise
        self._inner.solves.release(shift)
        self._inner = self._inner.knowing(definite=False)
        return self._solve(shift, W)

    def outputs(self, X: Array, U: Array) -> tuple[Array, Array]:
        """C X + D U and XᵀM_k X, for real columns."""
        zero, team = np.zeros((X.shape[1],) * 2), self.team
        M = np.array([zero if M is None else team.dot(X, M(X)) for M in self._forms])
        linear = team.dot(self.pencil.Ct, X) + self.pencil.system.D @ U
        return linear, (M + M.transpose(0, 2, 1)) / 2
