"""Step-size control for simulating a full model, and its states at the sample times.

From one break of the input to the next, every step is the distance over a power of two. So a few
factorizations serve the whole run, and no step crosses a jump.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from numpy.polynomial import legendre

from ..arrays import EPS, Array
from ..errors import ComputationError
from ..parallel.team import Team
from ..systems.pencil import Pencil
from .error_weights import ErrorWeights
from .halving import HalvingIntegrator
from .input_fit import DEGREE, FIT, NODES, NOISE_TOLERANCE, InputFit
from .integrator import SAME_TIME, Integrator
from .interpolation import RecentStates
from .state_equation import StateEquation

# The estimated error of one step may be this fraction of rtol. See `_Run._step_share`.
STEP_SHARE = 0.1
# The estimated error of interpolating to a sample time may be this fraction of rtol.
INTERPOLATION_SHARE = 1.0
# Replaces INTERPOLATION_SHARE if fast modes follow the input quasi-statically. Their slopes are
# only second-order accurate, and the estimate was seen to be 10 times smaller than their error.
QUASI_STATIC_SHARE = 0.1
# A step grows only to 1/GROWTH_MARGIN of the size that the error estimate allows, so that the
# longer step is seldom rejected.
GROWTH_MARGIN = 1.1
# No step is asked for a smaller relative error than this.
TIGHTEST_STEP = 1e-12
# The shortest step is the distance between two breaks divided by 2^FINEST_LEVEL.
FINEST_LEVEL = 46
# The simulation stops when a state reaches this magnitude, before its square overflows.
OVERFLOW = 1e150
# First step = time span / FIRST_STEPS.
FIRST_STEPS = 1024
# The first step after a break may be 2^LEVEL_SLACK times as long as planned before it is halved.
LEVEL_SLACK = 0.01
# A step of at most this fraction of the elapsed time is not shortened further.
SHORTEST = 64 * EPS
# A node of the input's fit is inside a step if it is this fraction of the step away from both ends.
INSIDE = 1e-6
# If errors accumulate, as in a vibration, a step may have the error rtol · STEP_SHARE /
# (FEWEST_SHARES + accepted steps / 2).
FEWEST_SHARES = 10
# A warning is logged if the relative rounding error of the algebraic unknowns exceeds NOISY · rtol.
NOISY = 10


def stepped_states(
    pencil: Pencil, equation: StateEquation, u: InputFit, rtol: float, keep: Callable[[Any], Any]
) -> Iterator[tuple[slice, Array]]:
    """Blocks of the equation's states at consecutive samples, from the second on. Collective."""
    if not u.peaks.any():
        yield from _at_rest(pencil.rows, 1, len(u.times))
        return
    kind = HalvingIntegrator if equation.terms or equation.slow_part else Integrator
    run = _Run(kind(pencil, equation, keep), u, rtol)
    for start, end in zip(u.breaks[:-1], u.breaks[1:], strict=True):
        yield from run.stretch(start, end)
    noise = pencil.team.norm(run.rounding / run.sizes.current()) / math.sqrt(pencil.system.n)
    if noise > NOISY * rtol:
        pencil.team.warn(f"rounding leaves errors of about {noise:.0e} in the algebraic unknowns")
    run.integrator.ts.viewFromOptions("-ts_view")
    pencil.team.tell(
        f"simulation: {run.accepted} steps, {run.rejected} rejected, "
        f"{pencil.profile.calls['factor']} factorizations"
    )


def check_growth(team: Team, x: Array) -> None:
    """Stop before the squares of a state overflow. Collective."""
    if not team.all(np.abs(x) < OVERFLOW):
        raise ComputationError("the response overflows: is the model unstable?")


def _at_rest(rows: int, first: int, stop: int) -> Iterator[tuple[slice, Array]]:
    """Yield a zero state for the last of the samples from `first` to `stop` − 1.

    The input is zero at the earlier samples. At the last it may be nonzero, if it jumps just there.
    """
    if stop > first:
        yield slice(stop - 1, stop), np.zeros((rows, 1))


