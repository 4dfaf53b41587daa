"""A pencil for stiff models, whose products and solves lose no digits to cancellation."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..arrays import EPS, TINY, Array
from ..errors import RoundingError
from ..parallel.operators import BlockMap, Operator
from ..parallel.precise import GAIN
from ..parallel.team import Team
from .facts import Facts
from .pencil import Pencil
from .resolvent import Resolvent

# The most steps of iterative refinement.
MAX_REFINEMENTS = 30
# Refinement ends when the next correction would be under this fraction of the solution, or under
# what precise products can see.
SETTLED = 10 * EPS
# Refinement stops if a correction is more than LEAST_GAIN times the one before.
LEAST_GAIN = 0.7
# If it stops short of convergence, the last relative correction must be at most this. Otherwise the
# solve raises `RoundingError`.
GOOD_ENOUGH = 1e-6


def with_precision(pencil: Pencil) -> Pencil:
    """The pencil with precise products and refined solves, if its entries can be read."""
    if pencil.is_precise or not pencil.explicit:
        return pencil
    other = pencil.replaced(is_precise=True)
    A, E, form = other.product_with(pencil.A), other.product_with(pencil.E), pencil.facts.energy
    if form is not None:
        form = form._replace(A=other.product_with(form.A), E=other.product_with(form.E))
    M = [None if K is None else other.product_with(K) for K in pencil.M]
    refined = Refined(pencil.resolvent, A, E)
    return other.replaced(A=A, E=E, M=M, resolvent=refined).knowing(energy=form)


@dataclass(frozen=True)
class Refined:
    """A `Resolvent` whose solutions are refined against A and E themselves.

    Forming αE − A rounds away what E adds to a large entry of A, which a slow pole may rest on.
    """

    inner: Resolvent
    A: Operator
    E: Operator

    @property
    def borrows(self) -> bool:
        return self.inner.borrows

    def solve(
        self, shifts: Sequence[complex], W: Array, facts: Facts, transpose: bool, slack: float
    ) -> list[Array]:
        def refined(shift: complex) -> Array:
            return refined_solve(
                self.A.team,
                lambda R: self.inner.solve([shift], R, facts, transpose, 1.0)[0],
                lambda Z: W + self.A(Z, transpose) - shift * self.E(Z, transpose),
                W,
            )

        return [refined(shift) for shift in shifts]

    def prepare(self, shifts: Sequence[complex], facts: Facts) -> None:
        self.inner.prepare(shifts, facts)


def refined_solve(team: Team, solve: BlockMap, residual: BlockMap, W: Array) -> Array:
    """solve(W), corrected by its precise `residual` until nothing is gained. Collective."""
    Z, first, last = solve(W), 0.0, 1.0
    for _ in range(MAX_REFINEMENTS):
        step = solve(residual(Z))
        Z += step
        sizes = team.max([np.abs(X).max(axis=0, initial=0.0) for X in (step, Z)])
        size = float(np.max(sizes[0] / np.maximum(sizes[1], TINY)))
        first = first or size
        if size**2 <= max(SETTLED, GAIN * first) * last:
            return Z
        if size > LEAST_GAIN * last:
            break
        last = size
    if size > GOOD_ENOUGH:
        raise RoundingError(f"rounding leaves a relative error of {size:.1e} in a shifted solve")
    return Z
