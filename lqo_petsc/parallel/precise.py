"""Products with a sparse matrix that keep their digits where the terms of a row cancel.

The matrix and the block are each cut into slices of so few bits that the products of the leading
slices are exact in double precision (Ozaki, Ogita, Oishi and Rump, 2012). That gains about seven
digits on any processor, at the cost of four plain products.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ..arrays import Array
from . import matrices
from .operators import Operator
from .petsc import PETSc

# The significant bits of a double.
MANTISSA = 53
# The rounding error of a precise product is about this fraction of a plain product's.
GAIN = 1e-6


def _leading(values: Array, largest: Array, bits: int) -> Array:
    """The values, rounded to the first `bits` bits of `largest`."""
    exponent = np.frexp(largest)[1] - bits
    return np.ldexp(np.rint(np.ldexp(values, -exponent)), exponent)


class PreciseOperator(Operator):
    """The explicit operator `plain`, with precise products.

    The slices of the matrix are built on first use and passed to `keep`, which owns them.
    """

    def __init__(self, plain: Operator, keep: Callable[[PETSc.Mat], PETSc.Mat]) -> None:
        super().__init__(plain.team, plain.mat, plain.name)
        self._keep = keep
        self._slices: dict[bool, tuple[Operator, Operator, int]] = {}

    def _sliced(self, transpose: bool) -> tuple[Operator, Operator, int]:
        team = self.team
        assert self.mat is not None
        with team.scope() as own:
            team.check()
            mat = own(self.mat.transpose(PETSc.Mat())) if transpose else self.mat
            high = matrices.local_rows(mat)
        low, lengths = high.copy(), np.diff(high.indptr)
        bits = (MANTISSA - int(team.max(lengths.max(initial=1))).bit_length()) // 2
        largest = np.zeros(len(lengths))
        if high.nnz:
            largest[lengths > 0] = np.maximum.reduceat(
                abs(high.data), high.indptr[:-1][lengths > 0]
            )
        high.data = _leading(low.data, np.repeat(largest, lengths), bits)
        low.data -= high.data
        first, second = (self._keep(matrices.from_local_rows(team, K)) for K in (high, low))
        return Operator(team, first), Operator(team, second), bits

    def __call__(self, X: Array, transpose: bool = False) -> Array:
        if np.iscomplexobj(X):
            return super().__call__(X, transpose)
        if transpose not in self._slices:
            self._slices[transpose] = self._sliced(transpose)
        high, low, bits = self._slices[transpose]
        largest = self.team.max(np.abs(X).max(axis=0, initial=0.0))
        first = _leading(X, largest, bits)
        second = _leading(X - first, np.ldexp(largest, -bits), bits)
        return (high(first) + high(second)) + (high(X - first - second) + low(X))


def precise(K: Operator, keep: Callable[[PETSc.Mat], PETSc.Mat]) -> Operator:
    """Return K with precise products, or K itself if it is the identity or a shell."""
    return PreciseOperator(K, keep) if K.mat is not None and K.explicit else K
