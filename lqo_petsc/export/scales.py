"""The time scales of a reduced model and the sizes of its states, which a simulator needs."""

from __future__ import annotations

from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Array
from ..dense.realization import balance

# ‖A‖ times the base step is at most this. The Taylor series in sources/flow.h relies on it.
TAYLOR_RANGE = 1 / 16
# A pole below this fraction of ‖A‖ is ignored as a time scale: it may be a rigid-body mode that
# rounding has moved off zero.
ZERO_RATE = 1e-7
# Lower limit on a state's nominal size, as a fraction of the largest, after balancing A.
SMALLEST_STATE = 1e-6
# In continuous time, a default run lasts TIME_SCALES / (slowest rate), rounded to one digit.
TIME_SCALES = 10.0
# In discrete time, a default run lasts this many sampling steps.
SAMPLES = 100
# State sizes are estimated at this many rates, spaced geometrically from the slowest rate to ‖A‖.
PROBES = 12


class Scales(NamedTuple):
    """The time scales and state sizes of a reduced model.

    Attributes:
        base_step: A power of 2, so short that a Taylor series solves the model over it.
        duration: The length of a default run.
        nominal: The size of each state under unit inputs. Solvers set absolute tolerances by it.
    """

    base_step: float
    duration: float
    nominal: Array


def scales_of(rom: Any) -> Scales:
    if rom.dt is not None:
        return Scales(1.0, SAMPLES * abs(rom.dt), np.ones(rom.order))
    A, units = balance(rom.A)
    size = float(np.linalg.norm(A, 1)) or 1.0
    poles = np.linalg.eigvals(A)
    slowest = np.abs(poles[np.abs(poles) > ZERO_RATE * size]).min(initial=size)
    slowest = max(slowest, poles.real.max())  # a default run of an unstable model stays finite
    nominal = units * _state_sizes(A, rom.B / units[:, None], np.geomspace(slowest, size, PROBES))
    base_step = 2.0 ** np.floor(np.log2(TAYLOR_RANGE / size))
    return Scales(float(base_step), float(f"{TIME_SCALES / slowest:.0e}"), nominal)


def _state_sizes(A: Array, B: Array, rates: Array) -> Array:
    """Estimate each state's size as the largest entry in its row of |(sI − A)⁻¹B|, over all s.

    (sI − A)⁻¹B approximates the step response at the time 1/|s|. The points s = rate · exp(i) lie
    off both axes, where a pole is unlikely.
    """
    sizes = np.zeros(len(A))
    for s in rates * np.exp(1j):
        with suppress(np.linalg.LinAlgError):
            sizes = np.fmax(sizes, np.abs(np.linalg.solve(s * np.eye(len(A)) - A, B)).max(axis=1))
    return np.maximum(sizes, SMALLEST_STATE * sizes.max() or 1.0)
