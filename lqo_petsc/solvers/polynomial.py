"""The shifted matrices of a model, K(α) = Σ ± αᵏ K_k."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from ..arrays import Array
from ..parallel import matrices
from ..parallel.operators import Operator, shell
from ..parallel.petsc import PETSc

# Each rank caches its rows of the terms if no rank has more than this many entries in them.
KEPT_ENTRIES = 2**21


class Term(NamedTuple):
    """sign · α^power · K."""

    sign: float
    power: int
    K: Operator


class MatrixPolynomial:
    """K(α) as a sum of terms.

    The first term is constant, and its graph is used to estimate the cost of a factorization.
    """

    def __init__(self, terms: Sequence[Term]) -> None:
        self.terms, self.team = terms, terms[0].K.team
        assert terms[0].K.mat is not None
        self.pattern: PETSc.Mat = terms[0].K.mat
        self.rows: int = self.pattern.getLocalSize()[0]
        self.explicit = all(term.K.explicit for term in terms)

    @property
    def symmetric(self) -> bool:
        """Whether every term is symmetric. Collective."""
        return all(term.K.symmetric for term in self.terms)

    def matrix(self, shift: complex) -> PETSc.Mat:
        """Return a new K(α). Collective.

        For a complex α this is the real form of twice the size, with real and imaginary parts
        interleaved.
        """
        if not self.explicit:
            return self._shell(shift)
        if shift.imag != 0:
            return matrices.from_local_rows(self.team, self.local_rows(shift))
        factors = [sign * shift**power for sign, power, _ in self.terms]
        pairs = [(c.real, term.K.mat) for c, term in zip(factors, self.terms, strict=True)]
        stored = [(c, mat) for c, mat in pairs if mat is not None]
        diagonal = sum(c for c, mat in pairs if mat is None)
        with self.team.scope() as keep:
            # Shifting in place is quick only where the diagonal is stored.
            if diagonal and not self.team.all(np.asarray(self.terms[0].K.diagonal()) != 0):
                unit = keep(matrices.identity(self.team, self.rows))
                return matrices.combine(self.team, [*stored, (diagonal, unit)])
            shifted = matrices.combine(self.team, stored)
            if diagonal:
                shifted.shift(diagonal)
            return shifted

    def local_rows(self, shift: complex) -> sp.csr_matrix:
        """This rank's rows of `matrix`, for explicit terms. Collective.

        Shift 0 keeps the entries of the other terms, as zeros, so that one ordering suits all.
        """
        total: Any = None
        for (sign, power, _), rows in zip(self.terms, self._term_rows(), strict=True):
            factor = sign * shift**power
            rows.data = factor * rows.data if factor else 1j * np.abs(rows.data)
            total = rows if total is None else total + rows
        if shift.imag != 0:
            return matrices.interleave([[total.real, -total.imag], [total.imag, total.real]])
        total.data = np.ascontiguousarray(total.data.real)
        return total

    def _term_rows(self) -> Iterator[sp.csr_matrix]:
        """Yield a new copy of this rank's rows of each term, from the cache if there is one.

        Reading the rows out of PETSc takes a tenth of the time of a small factorization.
        """
        if self._kept:
            return (rows.copy() for rows in self._kept)
        return (self._rows_of(term.K) for term in self.terms)

    @cached_property
    def _kept(self) -> list[sp.csr_matrix]:
        """The cached rows of every term. Empty if they are too large, or there is only one term."""
        stored = (term.K.mat for term in self.terms if term.K.mat is not None)
        entries = sum(mat.getInfo(PETSc.Mat.InfoType.LOCAL)["nz_used"] for mat in stored)
        small = len(self.terms) > 1 and self.team.all(entries <= KEPT_ENTRIES)
        return [self._rows_of(term.K) for term in self.terms] if small else []

    def _rows_of(self, K: Operator) -> sp.csr_matrix:
        if K.mat is None:
            first, n = self.pattern.getOwnershipRange()[0], self.pattern.getSize()[0]
            return matrices.unit_rows(first, self.rows, n)
        self.team.check()
        return matrices.local_rows(K.mat)

    def _shell(self, shift: complex) -> PETSc.Mat:
        def times(alpha: complex, X: Array, transpose: bool) -> Any:
            return sum(sign * alpha**power * K(X, transpose) for sign, power, K in self.terms)

        def product(X: Array, transpose: bool = False) -> Array:
            if shift.imag == 0:
                return times(shift.real, X, transpose)
            alpha = shift.conjugate() if transpose else shift
            return as_real(times(alpha, as_complex(X), transpose))

        rows = self.rows * (1 if shift.imag == 0 else 2)
        return shell(self.team, rows, product, lambda X: product(X, True))


def as_real(Z: Array) -> Array:
    """Return a real block with the real and imaginary parts of Z's rows interleaved."""
    X = np.empty((2 * len(Z), Z.shape[1]), order="F")
    X[0::2], X[1::2] = Z.real, Z.imag
    return X


def as_complex(X: Array) -> Array:
    return X[0::2] + 1j * X[1::2]
