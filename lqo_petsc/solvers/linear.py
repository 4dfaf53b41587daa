"""Block solves with one matrix, checked against their true residual."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

import numpy as np

from ..arrays import TINY, Array
from ..errors import ComputationError, InputError
from ..parallel.collector import collector_paused
from ..parallel.operators import (
    Operator,
    ShellContext,
    borrowed_preconditioner,
    map_block,
    map_columns,
    map_in_place,
    raise_stored_failure,
    term_sizes,
)
from ..parallel.petsc import PETSc
from ..parallel.profile import Profile
from ..parallel.team import Team
from .choice import user_option, yielding
from .workarounds import prepared

# A solution is accepted if ‖b − Kx‖ ≤ RESIDUAL_TOLERANCE · ‖b‖.
RESIDUAL_TOLERANCE = 1e-10
# A solution is also accepted if ‖b − Kx‖ ≤ BACKWARD_TOLERANCE · ‖ |K||x| ‖. Where the terms of Kx
# cancel, rounding allows no smaller residual.
BACKWARD_TOLERANCE = 1e-14
# The largest number of steps of iterative refinement.
MAX_REFINEMENTS = 30
# Refinement has stalled unless each step leaves less than this fraction of the residual.
LEAST_GAIN = 0.9
# The values of MUMPS's INFOG(1) for a workspace that is too small.
MUMPS_OUT_OF_WORKSPACE = (-8, -9, -14, -15, -17, -20)
# The percentages of extra workspace with which MUMPS is retried.
MUMPS_WORKSPACES = (200, 2000)
# The index in MUMPS's INFOG of the number of negative pivots.
MUMPS_NEGATIVE_PIVOTS = 12
# The values of MUMPS's INFOG(1) for a lack of memory.
MUMPS_OUT_OF_MEMORY = (-5, -7, -13, -19)
# PETSc's error code for a failed allocation.
NO_MEMORY = 55
# PETSc's error code for a failure in an external library.
LIBRARY_FAILED = 76
# The (error code, package) pairs that are taken as a lack of memory. SuiteSparse reports a bad
# pivot in another way, so a library failure is not one.
PACKAGE_OUT_OF_MEMORY = ((LIBRARY_FAILED, "cholmod"), (LIBRARY_FAILED, "umfpack"))


class SolveError(ComputationError):
    """A factorization or Krylov solve failed."""


@contextmanager
def default_options(prefix: str, options: dict[str, str]) -> Iterator[None]:
    """Set, for the length of the block, those options that the user has not set."""
    database = PETSc.Options()
    added = [prefix + name for name in options if not database.hasName(prefix + name)]
    for name in added:
        database.setValue(name, options[name.removeprefix(prefix)])
    try:
        yield
    finally:
        for name in added:
            database.delValue(name)


@contextmanager
def _mumps_workspace(prefix: str, percent: int | None) -> Iterator[None]:
    """Give MUMPS at least `percent` extra workspace in the block, even if the user set less."""
    name, database = "mat_mumps_icntl_14", PETSc.Options()
    asked = user_option(name, prefix)
    if percent:
        database.setValue(prefix + name, max(percent, int(asked or 0)))
    try:
        yield
    finally:
        if percent and asked is None:
            database.delValue(prefix + name)
        elif percent:
            database.setValue(prefix + name, asked)


def reason_name(reasons: Any, code: int) -> str:
    """The name of a code in one of PETSc's ConvergedReason classes."""
    names = [name for name, value in vars(reasons).items() if name.isupper() and value == code]
    return names[0] if names else str(code)


