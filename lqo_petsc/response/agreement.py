"""Shared helpers: recognize a model without PETSc, and check that ranks agree on arguments."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from ..arrays import Array
from ..errors import InputError
from .discrete import InputSequence, sequence
from .input_fit import InputFit, tabulate

if TYPE_CHECKING:
    from ..parallel.team import Team
    from ..systems.full import LQOSystem

# Input samples may differ between ranks by this fraction of each input's peak, and sample times by
# this fraction of the time span.
AGREEMENT = 1e-6
# In addition, any value may differ between ranks by this fraction of its own magnitude.
LAST_DIGITS = 1e-12


def full_system(model: Any) -> LQOSystem:
    """`model` if it is a full system, or the system of a surrogate."""
    system = getattr(model, "system", model)
    # By name, since importing the class would report a missing PETSc instead of a wrong argument.
    if all(kind.__name__ != "LQOSystem" for kind in type(system).__mro__):
        raise InputError(f"an LQOSystem or a ReducedModel is needed, not {type(model).__name__}")
    return system


def agreed(team: Team, values: Array, name: str, scale: Any = 0.0) -> Array:
    """Rank 0's values, if every rank has the same to within rounding. Collective."""
    first = team.broadcast(values)
    if first.shape != values.shape or np.any(
        np.abs(first - values) > LAST_DIGITS * np.abs(first) + AGREEMENT * scale
    ):
        raise InputError(f"{name} differs between ranks: every rank passes the same")
    return first


def input_of(model: Any, u: Any, times: Any) -> InputFit | InputSequence:
    """Tabulate the input: a polynomial fit in continuous time, a sequence in discrete time."""
    if model.dt is None:
        return tabulate(u, model.m, times)
    return sequence(u, model.m, times, model.dt)


def shared_input(system: LQOSystem, u: Any, times: Any) -> InputFit | InputSequence:
    """Tabulate the input, check that the ranks agree, and return rank 0's table. Collective."""
    team, own = system.team, input_of(system, u, times)
    agreed(team, own.times, "times", own.times[-1])
    agreed(team, own.samples, "u", own.peaks)
    return team.broadcast(own)
