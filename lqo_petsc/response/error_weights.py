"""Estimates of each state's magnitude, against which time-stepping errors are measured."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ..arrays import EPS, TINY, Array
from ..systems.pencil import Pencil
from .input_fit import InputFit

# Lower limit on a state's size, as a fraction of the RMS of all states' peaks.
SMALLEST = 1e-14
# The weights are recomputed after this many accepted steps.
REFRESH_STEPS = 4
# Multiplies the input's rate, which is used as a shift, so that the shift is not a round number. A
# round number could be a pole of an unstable model.
ODD_FACTOR = 1.0137
# The shift s may still be near such a pole if x = (sE − A)⁻¹f has s‖E x‖ > NEAR_POLE · ‖f‖. The
# guess is then the entrywise smaller of the solutions at s and 2s.
NEAR_POLE = 3.0


class ErrorWeights:
    """State magnitudes, guessed from a shifted solve and raised as the states grow. Collective.

    Without the guess, a state that starts from zero would be followed to full relative accuracy
    while it is still far too small to matter.
    """

    def __init__(self, pencil: Pencil, u: InputFit, solve: Callable[[float, Array], Array]) -> None:
        self.team, self.n = pencil.team, pencil.system.n
        pace, forces = pace_of(u), pencil.B * u.peaks
        guess = solve(pace, forces)
        if pace * self.team.norm(pencil.E(guess)) > NEAR_POLE * self.team.norm(forces):
            guess = np.minimum(np.abs(guess), np.abs(solve(2 * pace, forces)))
        self._peaks = np.abs(guess).max(axis=1)
        self._seen = [np.abs(column) for column in pencil.Ct.T]
        diagonals = [None if M is None else M.diagonal() for M in pencil.M]
        self._seen += [np.sqrt(np.abs(d)) for d in diagonals if d is not None]
        counts = np.array([np.count_nonzero(weights) for weights in self._seen])
        self._counts = np.maximum(self.team.sum(counts), 1)
        self._current: Array | None = None
        self._age = 0

    def include(self, x: Array) -> None:
        np.maximum(self._peaks, np.abs(x), out=self._peaks)
        self._age += 1

    def current(self) -> Array:
        """Return each state's error weight, which is based on its peak so far.

        A small peak is raised to the RMS of all peaks, or to less if an output magnifies the state.
        """
        if self._current is None or self._age >= REFRESH_STEPS:
            peaks = self._peaks
            terms = [peaks, *(weights * peaks for weights in self._seen)]
            total, *outputs = np.sqrt(self.team.sum(np.array([term @ term for term in terms])))
            typical = max(total / np.sqrt(self.n), TINY)
            floor = np.full(len(peaks), typical)
            for weights, output in zip(self._seen, outputs / np.sqrt(self._counts), strict=True):
                magnified = (weights * floor > output) & (output > 0)
                floor[magnified] = output / weights[magnified]
            sizes = np.maximum(peaks, np.maximum(floor, SMALLEST * typical))
            # The error norm averages over all states. Tighten the weights if only a few states
            # move, since the average would dilute their errors.
            moving = self.team.norm(peaks / sizes) / np.sqrt(self.n)
            self._current = sizes * (moving or 1.0)
            self._age = 0
        return self._current


def pace_of(u: InputFit) -> float:
    """The rate at which the input changes: ω for a sine, 2/width for a pulse, 1/T for a step."""
    times, values = u.at_nodes
    values = values[:, u.peaks > 0] / u.peaks[u.peaks > 0]
    variation = np.abs(np.diff(values, axis=0, prepend=0.0)).sum(axis=0)
    area = np.diff(times) @ (np.abs(values[1:]) + np.abs(values[:-1])) / 2
    return float(ODD_FACTOR * np.max(variation / np.maximum(area, EPS * times[-1])))