class _Run:
    """The state of one simulation. Every decision rests on values that all ranks share."""

    def __init__(self, integrator: Integrator, u: InputFit, rtol: float) -> None:
        self.integrator, self.u, self.rtol = integrator, u, rtol
        self.pencil = pencil = integrator.pencil
        self.sizes = ErrorWeights(pencil, u, integrator.shifted_solve)
        self.gains = integrator.equation.slope(integrator.equation.B)
        self.x, self.slope, self.rounding = np.zeros((3, pencil.rows))
        self.last_input = np.zeros(pencil.system.m)
        self.h = self.first_step = integrator.chosen_step or u.times[-1] / FIRST_STEPS
        if not integrator.adaptive:
            pencil.team.warn(f"the steps are fixed at {self.h:.3g} or less, so rtol is not checked")
        self.decays = pencil.facts.diffusive
        self.moving = False
        self.sample = 1
        self.accepted = self.rejected = 0

    def stretch(self, start: float, end: float) -> Iterator[tuple[slice, Array]]:
        """Step from one break to the next."""
        u, length = self.u, end - start

        def inputs(t: Array) -> Array:
            return u(np.minimum(start + t, np.nextafter(end, 0)))

        pieces = slice(*np.searchsorted(u.edges, [start, end]))
        self.moving = self.moving or bool(u.coefficients[pieces].any())
        if not self.moving:
            first, self.sample = self.sample, int(np.searchsorted(u.times, end, "right"))
            yield from _at_rest(self.pencil.rows, first, self.sample)
            return
        self.integrator.u = lambda t: inputs(np.array([t]))[0]
        self.slope = self.slope + self.gains @ (self.integrator.u(0.0) - self.last_input)
        history = RecentStates(0.0, self.x, self.slope)
        level = min(max(0, math.ceil(math.log2(length / self.h) - LEVEL_SLACK)), FINEST_LEVEL)
        done, restart = 0.0, True
        while done < 1:
            t, h = done * length, length / 2**level
            may_shrink = level < FINEST_LEVEL and h > SHORTEST * (start + t)
            if may_shrink and not self._resolves(inputs, start, t, h):
                level += 1
                continue
            atol = self.rtol * self.sizes.current()
            x, slope, room = self.integrator.step(
                t, self.x, self.slope, h, self._step_share() * atol, restart
            )
            if not self.integrator.adaptive:
                room = np.inf
            reached = end if done + 2.0**-level == 1 else start + t + h
            stop = max(self.sample, int(np.searchsorted(u.times, reached + SAME_TIME * h, "right")))
            within, longer = u.times[self.sample : stop] - start, history.then(t + h, x, slope)
            if self.integrator.adaptive and room >= 1 and len(within):
                equation = self.integrator.equation
                allowed = (QUASI_STATIC_SHARE if equation.slow_part else INTERPOLATION_SHARE) * atol
                possible = longer.room(self.pencil.team, within, allowed, equation.finite_part)
                room = min(room, possible)
            restart = not room >= 1
            if restart and may_shrink:
                self.rejected += 1
                level = min(level + (math.ceil(-math.log2(room)) if room > 0 else 1), FINEST_LEVEL)
                continue
            check_growth(self.pencil.team, x)
            if restart and level == FINEST_LEVEL:
                raise ComputationError(
                    f"no step meets rtol = {self.rtol:g}, at {start + t:g} after the first sample. "
                    f"The shortest is {h:.3g}, since the limit is 2^{FINEST_LEVEL} steps in the "
                    "time span: give a shorter span, or a larger rtol"
                )
            self.x, self.slope, history, done = x, slope, longer, done + 2.0**-level
            self.sizes.include(x)
            if self.decays:
                self.decays = self.pencil.team.sum(x @ self.pencil.A(x[:, None])[:, 0]) <= 0
            self.accepted += 1
            self.integrator.monitor(self.accepted, reached, h)
            if len(within):
                self.rounding = np.maximum(self.rounding, np.abs(self.integrator.rounding))
            yield from history.blocks(within, self.sample)
            self.sample = stop
            self.h = (
                h * max(room / GROWTH_MARGIN, 1) if self.integrator.adaptive else self.first_step
            )
            # Double the step only at a multiple of the doubled step, so that the last step ends on
            # the break.
            while level and length / 2 ** (level - 1) <= self.h and done % 2.0 ** (1 - level) == 0:
                level -= 1
        self.last_input = self.integrator.u(length)

    def _step_share(self) -> float:
        """Return the error that one step may have, as a fraction of rtol.

        Diffusion damps the errors of earlier steps. Under vibration or growth they accumulate, so
        the steps share the tolerance.
        """
        if self.decays:
            return STEP_SHARE
        return max(STEP_SHARE / (FEWEST_SHARES + self.accepted / 2), TIGHTEST_STEP / self.rtol)

    def _resolves(self, inputs: Callable[[Array], Array], start: float, t: float, h: float) -> bool:
        """Whether one polynomial of degree DEGREE matches the input over the whole step."""
        times, values = self.u.at_nodes
        seen = slice(
            *np.searchsorted(times, [start + t + INSIDE * h, start + t + (1 - INSIDE) * h])
        )
        if seen.stop - seen.start <= DEGREE:
            return True
        fit = FIT @ inputs(t + h * (NODES + 1) / 2)
        guess = legendre.legvander(2 * (times[seen] - start - t) / h - 1, DEGREE) @ fit
        allowed = max(self.rtol, NOISE_TOLERANCE) * self.u.peaks
        return bool(np.all(np.abs(guess - values[seen]) <= allowed))