class LinearSolver:
    """Solves with `mat`, which it owns, by a KSP of its own or by the user's KSP or PC."""

    def __init__(self, team: Team, mat: PETSc.Mat, name: str, profile: Profile) -> None:
        self.team, self.mat, self.name, self.profile = team, mat, name, profile
        self._product = Operator(team, mat, name)
        self.ksp: Any = None
        self._owns_ksp = True
        self._trusted = self._tunable = self._symmetric = False
        self._package: str | None = None
        self._borrowed: ShellContext | None = None
        self._diagonal: Array | None = None
        self._settings: tuple[dict[str, str], str] | None = None
        self._transposed: LinearSolver | None = None
        self.given: Any = None
        self.direct = False
        self.description = ""

    def set_up(self, options: dict[str, str], prefix: str) -> None:
        """Factor, or build the preconditioner. The user's options under `prefix` win."""
        self._settings = options, prefix
        options = yielding(options, prefix)
        self._symmetric = self._settings[0].get("ksp_type") == "cg"
        package = options.get("pc_factor_mat_solver_type")
        if self._symmetric and user_option("pc_type", prefix) is None:
            package = options.get("pc_type")
        ready = prepared(self.team, package, self.mat)
        if ready is not self.mat:
            self.mat.destroy()
            self.mat, self._product = ready, Operator(self.team, ready, self.name)
        for workspace in (None, *MUMPS_WORKSPACES):
            with default_options(prefix, options), _mumps_workspace(prefix, workspace):
                failure = self._try_set_up(prefix)
            if failure is None:
                self._tunable = not self.direct and user_option("ksp_rtol", prefix) is None
                return
            if self._mumps_info(1) not in MUMPS_OUT_OF_WORKSPACE:
                break
        raise SolveError(f"setting up {self.description} for {self.name} failed: {failure}")

    def _try_set_up(self, prefix: str) -> str | None:
        self.team.check()
        if self.ksp is not None:
            self.ksp.destroy()
        self.ksp = ksp = PETSc.KSP().create(self.team.comm)
        ksp.setOptionsPrefix(prefix)
        ksp.setOperators(self.mat)
        try:
            ksp.setFromOptions()
        except PETSc.Error as error:
            raise InputError(f"bad PETSc option under -{prefix}: {last_line(error)}") from error
        pc = ksp.getPC()
        factored = pc.getType() in ("lu", "cholesky")
        self._package = pc.getFactorSolverType() if factored else None
        self.direct = ksp.getType() == "preonly" and (factored or pc.getType() == "redundant")
        self.description = self._describe()
        failure, full = None, False
        try:
            self._complete(pc)
            ksp.setUp()
            if pc.getType() in ("bjacobi", "asm"):
                ksp.setUpOnBlocks()
        except PETSc.Error as error:
            failure = last_line(error)
            full = error.ierr == NO_MEMORY or (error.ierr, self._package) in PACKAGE_OUT_OF_MEMORY
        if failure is None and ksp.getConvergedReason() < 0:
            failure = reason_name(PETSc.KSP.ConvergedReason, ksp.getConvergedReason())
            if self._package == "mumps":
                failure += f", MUMPS error {self._mumps_info(1)}"
                full = self._mumps_info(1) in MUMPS_OUT_OF_MEMORY
        # Running out of memory says nothing about the matrix. So it is not a SolveError, after
        # which another factorization would be tried.
        self.team.check(MemoryError(f"{self.description} for {self.name}") if full else None)
        return next((text for text in self.team.gather(failure) if text), None)

    def _describe(self) -> str:
        kind = self.ksp.getPC().getType()
        if self.direct:
            return f"{kind} ({self._package or 'LU on every rank'})"
        return f"{self.ksp.getType()} with {kind}"

    def _complete(self, pc: PETSc.PC) -> None:
        """Let a subclass set up the parts of the preconditioner that options cannot express."""

    def _mumps_info(self, index: int) -> int:
        if self._package != "mumps":
            return 0
        try:
            return int(self.ksp.getPC().getFactorMatrix().getMumpsInfog(index))
        except PETSc.Error:
            return 0

    def adopt(self, given: Any, options: dict[str, str], prefix: str) -> None:
        """Use the user's KSP as it is, or their PC inside a Krylov method."""
        if isinstance(given, PETSc.KSP):
            self.ksp, self._owns_ksp = given, False
        elif isinstance(given, PETSc.PC):
            # KSP.setPC would change the caller's object, so a shell calls it instead.
            self.ksp = ksp = PETSc.KSP().create(self.team.comm)
            ksp.setOptionsPrefix(prefix)
            ksp.setOperators(self.mat)
            flexible = {**options, "ksp_type": "fgmres", "pc_type": "python"}
            with default_options(prefix, flexible):
                ksp.setFromOptions()
            self._borrowed = borrowed_preconditioner(self.team, self.mat, given)
            ksp.getPC().setPythonContext(self._borrowed)
        else:
            raise InputError(f"solver must return a PETSc KSP or PC, not {type(given).__name__}")
        self.given = given
        self.description = f"the user's {type(given).__name__} ({given.getType()})"

    def diagonal(self) -> Array:
        """This rank's part of an explicit matrix's diagonal. Collective."""
        if self._diagonal is None:
            self._diagonal = np.asarray(self._product.diagonal())
        return self._diagonal

    def negative_pivots(self) -> int | None:
        """Return the number of eigenvalues ≤ 0 if a Cholesky factorization gives it, else None."""
        if not self.direct or self.ksp.getPC().getType() != "cholesky":
            return None
        if self._package == "petsc":
            return int(sum(self.ksp.getPC().getFactorMatrix().getInertia()[:2]))
        counts = {"cholmod": 0, "mumps": self._mumps_info(MUMPS_NEGATIVE_PIVOTS)}
        return counts.get(self._package or "")

    def solve(self, B: Array, transpose: bool = False, slack: float = 1.0) -> Array:
        """K⁻¹B or K⁻ᵀB, refined until it is accurate, however loose the solver's own tolerance.

        A Krylov method of ours may leave `slack` times the usual residual.
        """
        transpose = transpose and not self._symmetric
        if transpose and (other := self._for_transpose()) is not None:
            return other.solve(B, False, slack)
        slack = slack if self._tunable else 1.0
        if self._tunable:
            self.ksp.setTolerances(rtol=slack * RESIDUAL_TOLERANCE / 2)
        with self.profile.phase("solve"):
            X = self._apply(B, transpose)
            if self._trusted:
                return X
            wanted, last = (
                slack * RESIDUAL_TOLERANCE * self._lengths(B),
                np.full(B.shape[1], np.inf),
            )
            for refinement in range(MAX_REFINEMENTS):
                residual = B - self._product(X, transpose)
                size = self._lengths(residual)
                if refinement == 0 and not np.all(size <= wanted):
                    product = partial(self._product, transpose=transpose)
                    terms = self._lengths(term_sizes(self.team, product, X))
                    wanted = np.maximum(wanted, BACKWARD_TOLERANCE * terms)
                if np.all(size <= wanted):
                    # A factorization that passes without refinement is accurate, so its later
                    # solves are not checked.
                    self._trusted = self.direct and refinement == 0 and bool(size.any())
                    if self._trusted and self._package == "cholmod":
                        self._drop_matrix()
                    return X
                if not np.all((size <= wanted) | (size < LEAST_GAIN * last)):
                    break
                last = size
                X += self._apply(residual, transpose)
            worst = np.max(size / np.maximum(self._lengths(B), TINY))
            raise SolveError(
                f"{self.description} does not solve {self.name}: "
                f"the relative residual stays at {worst:.1e}"
            )

    def _for_transpose(self) -> LinearSolver | None:
        """Return a separate solver for Kᵀ if the preconditioner is hypre, else None.

        hypre's transposed cycle returns zero before PETSc 3.23.5, and can stall in later versions.
        """
        if self._transposed is None and self._settings and self.ksp.getPC().getType() == "hypre":
            self.team.check()
            mat = self.mat.transpose(PETSc.Mat())
            other = LinearSolver(self.team, mat, f"the transpose of {self.name}", self.profile)
            try:
                with self.profile.phase("factor"), self.team.guard():
                    other.set_up(*self._settings)
            except BaseException:
                other.destroy()
                raise
            self._transposed = other
        return self._transposed

    def _drop_matrix(self) -> None:
        """Free the matrix and keep only its factor. An empty matrix gives the KSP its sizes."""
        self.diagonal()
        empty = PETSc.Mat().createAIJ(self.mat.getSizes(), nnz=0, comm=self.team.comm)
        empty.assemble()
        self.ksp.getPC().setReusePreconditioner(True)
        self.ksp.setOperators(empty, empty)
        self.mat.destroy()
        self.mat = empty

    def _lengths(self, X: Array) -> Array:
        return np.sqrt(self.team.sum(np.einsum("ij,ij->j", X, X)))

    def _apply(self, B: Array, transpose: bool) -> Array:
        if self.direct and self._package and not transpose and B.shape[1] > 1:
            return map_block(self.team, self.mat, self.ksp.getPC().getFactorMatrix().matSolve, B)

        def column(b: Any, x: Any) -> None:
            ksp, failure = self.ksp, None
            x.set(0.0)
            try:
                with collector_paused():
                    (ksp.solveTranspose if transpose else ksp.solve)(b, x)
            except PETSc.Error as error:
                if error.__cause__ is not None:  # the exception of a user's Python solver
                    raise error.__cause__ from None
                failure = last_line(error)
            raise_stored_failure(self.mat)
            if self._borrowed is not None:
                self._borrowed.raise_failure()
            self.profile.krylov_iterations += 0 if self.direct else ksp.getIterationNumber()
            if failure is None and ksp.getConvergedReason() < 0:
                failure = reason_name(PETSc.KSP.ConvergedReason, ksp.getConvergedReason())
            message = f"solving {self.name} by {self.description} failed: {failure}"
            self.team.check(SolveError(message) if failure else None)

        return (map_in_place if self.direct else map_columns)(self.team, self.mat, column, B)

    def destroy(self) -> None:
        if self.ksp is not None and self._owns_ksp:
            self.ksp.destroy()
        if self._transposed is not None:
            self._transposed.destroy()
        self.ksp = self._transposed = None
        self.mat.destroy()


def last_line(error: Exception) -> str:
    return str(error).strip().splitlines()[-1].split("] ", 1)[-1]
