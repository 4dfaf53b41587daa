"""The audit: a few terms of the Laguerre series, straight from solves with the full model.

The terms are coefficients in an orthonormal basis of time. So for any shifts and any small system,

    ‖Σ − Σ̂‖² ≥ ‖C F − Ĉ F̂‖² + Σ ‖FᵀM F − F̂ᵀM̂ F̂‖²

Neither side uses a basis, a projection or a Schur form of the surrogate.
"""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np
import scipy.linalg as la

from ..adi.recurrence import laguerre_term
from ..arrays import EPS, Array
from ..dense.equations import block_poles, solve_shifted
from ..dense.realization import Realization
from ..errors import RoundingError
from ..parallel.operators import term_sizes
from ..parallel.precise import GAIN
from ..parallel.tall import side_by_side, times
from ..solvers.linear import SolveError
from ..systems.pencil import Pencil
from ..systems.precise import with_precision
from .engine import Audit, Engine

# It follows this many orthonormal combinations of the inputs.
DIRECTIONS = 2
# It uses the factorizations that are there, for at least the first count of terms and at most that.
FEWEST_TERMS, MOST_TERMS = 3, 6
# Where rounding may reach this fraction of the accuracy, solves are refined, and that many of the
# surrogate's poles get factorizations of their own.
CAUTION, POLES = 0.3, 3

Solve = Callable[[list[complex], Array], list[Array]]


class LaguerreAudit:
    """A first shift 0 stands for the steady state, weighted as a term at the `slowest` rate.

    `risk` is the relative error that rounding could cause in the model's plain solves.
    """

    def __init__(self, slowest: float, inputs: int, risk: float) -> None:
        self.slowest, self.risk, self.careful = slowest, risk, False
        self.shifts: list[complex] = []
        mixed = np.random.default_rng(0).standard_normal((inputs, min(inputs, DIRECTIONS)))
        self.directions = np.linalg.qr(mixed)[0]
        self.seen: list[Array] = []

    def terms(self, solve: Solve, E: Callable[[Array], Array], B: Array) -> Array:
        W, steady = times(B, self.directions), int(self.shifts[0] == 0)
        # The steady state and the first term have one right-hand side, so they go side by side.
        solved = solve(self.shifts[: steady + 1], W)
        blocks = [np.sqrt(2 * self.slowest) * solved.pop(0)] if steady else []
        for shift in self.shifts[steady:]:
            F, W = laguerre_term((solved or solve([shift], W)).pop(), shift, W, E)
            blocks.append(F)
        return side_by_side(blocks)

    def observe(self, pencil: Pencil, shifts: list[complex]) -> None:
        """Collective."""
        self.shifts = shifts
        pencil.prepare(shifts)
        F, team = self.terms(pencil.solve_each, pencil.E, pencil.B), pencil.team
        zero = np.zeros((F.shape[1],) * 2)
        M = np.array([zero if K is None else team.dot(F, K(F)) for K in pencil.M])
        self.seen = [team.dot(pencil.Ct, F), (M + M.transpose(0, 2, 1)) / 2]

    def outputs_of(self, model: Realization) -> list[Array]:
        def solve(shifts: list[complex], W: Array) -> list[Array]:
            return [solve_shifted(model.A, shift, W) for shift in shifts]

        F = self.terms(solve, lambda X: X, model.B)
        return list(model.outputs(F))

    def distance(self, model: Realization, strict: bool) -> float:
        if not self.seen:  # the model's own solves have no digits left
            return 0.0 if strict else model.output_norm()
        steady = self.directions.shape[1] * (strict and self.shifts[0] == 0)
        C, M = (full - small for full, small in zip(self.seen, self.outputs_of(model), strict=True))
        return float(np.hypot(la.norm(C[:, steady:]), la.norm(M[:, steady:, steady:].ravel())))


class AuditedByLaguerre(Engine):
    """An engine for the norm over all frequencies."""

    # The relative error that rounding could cause in it, once an audit has asked.
    noise = 0.0

    def audit(self, accuracy: float, earlier: Audit | None) -> Audit | None:
        pencil = self.pencil
        if isinstance(earlier, LaguerreAudit):
            self.noise = earlier.risk * (GAIN if pencil.is_precise else 1.0)
            if earlier.careful or earlier.risk <= CAUTION * accuracy or not pencil.explicit:
                return earlier
        poles, chosen = pencil.team.on_root(lambda: dominant_shifts(self.model))
        risk = earlier.risk if isinstance(earlier, LaguerreAudit) else self.rounding_risk(poles)
        audit = LaguerreAudit(float(-poles.real.max()), pencil.system.m, risk)
        if risk <= CAUTION * accuracy or not pencil.explicit:
            self.observe_quickly(audit, chosen)
        else:
            self._observe_carefully(audit, chosen)
        return self.audit(accuracy, audit)

    def observe_quickly(self, audit: LaguerreAudit, chosen: list[complex]) -> None:
        """By plain solves. `chosen` has shifts for an engine that has none at hand."""
        audit.observe(self.pencil, self._at_hand() or chosen)

    def _observe_carefully(self, audit: LaguerreAudit, chosen: list[complex]) -> None:
        pencil, kept = self.pencil, self.pencil.solves.live_shifts
        own = chosen if pencil.solves.direct else [complex(abs(shift)) for shift in chosen]
        audit.careful = True
        try:
            with suppress(RoundingError, SolveError):
                audit.observe(with_precision(pencil), [0j, *filter(None, self._at_hand()), *own])
        finally:
            pencil.solves.release(*(shift for shift in audit.shifts if shift not in kept))

    def _at_hand(self) -> list[complex]:
        live = sorted(self.pencil.solves.live_shifts, key=abs)
        moving = [shift for shift in live if shift != 0]
        count = min(max(len(moving), FEWEST_TERMS), MOST_TERMS) if moving else 0
        spread = [moving[i * len(moving) // count] for i in range(count)]
        return [shift for shift in live if shift == 0] + spread

    def rounding_risk(self, poles: Array) -> float:
        """The relative error that rounding in products and solves could cause, at worst."""
        pencil, team = self.pencil, self.pencil.team
        if pencil.facts.diffusive or not pencil.explicit:
            return float(EPS * pencil.facts.fastest_rate / -poles.real.max())
        # A slow vibration rests on what is left of large forces, and its resonance magnifies that.
        shift = min(pencil.solves.live_shifts, key=abs, default=0.0)
        shift = shift.real if shift.imag == 0 and abs(shift) <= abs(poles).min() else 0.0
        try:
            z = pencil.solve(shift, pencil.B.sum(axis=1, keepdims=True))
            forces = term_sizes(team, pencil.A, z)
            degree = pencil.system.structure.degree
            moved = pencil.solve(shift, forces * np.repeat(np.sign(z[::degree]), degree, axis=0))
        except SolveError:
            return np.inf
        return float(EPS * team.norm(moved) / (team.norm(z) or 1.0) * max(abs(poles) / -poles.real))


def dominant_shifts(model: Realization) -> tuple[Array, Any]:
    """The poles, and the mirror images of the slowest and of those that the outputs see most."""
    poles, weights = block_poles(model.A), la.norm(model.output_factor(), axis=1)
    order = [np.argmax(poles.real), *np.argsort(-weights)]
    mirrored = dict.fromkeys(complex(-poles[i].real, abs(poles[i].imag)) for i in order)
    return poles, list(mirrored)[:POLES]
