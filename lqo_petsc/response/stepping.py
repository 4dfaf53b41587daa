"""A full model's states and outputs at the sample times, whatever its E and its time base."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import suppress
from itertools import chain
from typing import Any

import numpy as np

from ..arrays import Array
from ..errors import InputError, UnstableError
from ..stability.spectrum import spectral_radius
from ..systems.full import LQOSystem
from ..systems.pencil import Pencil
from ..systems.second_order import require_viscous
from .agreement import agreed, shared_input
from .discrete import InputSequence, recurrence
from .error_weights import pace_of
from .free_part import free_part
from .input_fit import InputFit
from .state_equation import (
    StateEquation,
    descriptor_equation,
    has_regular_mass,
    with_fast_modes_settled,
)
from .step_control import check_growth, stepped_states
from .tolerance import DEFAULT_RTOL, checked_rtol

Keep = Callable[[Any], Any]
Blocks = Iterator[tuple[slice, Array]]

# A rate that stands for those of a model in discrete time. It is off the unit circle.
OF_A_STEP = 3.17


def outputs(system: LQOSystem, u: Any, times: Any, rtol: float) -> Array:
    """The outputs at the sample times, on every rank. Collective."""
    team = system.team
    with team.public_call() as keep:
        require_viscous(system, "a simulation")
        table, (_, pencil) = shared_input(system, u, times), free_part(system, keep)
        y = np.zeros((len(table.times), system.p))
        for samples, X in _states(pencil, table, rtol, keep):
            y[samples] = X.T @ pencil.Ct
            for k, M in enumerate(pencil.M):
                if M is not None:
                    y[samples, k] += np.einsum("ij,ij->j", X, M(X))
        return team.broadcast(team.sum(y) + table.samples @ system.D.T + system.offset)


def snapshots(system: LQOSystem, u: Any, times: Any, *, rtol: float = DEFAULT_RTOL) -> Array:
    """This rank's rows of the states, with a column for each sample time. Collective."""
    with system.team.public_call() as keep:
        table, (free, pencil) = shared_input(system, u, times), free_part(system, keep)
        states = np.zeros((pencil.rows, len(table.times)), order="F")
        for samples, X in _states(pencil, table, rtol, keep):
            states[:, samples] = X
        return free.lift(states)


def _states(pencil: Pencil, u: InputFit | InputSequence, rtol: float, keep: Keep) -> Blocks:
    """Blocks of states at consecutive samples."""
    rtol = float(agreed(pencil.team, np.array(checked_rtol(rtol)), "rtol"))
    if isinstance(u, InputSequence):
        equation = _equation(pencil, OF_A_STEP, OF_A_STEP)
        blocks, inputs = _sampled_states(pencil, equation, u), [u.samples]
    else:
        pace, resolution = _rates(u)
        equation = _equation(pencil, pace, resolution)
        if equation.differentiates and u.jumps:
            pencil.team.warn(
                "a part of the state follows the input's derivative, and so has an impulse where "
                "the input jumps. The samples do not show it"
            )
        pencil = pencil if equation.terms else _examined(pencil)
        if u.peaks.any():
            equation = with_fast_modes_settled(pencil, equation, u.times[-1], resolution)
        start = [(slice(0, 1), np.zeros((pencil.rows, 1)))]
        blocks = chain(start, stepped_states(pencil, equation, u, rtol, keep))
        inputs = [u.derivative(order) for order in range(len(equation.terms))]
    for samples, X in blocks:
        pairs = zip(equation.terms, inputs, strict=False)
        yield samples, sum((N @ values[samples].T for N, values in pairs), X)


def _rates(u: InputFit) -> tuple[float, float]:
    """How fast the input changes, and the fastest change that its times can show."""
    if not u.peaks.any():
        return OF_A_STEP / (u.times[-1] or 1.0), 0.0
    return pace_of(u), 1 / min(np.diff(u.times).min(), np.diff(u.breaks).min())


def _equation(pencil: Pencil, pace: float, resolution: float) -> StateEquation:
    if has_regular_mass(pencil):
        return StateEquation(pencil.B, pencil.mass.solve)
    return descriptor_equation(pencil, pace, resolution)


def _examined(pencil: Pencil) -> Pencil:
    """With the facts that the choice of a solver depends on, for a regular E."""
    definite, rate = pencil.mass.definite and pencil.polynomial.symmetric, np.inf
    if pencil.explicit and not pencil.solves.direct:
        with suppress(UnstableError):
            rate = spectral_radius(pencil)
    diffusive = pencil.A.symmetric and pencil.mass.definite
    return pencil.knowing(definite=definite, fastest_rate=rate, diffusive=diffusive)


def _sampled_states(pencil: Pencil, equation: StateEquation, u: InputSequence) -> Blocks:
    if equation.differentiates:
        raise InputError(
            "the model is not causal: with its singular E, the state depends on later inputs"
        )

    def advance(x: Array, value: Array) -> Array:
        check_growth(pencil.team, x)
        return equation.slope(pencil.A(x[:, None]) + equation.B @ value[:, None])[:, 0]

    return recurrence(advance, pencil.rows, u)
