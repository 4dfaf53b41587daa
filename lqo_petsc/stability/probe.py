"""Whether a model is stable, where neither dissipation nor damping proves it."""

from __future__ import annotations

from collections.abc import Callable
from typing import NoReturn

import numpy as np

from ..adi.recurrence import Recurrence
from ..adi.shifts import Ritz
from ..solvers.linear import SolveError
from ..systems.pencil import Pencil
from .spectrum import Rounding, check_symmetric, refuse

# The chance that the probe misses an unstable mode.
MISS_PROBABILITY = 1e-3
# The probe gives up after this many steps, and stability stays undecided.
MAX_STEPS = 1500
# After this many steps it also gives up if the residual falls too slowly to finish within
# MAX_STEPS. The rate is taken over the last STALL_STEPS / 2 steps.
STALL_STEPS = 150
# A new shift moves by this fraction of its real part.
NUDGE = 1e-4
# A residual that gains less than this fraction in a step does not grow.
LEVEL = 1e-4
# A Ritz value on or right of the axis is accepted as an eigenvalue if it recurs this many times in
# a row.
REPEATS = 4
# The recurring values must agree to AGREEMENT · |Re λ|, plus the rounding margin.
AGREEMENT = 1e-6
# The Ritz value is also accepted once the residual has grown by this factor.
RUNAWAY = 1e60
# The estimate of the spectral radius is good to this fraction.
RADIUS_ACCURACY = 0.05
# A failed solve is retried if 0 < Re(shift) < BESIDE · fastest rate, since a pole on the axis may
# be the cause.
BESIDE = 1e-6
# Each retry moves the shift to the right by RETREAT · Re(shift).
RETREAT = 100.0


def probe(
    pencil: Pencil, rounding: Rounding, on_new_shift: Callable[[complex], None] | None = None
) -> bool:
    """True if the model is stable, False if that stays open. An unstable one is refused.

    The recurrence never shrinks a vector along an eigenvalue with Re λ ≥ 0, and a random vector has
    a standard normal component there. So if its norm falls under ε, the model is stable but for a
    chance of ε. Otherwise the unstable mode is what remains, and the shifts converge on it.
    """
    facts = pencil.facts
    with pencil.profile.phase("check"):
        plain = pencil.explicit and pencil.space.whole
        if facts.symmetric and facts.mass_definite and plain and not pencil.solves.direct:
            check_symmetric(pencil)
        start = pencil.space.forces(pencil.team.random(pencil.rows, 1, seed=7))
        recurrence = Recurrence(pencil, start)
        seen: set[complex] = set()
        history = [recurrence.residual]
        suspects: list[complex] = []
        while recurrence.residual > MISS_PROBABILITY:
            if recurrence.steps > STALL_STEPS and _too_slow(history):
                return False
            if recurrence.steps >= MAX_STEPS:
                return False
            before = recurrence.ritz
            shift = recurrence.next_shift()
            if recurrence.ritz is not None and recurrence.ritz is not before:
                _inspect(
                    recurrence.ritz,
                    suspects,
                    pencil.facts.fastest_rate,
                    rounding,
                    recurrence.residual / history[0],
                )
            # A shift exactly on an unstable eigenvalue would make the matrix singular.
            shift += (
                0 if shift in pencil.solves.live_shifts or shift in seen else NUDGE * shift.real
            )
            shift = _step(recurrence, shift)
            if shift not in seen and on_new_shift is not None:
                on_new_shift(shift)
            seen.add(shift)
            history.append(recurrence.residual)
    return True


def _step(recurrence: Recurrence, shift: complex) -> complex:
    """Take a step, and return the shift used. A shift that fails near the axis is moved."""
    while True:
        try:
            with recurrence.pencil.team.guard():
                recurrence.step(shift)
            return shift
        except SolveError:
            if not 0 < shift.real < BESIDE * recurrence.pencil.facts.fastest_rate:
                raise
            recurrence.pencil.solves.release(shift)
            shift += RETREAT * shift.real


def refuse_growing(recurrence: Recurrence) -> NoReturn:
    """Refuse the model for the unstable mode that dominates a residual which has blown up."""
    ritz = recurrence.look()
    refuse(ritz.values[np.argmax(ritz.weights)], recurrence.pencil.facts.fastest_rate)


def _too_slow(history: list[float]) -> bool:
    """Whether residuals that do not grow would, at their present rate, outlast the step limit."""
    fall = np.log(history[-STALL_STEPS // 2] / history[-1]) / (STALL_STEPS // 2)
    return fall > -LEVEL and fall * (MAX_STEPS - len(history)) < np.log(
        history[-1] / MISS_PROBABILITY
    )


def _inspect(
    ritz: Ritz, suspects: list[complex], radius: float, rounding: Rounding, growth: float
) -> None:
    """Refuse a Ritz value on or past the axis that has converged, or keeps coming back."""
    margin = rounding.margin(ritz.values, radius)
    outside = np.flatnonzero(ritz.values.real >= -margin)
    if not len(outside):
        suspects.clear()
        return
    i = outside[np.argmax(ritz.weights[outside])]
    value = complex(ritz.values[i].real, abs(ritz.values[i].imag))
    suspects.append(value)
    tolerance = margin[i] + AGREEMENT * abs(value.real)
    repeated = len(suspects) >= REPEATS and all(
        abs(old - value) <= tolerance for old in suspects[-REPEATS:]
    )
    if ritz.residuals[i] <= margin[i] or repeated or growth > RUNAWAY:
        refuse(value, np.inf if radius > 1 - RADIUS_ACCURACY else radius)
