"""The algebraic part of any model of index 1 or 2, from shifts far beyond its fastest pole.

There α(αE − A)⁻¹E keeps every finite mode nearly as it is, and its square wipes out the rest. This
serves an E whose null space is no set of unknowns, as with a capacitor between two free nodes.
"""

from __future__ import annotations

import numpy as np

from ..arrays import TINY, Array
from ..solvers.linear import SolveError
from ..systems.pencil import Pencil
from ..systems.space import Space
from .constraints import Polynomial
from .kept import column_norms

# The shifts that are tried, as multiples of the rate that the rows of A and E suggest.
BEYOND = (10.0, 1e3, 1e5)
# Two passes wipe out the algebraic part, and two more what their own rounding has left of it.
WIPES = 4
# The iteration has converged when its relative step is at most this.
SETTLED = 1e-14
# The iteration also stops if a step is at least STALLED times the one before.
STALLED = 0.7
# The iteration has failed if its last relative step is above this.
ACCURATE = 1e-4


class Limit(Space):
    """The subspace of the finite poles, found by iteration at a large shift.

    Methods raise `SolveError` if the iteration does not converge.
    """

    whole = False
    index = None

    def __init__(self, pencil: Pencil, shift: float) -> None:
        self.pencil, self.shift = pencil, shift

    def _solve(self, W: Array) -> Array:
        return self.pencil.solve(self.shift, W)

    def inverse(self, W: Array) -> Array:
        """The state x with E x = `forces`(W)."""
        team, E, X, last = self.pencil.team, self.pencil.E, np.zeros(W.shape, order="F"), np.inf
        while True:
            step = self.shift * self._solve(W - E(X))
            for _ in range(WIPES):
                step = self.shift * self._solve(E(step))
            X += step
            size = float(np.max(column_norms(team, step) / np.maximum(column_norms(team, X), TINY)))
            if size <= SETTLED or not size < STALLED * last:
                break
            last = size
        if not size <= ACCURATE:
            raise SolveError("the finite poles cannot be told from the algebraic part")
        return X

    def split(self, W: Array, denoised: bool = False) -> Polynomial:
        rate = self.inverse(W)
        both = self._solve(W - self.pencil.E(rate))
        N1 = -self._solve(self.pencil.E(both))
        return Polynomial(rate, both - self.shift * N1, N1)

    def states(self, X: Array) -> Array:
        return self.inverse(self.pencil.E(X))

    def forces(self, W: Array) -> Array:
        return self.pencil.E(self.inverse(W))


def limit_of(pencil: Pencil) -> Limit | None:
    """Find a shift at which `Limit` works. Collective.

    Return None for an index above 2, or for a singular pencil.
    """
    team = pencil.team
    x = team.random(pencil.rows, 4, seed=17)
    forces, inertia = (np.abs(K(x)).max(axis=1) for K in (pencil.A, pencil.E))
    rate = team.max((forces[inertia > 0] / inertia[inertia > 0]).max(initial=0.0))
    x = x[:, :1]
    for factor in BEYOND if rate else ():
        found = Limit(pencil, float(factor * rate))
        try:
            N1 = found.split(np.where(inertia > 0, found.shift * inertia, forces)[:, None] * x).N1
            if team.norm(pencil.E(N1)) * found.shift > ACCURATE * team.norm(inertia[:, None] * x):
                raise SolveError("the index is above 2")
        except SolveError:
            pencil.solves.release(found.shift)
        else:
            return found
    return None
