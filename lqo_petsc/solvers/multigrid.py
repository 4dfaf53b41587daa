"""One Krylov solver with multigrid that serves all real shifts, one after another."""

from __future__ import annotations

import numpy as np

from ..parallel.petsc import PETSc
from ..parallel.profile import Profile
from . import choice, workarounds
from .grids import Grids
from .linear import LinearSolver, SolveError, default_options
from .polynomial import MatrixPolynomial

SMOOTHER_PREFIX = "lqo_smoother_"
# The coarsest level is factored if it has at most this many unknowns. If coarsening stopped at a
# larger size, the level is easy, and gets one symmetric Gauss–Seidel sweep.
FACTORED_SIZE = 1000
# The level (0 is the finest) that visits the coarser levels twice, as in a W-cycle. Those levels
# are a few percent of the work, and a plain V-cycle converges more slowly with each level that a
# finer mesh adds.
DOUBLED_LEVEL = 2


def suits(polynomial: MatrixPolynomial, prefix: str) -> bool:
    """Whether the shifts of this polynomial can share one multigrid hierarchy. Collective.

    The polynomial must be explicit and depend on the shift, K(0) must have a positive diagonal, and
    the user must not have set options for a preconditioner.
    """
    if not polynomial.explicit or len(polynomial.terms) == 1:
        return False
    if not workarounds.can_take_grids(polynomial.team, choice.coarsening_package()):
        return False
    sign, _, K = polynomial.terms[0]
    smoothable = np.all(sign * np.asarray(K.diagonal()) > 0)
    return polynomial.team.all(smoothable and not choice.user_tunes_preconditioner(prefix))


class Multigrid(LinearSolver):
    """Solves with K(α), or its transpose, for the α last given to `move_to`. All collective."""

    def __init__(
        self, polynomial: MatrixPolynomial, transpose: bool, prefix: str, profile: Profile
    ) -> None:
        self._grids, self._prefix = Grids(polynomial, transpose), prefix
        super().__init__(polynomial.team, self._grids.levels[0].mat, "", profile)
        self._shift: float | None = None
        self._definite: bool | None = None
        self._checked: set[float] = set()

    def move_to(self, shift: float, name: str, definite: bool) -> None:
        if shift != self._shift:
            self._shift, self._diagonal, self.name = None, None, name
            self._grids.move_to(shift)
            # PETSc would report a zero on the diagonal on one rank only, in the middle of a cycle.
            if shift not in self._checked and not self._grids.are_smoothable():
                raise SolveError(f"a grid for {name} has a zero on its diagonal")
            self._shift = shift
            self._checked.add(shift)
        if definite != self._definite:
            self._definite = None
            self.set_up({**choice.krylov_method(definite, True), "pc_type": "mg"}, self._prefix)
            self._definite = definite

    def _describe(self) -> str:
        return f"{self.ksp.getType()} with {choice.coarsening_package()} on shared grids"

    def _complete(self, pc: PETSc.PC) -> None:
        levels, last = self._grids.levels, len(self._grids.levels) - 1
        pc.setMGLevels(len(levels))
        for depth, P in enumerate(self._grids.interpolations):
            level, mat = last - depth, levels[depth].mat
            pc.setMGInterpolation(level, P)
            # One sweep each way keeps the cycle symmetric. Asking for `up` makes PETSc create a
            # post-smoother that is separate from the pre-smoother.
            up, down = pc.getMGSmootherUp(level), pc.getMGSmootherDown(level)
            _smooth(up, mat, "backward")
            _smooth(down, mat, "forward")
            down.setInitialGuessNonzero(depth == DOUBLED_LEVEL + 1)
            if depth == DOUBLED_LEVEL:
                pc.setMGCycleTypeOnLevel(level, PETSc.PC.MGCycleType.W)
            for smoother in (up, down):
                smoother.destroy()
        coarsest, mat = pc.getMGCoarseSolve(), levels[-1].mat
        coarsest.setOperators(mat)
        if mat.getSize()[0] > FACTORED_SIZE or not last:
            _smooth(coarsest, mat, "symmetric")
        coarsest.destroy()

    def destroy(self) -> None:
        super().destroy()
        self._grids.destroy()


def _smooth(ksp: PETSc.KSP, mat: PETSc.Mat, direction: str) -> None:
    """Configure `ksp` as one Gauss–Seidel sweep over each rank's rows."""
    ksp.setOperators(mat)
    ksp.setOptionsPrefix(SMOOTHER_PREFIX)
    options = {"ksp_type": "richardson", "ksp_max_it": "1", "ksp_norm_type": "none"}
    sweep = {"pc_type": "sor", f"pc_sor_local_{direction}": "true"}
    with default_options(SMOOTHER_PREFIX, options | sweep):
        ksp.setFromOptions()
