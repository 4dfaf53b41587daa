"""A pencil without some of its modes."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.linalg as la

from ..arrays import TINY, Array
from ..parallel.operators import Operator
from ..parallel.tall import side_by_side, times
from .facts import Facts
from .pencil import Pencil
from .resolvent import Resolvent
from .space import Space

# A shift closer than NEAR · gap to a removed pole is moved. The gap is the distance between the
# removed poles and the others.
NEAR = 0.005
# The shift moves to the right in steps of MOVED · gap.
MOVED = 0.02
# The series that leads back to the original shift ends when MOVED · ‖last term‖, an estimate of the
# next term, is under SETTLED · slack · ‖solution‖.
SETTLED = 1e-11
# The most terms of that series.
MOST_REPEATS = 40


class Modes(NamedTuple):
    """A U = E U Λ and WᵀA = Λ WᵀE, with WᵀE U = I. `gap` is their distance from the other poles.

    With `paired`, the columns of U are displacements, and then the same shapes as velocities.
    """

    U: Array
    W: Array
    rates: Array
    gap: float
    paired: bool = False

    def beside(self, other: Modes) -> Modes:
        U, W = side_by_side([self.U, other.U]), side_by_side([self.W, other.W])
        rates = la.block_diag(self.rates, other.rates)
        return Modes(U, W, rates, min(self.gap, other.gap))


class Others(Space):
    """The invariant subspace of all modes except the given ones."""

    whole = False

    def __init__(self, pencil: Pencil, modes: Modes) -> None:
        self.inner, self.team, self.deciding = pencil.space, pencil.team, pencil.space.deciding
        self.pairs_rates = modes.paired
        U, W = modes[:2]
        # For each side: the modes, and the forces that go with them.
        self._sides = {False: (U, pencil.E(U)), True: (W, pencil.E(W, transpose=True))}

    def cleaned(self, X: Array, transpose: bool = False) -> Array:
        return X - times(self._sides[transpose][0], self.team.dot(self._sides[not transpose][1], X))

    def unloading(self, W: Array, transpose: bool = False) -> Array:
        """Remove from the forces W the part that drives the given modes."""
        return W - times(self._sides[transpose][1], self.team.dot(self._sides[not transpose][0], W))

    def states(self, X: Array) -> Array:
        return self.cleaned(self.inner.states(X))

    def forces(self, W: Array) -> Array:
        return self.unloading(self.inner.forces(W))


def without_modes(pencil: Pencil, modes: Modes) -> Pencil:
    """The pencil on the states of its other modes. Collective."""
    others, poles = Others(pencil, modes), pencil.team.broadcast(la.eigvals(modes.rates))
    deflated = Deflated(pencil.resolvent, pencil.E, others, poles, modes.gap)
    return pencil.replaced(space=others, resolvent=deflated)


@dataclass(frozen=True, eq=False)
class Deflated:
    """A `Resolvent` that takes some modes out of each solve.

    A shift α near one of their `poles` is moved to α', and the series in (α' − α)(α'E − A)⁻¹E then
    leads back to α. `gap` is the distance from those poles to the others.
    """

    inner: Resolvent
    E: Operator
    others: Others
    poles: Array
    gap: float

    @property
    def borrows(self) -> bool:
        return self.inner.borrows

    def solve(
        self, shifts: Sequence[complex], W: Array, facts: Facts, transpose: bool, slack: float
    ) -> list[Array]:
        def solve(shifts: list[complex], W: Array) -> list[Array]:
            W = self.others.unloading(W, transpose)
            solved = self.inner.solve(shifts, W, facts, transpose, slack)
            return [self.others.cleaned(Z, transpose) for Z in solved]

        team, moved = self.E.team, [self._clear(shift) for shift in shifts]
        solved = solve(moved, W)
        for shift, used, Z in zip(shifts, moved, solved, strict=True):
            step = Z
            for _ in range(MOST_REPEATS if used != shift else 0):
                (step,) = solve([used], self.E(step, transpose))
                step *= (used - shift).real
                Z += step
                if MOVED * team.norm(step) <= SETTLED * slack * max(team.norm(Z), TINY):
                    break
        return solved

    def prepare(self, shifts: Sequence[complex], facts: Facts) -> None:
        self.inner.prepare([self._clear(shift) for shift in shifts], facts)

    def _clear(self, shift: complex) -> complex:
        while np.abs(self.poles - shift).min() < NEAR * self.gap:
            shift += MOVED * self.gap
        return shift
