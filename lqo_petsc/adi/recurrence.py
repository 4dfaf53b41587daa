"""The Laguerre recurrence, with a shift that may change from term to term (low-rank ADI)."""

from __future__ import annotations

from collections import deque

import numpy as np

from ..arrays import HUGE, Array
from ..parallel.operators import BlockMap
from ..parallel.tall import side_by_side, triangular_factor
from ..systems.pencil import Pencil
from . import shifts

# Ritz values come from the last max(WINDOW_COLUMNS, WINDOW_TERMS · m) columns of F, where m is the
# number of columns of W.
WINDOW_COLUMNS = 24
# The window holds at least this many real terms of m columns each.
WINDOW_TERMS = 6
# First shift = FIRST_SHIFT · fastest rate, unless the latest solver's shift can be reused.
FIRST_SHIFT = 1 / 3
# Every planned shift has a real part of at least SLOWEST · fastest rate.
SLOWEST = 1e-15


def laguerre_step(
    pencil: Pencil, shift: complex, W: Array, transpose: bool = False
) -> tuple[Array, Array]:
    """One term F and the next residual factor, or the two real terms of a complex pair.

    F = √(2α) (αE − A)⁻¹W, and W becomes W − √(2α) E F. For a pair, each input's two columns
    stand side by side, as the states of `section`.
    """
    Z = pencil.solve(shift, W, transpose)
    return laguerre_term(Z, shift, W, lambda X: pencil.E(X, transpose))


def laguerre_term(Z: Array, shift: complex, W: Array, E: BlockMap) -> tuple[Array, Array]:
    """`laguerre_step`, given Z = (αE − A)⁻¹W."""
    sigma = shift.real
    if shift.imag == 0:
        F = np.sqrt(2 * sigma) * Z
        return F, W - np.sqrt(2 * sigma) * E(F)
    gain = 2 * np.sqrt(sigma)
    F = np.empty((len(W), 2 * W.shape[1]), order="F")
    F[:, 0::2] = gain * (Z.real + sigma / shift.imag * Z.imag)
    F[:, 1::2] = -gain * abs(shift) / shift.imag * Z.imag
    return F, W - gain * E(F[:, 0::2])


def section(shift: complex) -> tuple[Array, Array]:
    """The input-normal (A, B) whose impulse response multiplies one input's columns of F."""
    sigma = shift.real
    if shift.imag == 0:
        return np.array([[-sigma]]), np.array([[np.sqrt(2 * sigma)]])
    A = np.array([[-2 * sigma, -abs(shift)], [abs(shift), 0.0]])
    return A, np.array([[2 * np.sqrt(sigma)], [0.0]])


class Recurrence:
    """The recurrence from one block W, with shifts chosen from its own recent terms."""

    def __init__(self, pencil: Pencil, W: Array) -> None:
        self.pencil, self.W = pencil, W
        self.residual = self.first_residual = pencil.team.norm(W)
        self.steps = 0
        self._window: deque[Array] = deque(maxlen=max(WINDOW_COLUMNS, WINDOW_TERMS * W.shape[1]))
        self._planned: list[complex] = []
        self.ritz: shifts.Ritz | None = None

    def next_shift(self) -> complex:
        """Return the next planned shift, after making a new plan if none is left. Collective."""
        pencil = self.pencil
        if not self._window:
            return complex(
                next(iter(pencil.solves.live_shifts[::-1]), 0)
                or pencil.facts.fastest_rate * FIRST_SHIFT
            )
        if not self._planned:
            # No shift removes what rounding has added outside the model's space.
            self.W = pencil.space.forces(self.W)
            self.ritz = ritz = self.look()
            live = [shift for shift in pencil.solves.live_shifts if shift.real > 0]
            settings = (
                live,
                pencil.solves.factor_cost,
                SLOWEST * pencil.facts.fastest_rate,
                not pencil.solves.direct,
            )
            with pencil.profile.phase("estimate"):
                planned = pencil.team.on_root(lambda: shifts.plan(ritz, *settings))
            self._planned = planned[: 1 + self.steps]
        return self._planned.pop(0)

    def look(self) -> shifts.Ritz:
        """Return the Ritz values from the span of the recent terms. Collective."""
        pencil, Z = self.pencil, np.array(self._window).T
        with pencil.profile.phase("estimate"):
            R = triangular_factor(pencil.team, side_by_side([pencil.E(Z), pencil.A(Z), self.W]))
            return pencil.team.on_root(lambda: shifts.ritz_pairs(R, Z.shape[1]))

    def step(self, shift: complex) -> Array:
        """The next columns of F. Collective."""
        F, self.W = laguerre_step(self.pencil, shift, self.W)
        # A response that dies out along a long chain would fill blocks with slow subnormal numbers.
        for block in (F, self.W):
            block[np.abs(block) < self.pencil.team.max(np.abs(block).max(initial=0)) / HUGE] = 0
        self.residual = self.pencil.team.norm(self.W)
        self.steps += 1
        self._window.extend(F.T)
        return F
