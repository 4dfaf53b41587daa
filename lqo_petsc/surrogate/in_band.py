"""A surrogate that is accurate in a band. The equations need only be regular in that band."""

from __future__ import annotations

from functools import partial
from typing import Any, NoReturn

import numpy as np
import scipy.linalg as la

from ..arrays import EPS, Array
from ..dense.harmonic import Harmonic
from ..errors import InputError, UnstableError
from ..norms.band import Band, BandTarget, undamped_poles
from ..norms.weighting import TURN
from ..parallel.operators import Operator
from ..parallel.tall import side_by_side
from ..solvers.linear import SolveError
from ..systems.pencil import Pencil
from .engine import LEAST_UNCERTAINTY, Engine, column_limit
from .equations import Shift, equations_of
from .projection import Growing, Projected, Projection, StateColumns
from .residual import Residual, Verdict, judge

# First shift = max(FIRST_SHIFT · ω_high, NEAR_LOW · ω_low), where ω_high is capped at the model's
# fastest rate.
FIRST_SHIFT = 0.1
# The first shift, and the projection's time scale, are at least NEAR_LOW · ω_low.
NEAR_LOW = 0.5
# For a band without an upper end, ω_high = ENDLESS · the model's fastest rate.
ENDLESS = 0.01
# Between two error estimates the basis grows by about this fraction.
GROWTH = 0.12
# The fewest steps between two estimates. With more than two inputs it is one less.
LEAST_STEPS = 3
# A new shift is added only once the basis has more columns than expected. Each resonance in the
# band accounts for this many.
COLUMNS_PER_POLE = 2.5
# Each existing shift accounts for a further PATIENCE · √m columns, for m inputs.
PATIENCE = 14
# The least ratio between a new shift and the existing ones of its kind. The key is
# `Shift.resonant`.
SPACING = {False: 3.0, True: 1.02}
# Poles with a lower damping ratio call for a resonant shift.
RESONANT = 0.3
# Drop a new direction if orthogonalization leaves less than this fraction of its norm.
DEPENDENT = 1e-11
# Safety factor: rounding error = TWIN_MARGIN · the distance to a second projection whose products
# were rounded differently. That distance is only one sample of the rounding error.
TWIN_MARGIN = 3.0
# A stall is recognized only after the relative error of the unknowns has fallen below this.
CONVERGING = 1e-4
# Growth then ends if that error has not halved in this many estimates.
STALLED = 8
# A stiffness under this fraction of its diagonal terms is rounding: the motion is a rigid one.
RIGID = 10 * EPS
# A pole on the axis is the model's own if it moves by under this fraction between two estimates.
STEADY = 1e-8
# Aim at target / OVERSHOOT. Once the last mode is found, further digits are cheap, and they save
# the method a second descent.
OVERSHOOT = 10.0
# A pole λ is near the rate ω if ω / NEAR < |λ| < NEAR · ω.
NEAR = 3.0
# The residual bound is mostly rounding noise if `Verdict.signal` < MOSTLY_NOISE · bound.
MOSTLY_NOISE = 0.01
# Growth ends once `Verdict.signal` ≤ UNDER_NOISE · rounding error, if that error has levelled off.
UNDER_NOISE = 0.1
# The rounding error has levelled off if it fell by at most this factor since its last measurement.
LEVEL = 3.0
# A pole under this fraction of the projection's time scale is zero.
ZERO = 100 * EPS


