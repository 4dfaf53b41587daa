"""The outputs of a model over time."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..arrays import Array
from ..errors import ComputationError
from ..systems.reduced import ReducedModel
from .agreement import full_system, input_of
from .discrete import InputSequence, recurrence
from .exponential import exact_states
from .input_fit import InputFit
from .outside_band import check_signal
from .tolerance import DEFAULT_RTOL, checked_rtol


def simulate(model: Any, u: Any, times: Any, *, rtol: float = DEFAULT_RTOL) -> Array:
    """The outputs, len(times) × p, from a zero state at times[0].

    For an LQOSystem this is collective, and every rank gets the same array. A ReducedModel is
    simulated by each caller alone, without PETSc. If it was reduced in a band, and much of the
    input lies outside that band, a warning is logged.

    Args:
        model: An LQOSystem or a ReducedModel.
        u: A function of time that returns m values, a named signal such as "sin:frequency=2", the
            path of a CSV file, or a list of those texts with one for each input.
        times: Increasing sample times. They need not be evenly spaced. In discrete time they are
            whole steps apart, where an unknown step counts as 1, and u is read at every step.
        rtol: The error to aim at for a full model, relative to the size of the response. A reduced
            model is integrated exactly, for a fit of the input to 1e-10. In discrete time it has
            no effect.

    Returns:
        The outputs, with the terms in u and the offset.

    Raises:
        InputError: The input or the times are not valid, or the model has no response in time.
        ComputationError: The response overflows, or no step meets `rtol`.

    Example:
        >>> halving = lqo.ReducedModel([[0.5]], [1], [1], dt=0.1)
        >>> lqo.simulate(halving, "step", [0, 0.1, 0.3]).ravel().tolist()
        [0.0, 1.0, 1.75]
    """
    if not isinstance(model, ReducedModel):
        system = full_system(model)
        from .stepping import outputs

        return _finite(outputs(system, u, times, rtol))
    checked_rtol(rtol)
    table = input_of(model, u, times)
    y = _reduced_outputs(model, table)
    check_signal(model, table)
    return y


def _reduced_outputs(rom: ReducedModel, u: InputFit | InputSequence) -> Array:
    with np.errstate(over="ignore", invalid="ignore"):
        if isinstance(u, InputSequence):
            blocks = recurrence(lambda x, value: rom.A @ x + rom.B @ value, rom.order, u)
            states = np.vstack([X.T for _, X in blocks])
        else:
            states = exact_states(rom.A, rom.B, u)
        return _finite(rom.output(_finite(states), u.samples))


def _finite(values: Array) -> Array:
    if not np.isfinite(values).all():
        raise ComputationError("the response overflows: is the model unstable?")
    return values
