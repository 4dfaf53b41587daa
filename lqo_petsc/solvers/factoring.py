"""Factorizations of one model's matrices on one team, by the fastest package for its size."""

from __future__ import annotations

from contextlib import nullcontext

import scipy.sparse as sp

from ..parallel import matrices
from ..parallel.profile import Profile
from ..parallel.team import Team
from . import choice
from .linear import LinearSolver
from .ordering import ORDERING_TYPE, Ordering, best_ordering, offered

# Below this many flops per entry of the factor, CHOLMOD's simplicial method is used: the supernodes
# are too small to gain from BLAS.
SUPERNODAL_FLOPS = 130
# A user who sets one of these wants CHOLMOD itself to order.
ORDERING_OPTIONS = ("pc_factor_mat_ordering_type", "mat_cholmod_nmethods")


class Factoring:
    """Makes direct solvers that share one fill-reducing ordering.

    So all matrices that are passed as possibly definite must have the same sparsity pattern.
    """

    def __init__(
        self, team: Team, sparsity: choice.Sparsity, prefix: str, profile: Profile
    ) -> None:
        self.team, self.sparsity, self.prefix, self.profile = team, sparsity, prefix, profile
        self._ordering: Ordering | None = None

    def solver(self, held: list[sp.csr_matrix], name: str, definite: bool) -> LinearSolver:
        """Factor the matrix whose local rows are the one item of the list `held`. Collective.

        The rows are popped from the list, so that they are freed before the factor is allocated.
        """
        team = self.team
        options = choice.direct_options(team, definite, self.prefix, self.sparsity)
        ordering = self._ordering_for(held[0], options)
        if ordering is not None:
            options.update(pc_factor_mat_ordering_type=ORDERING_TYPE, mat_cholmod_nmethods="1")
            if ordering.flops < SUPERNODAL_FLOPS * ordering.entries:
                options.update(mat_cholmod_factor="simplicial", mat_cholmod_final_resymbol="false")
        mat = matrices.from_local_rows(team, held.pop(), taken=True)
        solver = LinearSolver(team, mat, name, self.profile)
        try:
            with team.guard(), nullcontext() if ordering is None else offered(ordering):
                solver.set_up(options, self.prefix)
        except BaseException:
            solver.destroy()
            raise
        return solver

    def _ordering_for(self, K: sp.csr_matrix, options: dict[str, str]) -> Ordering | None:
        if self.team.size > 1 or options.get("pc_factor_mat_solver_type") != "cholmod":
            return None
        if any(choice.user_option(name, self.prefix) is not None for name in ORDERING_OPTIONS):
            return None
        if K.shape[0] != self.sparsity.n:  # the real form of a complex matrix
            return None
        if self._ordering is None:
            self._ordering = best_ordering(K)
        return self._ordering
