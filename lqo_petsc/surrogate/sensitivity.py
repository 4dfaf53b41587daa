"""From an error of the states to a bound on the error of the outputs.

With δ the error of the states, and the norms of C and M dual to theirs,

    ‖δy‖ ≤ (‖C‖ + 2 ‖M x‖) δ + ‖M‖ δ²

So an output that is far from the input, or on a light part, asks for states that are that much
more accurate, although it may seem to stand still.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np

from ..arrays import Array
from ..parallel.operators import BlockMap, Operator
from ..parallel.tall import side_by_side
from ..systems.pencil import Pencil

# The steps of the power method that estimates ‖M‖.
POWER_STEPS = 4


class Sensitivity:
    """The norms of C and M, for states measured by xᵀG x, with G the `metric`.

    `inverse` applies G⁻¹, and need only be rough. Given `rate`, what is measured is rate⁻¹G x in
    place of x. Every method is collective.
    """

    def __init__(
        self, pencil: Pencil, metric: Operator, inverse: BlockMap, rate: Operator | None = None
    ) -> None:
        self.pencil, self.team = pencil, pencil.team
        self._inverse, self._rate = inverse, rate
        forms = [M for M in pencil.M if M is not None]
        factors = [None if rate else M.multiple_of(metric) for M in forms]
        self._factors = [factor for factor in factors if factor is not None]
        # The quadratic outputs that are no multiple of the metric.
        self.forms = [M for M, factor in zip(forms, factors, strict=True) if factor is None]

    def _dual(self, F: Array) -> tuple[float, Array]:
        """The dual norm of forces, and the states of that size on which they do the most work."""
        if self._rate:
            F = self._rate(self._inverse(F), transpose=True)
        X = self._inverse(F)
        size = float(np.sqrt(abs(self.team.sum(np.vdot(F.T, X.T)))))
        return size, self._inverse(self._rate(X)) if self._rate else X

    def dual_norm(self, F: Array) -> float:
        return 0.0 if self.team.all(F == 0) else self._dual(F)[0]

    @cached_property
    def linear(self) -> float:
        """‖C‖."""
        return self.dual_norm(self.pencil.Ct)

    @cached_property
    def quadratic(self) -> float:
        """‖M‖, over all outputs."""
        return float(np.linalg.norm([*self._factors, *map(self._norm_of, self.forms)]))

    def _norm_of(self, M: Operator) -> float:
        size, x = 1.0, self.team.random(self.pencil.rows, 1, seed=9)
        for _ in range(POWER_STEPS):
            size, x = self._dual(M.symmetrized(x / (size or 1.0)))
        return size

    def anywhere(self, states: float) -> float:
        """‖C‖ + 2 ‖M x‖ at its worst, for states of that size."""
        return self.linear + 2 * self.quadratic * states

    def outside(self, x: Array, rest: BlockMap) -> float:
        """‖C‖ + 2 ‖M x‖, for an error that is orthogonal to a projection's basis.

        `x` has random states with the model's Gramian, and `rest` gives the part of a force that
        the basis does not take up. That part of M x is zero for a multiple of the metric.
        """
        total = self.dual_norm(rest(self.pencil.Ct)) if self.linear else 0.0
        if self.forms:
            total += 2 * self.dual_norm(rest(side_by_side([M.symmetrized(x) for M in self.forms])))
        return total


def mass_sensitivity(pencil: Pencil) -> Sensitivity:
    """The `Sensitivity` in the inner product of `pencil.mass`."""
    return Sensitivity(pencil, pencil.mass.metric, pencil.mass.rough_inverse)
