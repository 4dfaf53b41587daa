"""A pencil for stiff models, whose products and solves lose no digits to cancellation."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..arrays import EPS, TINY, Array
from ..errors import RoundingError
from ..parallel.operators import BlockMap, Operator
from ..parallel.precise import GAIN, precise
from ..parallel.team import Team
from .pencil import Pencil

MAX_REFINEMENTS = 30
# Refinement ends when the next correction would be under this fraction of the solution, or under
# what precise products can see.
SETTLED = 10 * EPS
# One that stops shrinking by this factor has failed, unless it is under that fraction.
LEAST_GAIN, GOOD_ENOUGH = 0.7, 1e-6


class PrecisePencil(Pencil):
    """It shares the solvers of `plain`, and refines their solutions against A and E themselves.

    Forming αE − A rounds away what E adds to a large entry of A, which a slow pole may rest on.
    """

    def __init__(self, plain: Pencil) -> None:
        A, E = precise(plain.A, plain.keep), precise(plain.E, plain.keep)
        M = [None if K is None else precise(K, plain.keep) for K in plain.M]
        facts, form = plain.facts, plain.facts.energy
        if form is not None:
            form = form._replace(A=precise(form.A, plain.keep), E=precise(form.E, plain.keep))
            facts = plain.knowing(energy=form).facts
        vars(self).update(vars(plain), A=A, E=E, M=M, facts=facts)
        self._plain = plain

    def product_with(self, K: Operator) -> Operator:
        return precise(K, self.keep)

    def solve_each(
        self, shifts: Sequence[complex], W: Array, transpose: bool = False, slack: float = 1.0
    ) -> list[Array]:
        return [self._refined(s.real if s.imag == 0 else s, W, transpose) for s in shifts]

    def prepare(self, shifts: Sequence[complex]) -> None:
        self._plain.prepare(shifts)

    def _refined(self, shift: complex, W: Array, transpose: bool) -> Array:
        return refined_solve(
            self.team,
            lambda R: self._plain.solve(shift, R, transpose),
            lambda Z: W + self.A(Z, transpose) - shift * self.E(Z, transpose),
            W,
        )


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
