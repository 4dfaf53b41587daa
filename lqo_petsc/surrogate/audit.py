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

# The audit drives the model with this many orthonormal combinations of the inputs.
DIRECTIONS = 2
# The audit reuses existing factorizations. It computes at least this many Laguerre terms from them,
# repeating shifts if necessary.
FEWEST_TERMS = 3
# The audit computes at most this many terms from existing factorizations.
MOST_TERMS = 6
# If the risk of rounding exceeds CAUTION · accuracy, the audit refines its solves. This guards
# against an audit that has the same rounding error as the surrogate.
CAUTION = 0.3
# The most poles of the surrogate whose mirror images become shifts of the audit. Each needs a
# factorization of its own.
POLES = 3

Solve = Callable[[list[complex], Array], list[Array]]


class LaguerreAudit:
    """The leading Laguerre terms of the full model's outputs, to compare with a small system.

    If the first shift is 0, it stands for the steady state, weighted like a term at the `slowest`
    rate. `risk` is the relative error that rounding could cause in the model's unrefined solves.
    """

    def __init__(self, slowest: float, inputs: int, risk: float) -> None:
        self.slowest, self.risk, self.careful = slowest, risk, False
        self.shifts: list[complex] = []
        mixed = np.random.default_rng(0).standard_normal((inputs, min(inputs, DIRECTIONS)))
        self.directions = np.linalg.qr(mixed)[0]
        self.seen: list[Array] = []

    def terms(self, solve: Solve, E: Callable[[Array], Array], B: Array) -> Array:
        W, steady = times(B, self.directions), int(self.shifts[0] == 0)
        # The steady state and the first term share a right-hand side, so they are solved together.
        solved = solve(self.shifts[: steady + 1], W)
        blocks = [np.sqrt(2 * self.slowest) * solved.pop(0)] if steady else []
        for shift in self.shifts[steady:]:
            F, W = laguerre_term((solved or solve([shift], W)).pop(), shift, W, E)
            blocks.append(F)
        return side_by_side(blocks)

    def observe(self, pencil: Pencil, shifts: list[complex]) -> None:
        """Compute the full model's terms at `shifts`, and store their outputs. Collective."""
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
    """An engine for the norm over all frequencies, which a `LaguerreAudit` checks."""

    # The relative error that rounding could cause in the surrogate. The audit sets it.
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
        """Audit by unrefined solves, at the shifts already factored or else at `chosen`."""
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
        # In a slow vibration large elastic forces nearly cancel, and the resonance magnifies the
        # rounding error that they leave.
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
    """Return the poles, and shifts that mirror the slowest pole and the most visible ones."""
    poles, weights = block_poles(model.A), la.norm(model.output_factor(), axis=1)
    order = [np.argmax(poles.real), *np.argsort(-weights)]
    mirrored = dict.fromkeys(complex(-poles[i].real, abs(poles[i].imag)) for i in order)
    return poles, list(mirrored)[:POLES]
