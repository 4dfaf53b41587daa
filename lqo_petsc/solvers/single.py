"""A factorization of one matrix, by as few ranks as can hold it."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..parallel.operators import Operator
from ..parallel.profile import Profile
from .choice import CHECK_PREFIX
from .groups import Groups
from .polynomial import MatrixPolynomial, Term


@dataclass
class _Hints:
    definite: bool = True
    fastest_rate: float = np.inf


class Cholesky:
    """Solves with an explicit symmetric S, which must outlive this object. All collective."""

    def __init__(self, S: Operator, profile: Profile) -> None:
        polynomial = MatrixPolynomial([Term(1.0, 0, S)])
        self._solves = Groups(polynomial, S, 1, None, profile, prefix=CHECK_PREFIX, name=S.name)

    def is_definite(self) -> bool | None:
        """Whether S is positive definite beyond rounding, or None if the solver cannot tell."""
        return self._solves.is_definite(0.0, _Hints()) if self._solves.direct else None

    def solve(self, B: Array) -> Array:
        return self._solves.solve([(0.0, B)], _Hints(), False, 1.0)[0]

    def destroy(self) -> None:
        self._solves.destroy()