class InBand(Engine):
    """A greedy projection: each step adds S⁻¹r, for the residual r at a frequency where it peaks.

    S is the matrix of a shift. With one shift and modal damping, the steps build the Krylov space
    of S⁻¹·mass. Symmetric and second-order equations are projected as they are. Others are first
    multiplied by S⁻¹, which makes the projection independent of the units of the equations, and
    unaffected by a singular E.
    """

    kind = "band"

    def __init__(self, pencil: Pencil, norm: Band) -> None:
        self.pencil, self.team, self.norm, self.weighting = (
            pencil,
            pencil.team,
            norm,
            norm.weighting,
        )
        self.equations = equations = equations_of(pencil)
        low, high = self.weighting.low, self.weighting.high
        top = min(high, equations.rate) if np.isfinite(high) else ENDLESS * equations.rate
        if np.isinf(high) and pencil.space.whole:
            _ = pencil.mass.definite  # with a singular E, the response need not fall off
        first = Shift(max(FIRST_SHIFT * top, NEAR_LOW * low) if np.isfinite(top) else low)
        try:
            start = equations.solve(first, equations.B)
        except SolveError as error:
            raise InputError(
                f"the model's equations are singular at every frequency: {error}"
            ) from error
        # A basis of solutions meets the constraints, so it does not test their multipliers.
        galerkin = not equations.has_multipliers and (equations.degree == 2 or equations.definite)
        test = None if galerkin else partial(equations.solve, first, transpose=True)
        self.projection = Projection(equations, test)
        self.projection.add(start, DEPENDENT)
        self.V = StateColumns(self.projection.V, equations.degree)
        self._residual, self._shifts = Residual(self.projection), [first]
        self._residual.add(first)
        self._diagonal = self._diagonal_terms() if galerkin and low == 0 else None
        self._limit = min(column_limit(pencil) // equations.degree, equations.size)
        self._scale, self._steps = first.rate, 0
        self._axis, self._states = np.zeros(0), list[float]()
        self._earlier, self._ended, self._rounding = 0, False, np.inf
        self._estimate(0.0)

    def _diagonal_terms(self) -> Growing | None:
        diagonal, V = self.equations.terms[0].diagonal(), self.projection.V
        if diagonal is None or not self.team.all(diagonal != 0):
            return None
        return Growing(V, V, lambda X: np.abs(np.asarray(diagonal))[:, None] * X, None)

    def advance(self, target: float) -> bool:
        if self._ended:
            return False
        while True:
            self._grow()
            self._estimate(target / OVERSHOOT)
            if self._ended or self.uncertainty <= target / OVERSHOOT or self.uncertainty > target:
                return True

    def _grow(self) -> None:
        V, m, worst = self.projection.V, self.pencil.system.m, self._verdict.worst
        if (shift := self._new_shift(worst[0][0])) is not None:
            self._shifts.append(shift)
            self._residual.add(shift)
            worst = [(worst[0][0], shift)]
        self._earlier = V.count
        for i in range(max(LEAST_STEPS - (m > 2), int(GROWTH * V.count / m))):
            if V.count < self._limit:
                self._step(*worst[i % len(worst)])

    def _step(self, s: complex, shift: Shift) -> None:
        equations, (terms, B) = self.equations, self.projection.operators()
        factors = [c[0] for c in equations.coefficients(np.array([s]))]
        x = self.team.on_root(
            lambda: np.linalg.solve(sum(c * K for c, K in zip(factors, terms, strict=True)), B)
        )
        self._steps += 1
        # The real part of the residual will do, if its phase changes from step to step.
        phase = np.exp(1j * self._steps)
        with self.pencil.profile.phase("project"):
            parts = self.projection.V.times(np.hstack([(phase * c * x).real for c in factors]))
            residual = phase.real * equations.B
            for K, X in zip(equations.terms, np.hsplit(parts, len(factors)), strict=True):
                residual -= K(X)
        Z = equations.solve(shift, residual)
        self.projection.add(side_by_side([Z.real, Z.imag]) if np.iscomplexobj(Z) else Z, DEPENDENT)

    def _new_shift(self, s: complex) -> Shift | None:
        """A new shift at the worst point s, if the basis has outgrown what its resonances need."""
        poles, rate, shifts = self._poles, abs(s), self._shifts
        sizes = np.abs(poles)
        sharp = np.abs(poles.real) < RESONANT * sizes
        inside = np.sum(sharp & (sizes >= self.weighting.low) & (sizes <= self.weighting.high))
        allowed = COLUMNS_PER_POLE * inside / self.equations.degree
        allowed += PATIENCE * len(shifts) * self.pencil.system.m**0.5
        if self.projection.V.count < allowed or len(shifts) >= self.equations.solves.capacity:
            return None
        near = (sizes > rate / NEAR) & (sizes < NEAR * rate)
        resonant = bool(np.any(sharp & near))
        for kind in (
            (False, True) if resonant and s.imag and self.equations.solves.direct else (False,)
        ):
            spacing = SPACING[kind] ** (1 + 2 * (resonant and not kind))
            rates = np.array([old.rate for old in shifts if old.resonant == kind])
            if np.all(np.abs(np.log(rates / rate)) > np.log(spacing)):
                return Shift(rate, kind)
        return None

    def _small(self, projected: Projected) -> Harmonic:
        return self.equations.small(*projected, self._scale)

    def _estimate(self, target: float) -> None:
        projected, sketches = self.projection.projected(), self._residual.sketches()
        count, team = self.projection.V.count, self.team
        exhausted = count == self._earlier or count == self.equations.size
        diagonal = None if self._diagonal is None else self._diagonal.update()

        def assess() -> tuple[Harmonic, Array, Verdict]:
            if diagonal is not None and _has_rigid_motion(projected.terms[0], diagonal):
                self._refuse(0.0)
            model = self._small(projected)
            self._watch(model.poles, exhausted)
            return model, model.poles, judge(self.equations, self.weighting, model, sketches)

        with self.pencil.profile.phase("estimate"):
            small, self._poles, verdict = team.on_root(assess)
            self._verdict, self._rate = verdict, self._scale
            self.model: Any = small
            self._states.append(verdict.state)
            recent, earlier = self._states[-STALLED:], self._states[:-STALLED]
            stalled = min(earlier, default=1.0) < min(CONVERGING, 2 * min(recent))
            self.uncertainty, self._ended = verdict.bound, exhausted or stalled
            mostly_noise = verdict.signal < max(target, verdict.bound * MOSTLY_NOISE)
            if verdict.bound > target and (self._ended or mostly_noise):
                self._weigh_rounding(0.0 if exhausted else verdict.signal)
        self._ended |= self.uncertainty <= LEAST_UNCERTAINTY
        self.uncertainty, self.met_rounding = max(self.uncertainty, LEAST_UNCERTAINTY), self._ended
        self._ended |= count >= self._limit
        sizes = np.abs(self._poles)
        if len(slow := sizes[(sizes > 0) & (sizes < self._shifts[0].rate / FIRST_SHIFT)]):
            typical = max(float(np.exp(np.log(slow).mean())) / NEAR, NEAR_LOW * self.weighting.low)
            self._scale = min(self._shifts[0].rate, typical)

    def _weigh_rounding(self, signal: float) -> None:
        """Tighten the uncertainty by measuring the rounding error directly.

        Rounding noise is spread over the whole state, so the residual bound overrates it.
        """
        count = self.projection.V.count
        columns = count if count == self.equations.size else self._earlier
        rounding = TWIN_MARGIN * self._twin_distance(self.model, columns)
        self.uncertainty = min(self.uncertainty, signal + rounding)
        self._ended |= signal <= UNDER_NOISE * rounding and self._rounding <= LEVEL * rounding
        self._rounding = rounding

    def _twin_distance(self, model: Harmonic, columns: int) -> float:
        """The distance from `model` to a differently rounded projection on the first `columns`."""
        if not columns:
            return np.inf
        twin = self.projection.projected(twin=True).leading(columns)

        def distance() -> float:
            target = BandTarget(self.weighting, model)
            if not target.size:
                return np.inf
            return float(np.hypot(*target.distance_parts(self._small(twin))))

        return self.team.on_root(distance)

    def _watch(self, poles: Array, exact: bool) -> None:
        """Refuse the model if a pole on the axis stays put between estimates. Runs on rank 0."""
        zero = ZERO * self._scale
        axis, before = undamped_poles(self.weighting, poles, zero), self._axis
        for omega in axis:
            if exact or np.abs(before - omega).min(initial=np.inf) <= STEADY * omega + zero:
                self._refuse(omega if omega > zero else 0.0)
        self._axis = axis

    def _refuse(self, omega: float) -> NoReturn:
        if omega:
            text = (
                f"the model has an undamped mode at {omega / TURN:.6g} Hz ({omega:.6g} rad/s), so "
                "its response in the band is infinite: add damping (--rayleigh, --loss-factor or "
                "--damping-ratio), or choose a band without it"
            )
        else:
            text = (
                "the model has the eigenvalue 0, as a free body does (a rigid-body mode), so its "
                "response at 0 Hz is infinite: start the band above 0, as in --band 1,3000Hz, or "
                "keep that mode exactly with --keep-unstable"
            )
        error = UnstableError(text)
        error.eigenvalue = 1j * omega
        raise error

    def coordinates(self, T: Array) -> Array:
        degree = self.equations.degree
        return T * np.tile(self._rate ** np.arange(degree), len(T) // degree)[:, None]

    def gram(self, weight: Operator) -> Array:
        X = self.lift(np.eye(self.model.order))
        return self.team.dot(X, weight(X))


def _has_rigid_motion(K: Array, diagonal: Array) -> bool:
    root = la.solve_triangular(la.cholesky(diagonal), np.eye(len(K)))
    return bool(np.abs(np.linalg.eigvalsh(root.T @ (K + K.T) @ root)).min() <= 2 * RIGID)
