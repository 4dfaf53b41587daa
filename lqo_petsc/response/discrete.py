"""Discrete time: map sample times to steps, and iterate x[k+1] = A x[k] + B u[k]."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from ..arrays import EPS, UNKNOWN_STEP, Array
from ..errors import InputError
from .input_fit import finite_values, sample_times
from .interpolation import BLOCK_COLUMNS
from .signals import as_signal

MAX_STEPS = 10_000_000
# A time counts as step k if it is within ON_STEP · max(|k|, 1) steps of it. This allows for times
# that a file gives to six digits.
ON_STEP = 5e-6
# Upper limit on that tolerance, as a fraction of one step.
FURTHEST = 1e-2


@dataclass(frozen=True)
class InputSequence:
    """An input at every step since the first sample.

    Attributes:
        values: A row for each step.
        steps: The step of each sample time.
    """

    values: Array
    steps: Array

    @property
    def times(self) -> Array:
        return self.steps

    @property
    def samples(self) -> Array:
        return self.values[self.steps]

    @property
    def peaks(self) -> Array:
        return np.abs(self.values).max(axis=0)

    def energy(self) -> Array:
        """Σ‖u[k]‖² up to each sample time, which is included."""
        return np.cumsum(np.sum(self.values**2, axis=1))[self.steps]

    def running_peak(self) -> Array:
        """The largest ‖u[k]‖ up to each sample time."""
        return np.maximum.accumulate(np.linalg.norm(self.values, axis=1))[self.steps]


def nearest_steps(times: Array, start: float, dt: float) -> tuple[Array, Array]:
    """Return each time's nearest step number, as a float, and whether the time is on the step."""
    with np.errstate(over="ignore", invalid="ignore"):
        exact = (times - start) / abs(dt)
        steps = np.round(exact)
        slack = ON_STEP * np.maximum(np.abs(steps), 1) + 4 * EPS * np.abs(times / dt)
        return steps, np.abs(exact - steps) <= np.minimum(slack, FURTHEST)


def check_length(steps: float, dt: float) -> None:
    """Refuse a simulation of too many steps."""
    if steps > MAX_STEPS:
        raise InputError(
            f"the times span {steps:.3g} steps of {abs(dt):g}, and the limit is {MAX_STEPS:,}"
        )


def sequence(u: object, m: int, times: object, dt: float) -> InputSequence:
    """Sample the input at every step, if the sample times are whole steps apart."""
    given, signal = sample_times(times), as_signal(u, m, dt)
    steps, on_step = nearest_steps(given, given[0], dt)
    check_length(steps[-1], dt)
    if not on_step.all():
        raise InputError(
            f"{_time_base(dt)}, so it has no output at t = {given[~on_step][0]:.15g}: give times "
            f"that are whole steps after the first, {given[0]:.15g}"
        )
    grid = given[0] + abs(dt) * np.arange(steps[-1] + 1)
    grid[steps.astype(int)] = given
    # Move grid points exactly onto the input's breaks. In floating point 3 × 0.3 < 0.9, so the grid
    # would miss a jump at 0.9.
    nearest, on_step = nearest_steps(signal.breaks, given[0], dt)
    inside = (nearest >= 0) & (nearest < len(grid))
    grid[nearest[on_step & inside].astype(int)] = signal.breaks[on_step & inside]
    if dt == UNKNOWN_STEP and not on_step[inside].all():
        raise InputError(
            f"{_time_base(dt)}, but the input changes at t = "
            f"{signal.breaks[inside & ~on_step][0]:.15g}: count its times in steps too, or give "
            "the model its step (--dt)"
        )
    return InputSequence(finite_values(signal, grid), steps.astype(int))


def _time_base(dt: float) -> str:
    if dt == UNKNOWN_STEP:
        return "the model is in discrete time with an unknown step, and its time counts steps"
    return f"the model is in discrete time with the step {dt:g}"


def recurrence(
    advance: Callable[[Array, Array], Array], rows: int, u: InputSequence
) -> Iterator[tuple[slice, Array]]:
    """Blocks of the states at consecutive samples, for x ← advance(x, u[k]) from x = 0."""
    x, done = np.zeros(rows), 0
    for first in range(0, len(u.steps), BLOCK_COLUMNS):
        wanted = u.steps[first : first + BLOCK_COLUMNS]
        X = np.empty((rows, len(wanted)), order="F")
        for column, step in enumerate(wanted):
            for value in u.values[done:step]:
                x = advance(x, value)
            X[:, column], done = x, step
        yield slice(first, first + len(wanted)), X
