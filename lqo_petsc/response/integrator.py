"""Single steps of PETSc's TS on E x' = A x + B u, with the stages solved by a Pencil."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from ..arrays import Array, one_of, positive_number
from ..errors import InputError
from ..parallel.operators import shell
from ..parallel.petsc import PETSc
from ..solvers.linear import SolveError, default_options, last_line
from ..systems.pencil import Pencil
from .state_equation import StateEquation

PREFIX = "lqo_sim_"
# The stiff adaptive types whose stages have the state itself as their unknown.
TYPES = ("arkimex", "bdf")
# The safety factor of TS's step controller. `step` divides it out of the step that TS proposes.
SAFETY = 0.9
OPTIONS = {
    "ts_type": "arkimex",
    "ts_arkimex_type": "5",
}
# The caller chooses the steps, and reads TS's estimate of the error from the step that it proposes.
CONTROL = {
    "ts_adapt_type": "basic",
    # TS would retry a rejected step at an arbitrary size, which costs a new factorization. The
    # caller retries instead.
    "ts_adapt_always_accept": "true",
    "ts_adapt_safety": str(SAFETY),
    "ts_adapt_clip": "0.05,10",
    "ts_adapt_dt_min": "1e-300",
    "ts_adapt_dt_max": "1e300",
}
# What older and newer versions of PETSc call the first step.
STEP_OPTIONS = ("ts_dt", "ts_time_step")
# A factorization at the shift σ₀ is reused for σ if gap = |σ₀/σ − 1| ≤ NEAR_SHIFT.
NEAR_SHIFT = 1e-3
# The stage is then solved by k iterations, with the smallest k for which gapᵏ ≤ STAGE_TOLERANCE.
STAGE_TOLERANCE = 1e-9
# Two times count as equal if they differ by at most this fraction of the step.
SAME_TIME = 1e-9
# A step's result equals its last stage if each entry differs by at most this fraction of `atol`.
SAME_STATE = 1e-2
# TS's final time, which is never reached: the caller decides when to stop.
NEVER = 1e300


class Integrator:
    """A TS, and the callbacks that it needs. Every method is collective.

    TS sees the explicit equation x' − E⁻¹(A x + B u) = 0, since some types take no mass
    matrix. Within a stage the residual is multiplied by E, so that a stage is one shifted solve.
    This also works for a singular E, on the continuous part x_s of the state (see `StateEquation`).
    """

    def __init__(self, pencil: Pencil, equation: StateEquation, keep: Callable[[Any], Any]) -> None:
        self.pencil, self.team, self.equation = pencil, pencil.team, equation
        self.u: Callable[[float], Array] = lambda t: np.zeros(pencil.system.m)
        # An estimate of the rounding error in the algebraic part of the last step.
        self.rounding = np.zeros(pencil.rows)
        self._failure: BaseException | None = None
        self._in_stage = False
        self._shift = self._stage_time = math.nan
        self._stage_slope = self._stage_state = np.zeros(pencil.rows)
        self._start: tuple[float, Array, Array] | None = None
        # TS wants a Jacobian to hand to `_jacobian`, but nothing multiplies by it.
        jacobian = keep(shell(self.team, pencil.rows, pencil.E))
        self._x, self._residual = map(keep, jacobian.createVecs())
        self._atol = keep(self._x.duplicate())
        self.ts = ts = keep(PETSc.TS().create(self.team.comm))
        ts.setOptionsPrefix(PREFIX)
        ts.setIFunction(self._function, keep(self._x.duplicate()))
        # Without a right-hand side, recent versions of ARKIMEX take the equation for a DAE, and
        # ask the SNES for the first slope in place of a stage.
        ts.setRHSFunction(lambda _ts, _t, _x, G: G.set(0.0), keep(self._x.duplicate()))
        ts.setIJacobian(self._jacobian, jacobian, jacobian)
        ts.setSolution(self._x)
        ts.setMaxTime(NEVER)
        ts.setExactFinalTime(PETSc.TS.ExactFinalTime.STEPOVER)
        ts.setTolerances(rtol=0.0, atol=self._atol)
        database = PETSc.Options(PREFIX)
        self.adaptive = database.getString("ts_adapt_type", "basic") != "none"
        self.chosen_step: float | None = None
        try:
            with default_options(PREFIX, OPTIONS), self._own_control():
                ts.setFromOptions()
            if any(map(database.hasName, STEP_OPTIONS)):
                self.chosen_step = positive_number(ts.getTimeStep(), f"-{PREFIX}ts_dt")
        except PETSc.Error as error:
            raise InputError(f"bad PETSc option under -{PREFIX}: {last_line(error)}") from error
        one_of(ts.getType(), f"-{PREFIX}ts_type", TYPES)
        ts.getSNES().setType("python")
        ts.getSNES().setPythonContext(_StageSolver(self._solve_stage))

    @contextmanager
    def _own_control(self) -> Iterator[None]:
        """Impose the options in CONTROL. The user may turn step control off, but not tune it."""
        database = PETSc.Options(PREFIX)
        wanted = CONTROL if self.adaptive else {**CONTROL, "ts_adapt_type": "none"}
        given = {name: database.getString(name, "") for name in wanted if database.hasName(name)}
        for name, value in given.items():
            database.delValue(name)
            if value != wanted[name]:
                self.team.warn(f"-{PREFIX}{name} has no effect: rtol chooses the steps")
        try:
            with default_options(PREFIX, wanted):
                yield
        finally:
            for name, value in given.items():
                database.setValue(name, value or None)

    def step(
        self, t: float, x: Array, slope: Array, h: float, atol: Array, restart: bool
    ) -> tuple[Array, Array, float]:
        """x and x' at t + h, and the factor by which h could change to just meet `atol`."""
        ts, self._start = self.ts, (t, x, slope)
        self._x.array[:], self._atol.array[:] = x, atol
        self.team.check()
        ts.setTime(t)
        ts.setTimeStep(h)
        if restart:
            ts.restartStep()
        ts.step()
        if self._failure is not None:
            raise self._failure
        new = self._x.array_r.copy()
        # A stiffly accurate method ends on its last stage, whose slope is free of cancellation.
        on_stage = abs(self._stage_time - (t + h)) <= SAME_TIME * h and self.team.all(
            np.abs(new - self._stage_state) <= SAME_STATE * atol
        )
        new_slope = self._stage_slope if on_stage else self._slope(t + h, new)
        return new, new_slope, ts.getTimeStep() / (SAFETY * h)

    def monitor(self, count: int, t: float, h: float) -> None:
        """Show an accepted step to the monitors that the user's options ask for."""
        self.team.check()
        self.ts.setTimeStep(h)
        self.ts.monitor(count, t)

    def shifted_solve(self, shift: float, W: Array) -> Array:
        """Return (shift·E − A)⁻¹W. Fall back to LU if a Cholesky factorization fails."""
        try:
            return self.pencil.solve(shift, W)
        except SolveError:
            if not self.pencil.facts.definite:
                raise
            self.pencil = self.pencil.knowing(definite=False)
            self.pencil.solves.release(shift)
            return self.pencil.solve(shift, W)

    def _force(self, t: float, x: Array) -> Array:
        return self.pencil.A(x[:, None]) + self.equation.B @ self.u(t)[:, None]

    def _slope(self, t: float, x: Array) -> Array:
        return self.equation.slope(self._force(t, x))[:, 0]

    @contextmanager
    def _callback(self) -> Iterator[None]:
        """Store a callback's exception until the step is over: it must not unwind through TS."""
        try:
            with self.team.guard():
                yield
        except (Exception, KeyboardInterrupt) as error:
            self._failure = self._failure or error

    def _function(self, _ts: Any, t: float, x: Any, slope: Any, F: Any) -> None:
        if self._in_stage:
            self._stage_time, self._stage_slope = t, slope.array_r.copy()
            return
        F.set(0.0)
        if self._failure is None:
            with self._callback():
                assert self._start is not None
                t0, x0, slope0 = self._start
                known = t == t0 and self.team.all(x.array_r == x0)
                F.array[:] = slope.array_r - (slope0 if known else self._slope(t, x.array_r))

    def _jacobian(self, _ts: Any, _t: float, _x: Any, _slope: Any, shift: float, *_: Any) -> None:
        self._shift = shift

    def _solve_stage(self, snes: Any, _rhs: Any, x: Any) -> None:
        """Newton's step, x ← x − (σE − A)⁻¹(E x' − A x − B u), where x' changes by σ times x."""
        snes.setConvergedReason(PETSc.SNES.ConvergedReason.CONVERGED_ITS)
        if self._failure is not None:
            return
        with self._callback():
            self._in_stage = True
            try:
                snes.computeFunction(x, self._residual)
                snes.computeJacobian(x, *snes.getJacobian()[:2])
            finally:
                self._in_stage = False
            state, slope = x.array_r.copy(), self._stage_slope
            shift, iterations = self._nearest_shift()
            for _ in range(iterations):
                residual = self.pencil.E(slope[:, None]) - self._force(self._stage_time, state)
                change = self.shifted_solve(shift, residual)[:, 0]
                state, slope = state - change, slope - self._shift * change
            x.array[:] = self._stage_state = state
            self._stage_slope = slope

    def _nearest_shift(self) -> tuple[float, int]:
        """Return the shift to solve with, and the number of iterations that the stage needs.

        A nearby shift that is already factored is preferred. Times read from a file are evenly
        spaced only to the file's digits, so their steps give slightly different shifts.
        """
        for live in self.pencil.solves.live_shifts:
            if (gap := abs(live / self._shift - 1)) <= NEAR_SHIFT:
                return live.real, math.ceil(math.log(STAGE_TOLERANCE, max(gap, STAGE_TOLERANCE)))
        return self._shift, 1


class _StageSolver:
    """The context of a SNES of type python."""

    def __init__(self, solve: Callable[[Any, Any, Any], None]) -> None:
        self.solve = solve
