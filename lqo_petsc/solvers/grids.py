"""Coarse grids that are found once, and a model's shifted matrix on each of them.

An interpolation P that suits K(0) suits every K(α), α ≥ 0. The coarse matrix Pᵀ K(α) P is a sum of
coarse terms, so another shift costs a few passes over the entries, and no further memory.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from ..parallel import matrices
from ..parallel.operators import Operator
from ..parallel.petsc import PETSc
from ..parallel.team import Team
from . import choice
from .linear import SolveError, default_options, last_line
from .polynomial import MatrixPolynomial

PREFIX = "lqo_coarsening_"
SAME = PETSc.Mat.Structure.SAME_NONZERO_PATTERN
SUBSET = PETSc.Mat.Structure.SUBSET_NONZERO_PATTERN

Keep = Callable[[Any], Any]


class Level:
    """Σ cₖ Tₖ in one matrix, whose values are overwritten. A term that is None is the identity."""

    def __init__(self, team: Team, terms: list[PETSc.Mat | None], keep: Keep) -> None:
        stored = [(1.0, term) for term in terms if term is not None]
        self.mat: PETSc.Mat = keep(matrices.combine(team, stored))
        self._terms = [None if term is None else self._widened(term, keep) for term in terms]

    def _widened(self, term: PETSc.Mat, keep: Keep) -> tuple[PETSc.Mat, Any]:
        """Return the term in a form that is quick to add, and its structure flag for `axpy`.

        A term is added quickly if it is diagonal or has the pattern of the sum. Any other term is
        copied into that pattern.
        """
        entries, most = (mat.getInfo()["nz_used"] for mat in (term, self.mat))
        if entries == most or entries <= term.getSize()[0]:
            return term, SAME if entries == most else SUBSET
        wide = keep(self.mat.duplicate())
        wide.axpy(1.0, term, SUBSET)
        return wide, SAME

    def assign(self, factors: list[float]) -> None:
        """Rebuild the sum from its terms: updating the last values would accumulate rounding."""
        self.mat.zeroEntries()
        for factor, term in zip(factors, self._terms, strict=True):
            if factor and term is None:
                self.mat.shift(factor)
            elif factor and term is not None:
                self.mat.axpy(factor, *term)


class Grids:
    """The multigrid hierarchy of a matrix polynomial. Every method is collective.

    `levels` begin with the finest, and `interpolations[i]` maps level i + 1 to level i. The
    polynomial must be explicit, and its constant term must store its diagonal.
    """

    def __init__(self, polynomial: MatrixPolynomial, transpose: bool) -> None:
        self.polynomial, self.team = polynomial, polynomial.team
        self._owned: list[Any] = []
        self.levels: list[Level] = []
        self.interpolations: list[PETSc.Mat] = []
        try:
            with self.team.guard():
                self._build(transpose)
        except BaseException:
            self.destroy()
            raise

    def _keep(self, item: Any) -> Any:
        self._owned.append(item)
        return item

    def _build(self, transpose: bool) -> None:
        terms = [term.K.mat for term in self.polynomial.terms]
        if transpose:
            self.team.check()
            terms = [None if T is None else self._keep(T.transpose(PETSc.Mat())) for T in terms]
        self.levels.append(Level(self.team, terms, self._keep))
        self.move_to(0.0)
        for P, coarse in self._coarsened(self.levels[0].mat):
            coarse.scale(self.polynomial.terms[0].sign)
            terms = [coarse, *(self._projected(term, P) for term in terms[1:])]
            self.interpolations.append(P)
            self.levels.append(Level(self.team, terms, self._keep))

    def _coarsened(self, mat: PETSc.Mat) -> list[tuple[PETSc.Mat, PETSc.Mat]]:
        """Return each interpolation and coarse matrix, from a PC that is set up but not applied."""
        with self.team.scope() as keep, default_options(PREFIX, choice.coarsening_options()):
            self.team.check()
            pc = keep(PETSc.PC().create(self.team.comm))
            pc.setOptionsPrefix(PREFIX)
            pc.setOperators(mat)
            try:
                pc.setFromOptions()
                pc.setUp()
            except PETSc.Error as error:
                raise SolveError(f"no coarse grids were found: {last_line(error)}") from error
            pairs = []
            for level in range(pc.getMGLevels() - 1, 0, -1):
                coarse, twin = keep(pc.getMGSmoother(level - 1)).getOperators()
                keep(twin)
                pairs.append((self._keep(pc.getMGInterpolation(level)), self._keep(coarse)))
            return pairs

    def _projected(self, term: PETSc.Mat | None, P: PETSc.Mat) -> PETSc.Mat:
        with self.team.scope() as keep:
            self.team.check()
            product = keep(P.transposeMatMult(P) if term is None else term.ptap(P))
            return self._keep(product.copy())  # without the product's workspace

    def move_to(self, shift: float) -> None:
        """Give every level the values of this shift."""
        self.team.check()
        factors = [sign * shift**power for sign, power, _ in self.polynomial.terms]
        for level in self.levels:
            level.assign(factors)

    def are_smoothable(self) -> bool:
        """Whether no level has a zero on its diagonal now."""
        diagonals = (Operator(self.team, level.mat).diagonal() for level in self.levels)
        return self.team.all(sum(np.count_nonzero(diagonal == 0) for diagonal in diagonals) == 0)

    def destroy(self) -> None:
        while self._owned:
            self._owned.pop().destroy()
