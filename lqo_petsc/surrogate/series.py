"""The surrogate of any stable model: its truncated Laguerre series."""

from __future__ import annotations

import numpy as np
import scipy.linalg as la

from ..adi.recurrence import Recurrence, section
from ..arrays import HUGE, Array
from ..dense.realization import Realization
from ..parallel.tall import Columns
from ..stability.probe import refuse_growing
from ..systems.pencil import Pencil
from .audit import AuditedByLaguerre
from .engine import LEAST_UNCERTAINTY, Outputs, column_limit
from .progress import stalled
from .sensitivity import mass_sensitivity

# Steps between two error estimates = max(FEWEST_STEPS, GROWTH · steps so far).
FEWEST_STEPS = 4
# The relative growth of the step count between two error estimates.
GROWTH = 0.1
# The number of estimates in which the series doubles its length: (1 + GROWTH)⁷ ≈ 2.
DOUBLING = 7
# The series hands over to another engine if, at its present rate of convergence, it needs more than
# TOO_LONG times the steps of its last doubling.
TOO_LONG = 8
# The series ends if its residual has made no progress in this many estimates.
PATIENCE = 12
# The test with PATIENCE applies only after the relative residual has fallen below this.
PROMISING = 1e-3
# The truncation error is extrapolated from the terms that were added while the residual fell by one
# of these factors. The larger estimate counts.
LOOK_BACK = (3, 10)
# Safety factor on that extrapolation, which assumes that the outputs' terms decay like the
# residual: error = TAIL_MARGIN · ‖recent terms‖ · ρ / √(1 − ρ²), with ρ = residual now / residual
# then.
TAIL_MARGIN = 3
# The cap on ρ, which keeps the estimate finite if the residual does not fall.
SLOWEST_FALL = 0.99
# If another engine could take over, convergence is first judged at this many columns per input.
TRIAL_COLUMNS = 250


def series_model(used: list[complex], C: Array, M: Array, inputs: int) -> Realization:
    """A series with outputs CF and FᵀMF, in input-normal form. Its states are F's, reversed."""
    sections = [section(shift) for shift in used for _ in range(inputs)]
    directions = np.tile(np.eye(inputs), (len(used), 1))
    B = np.vstack([b * row for (_, b), row in zip(sections, directions, strict=True)])
    # Within a section, B Bᵀ has nothing under the diagonal.
    A = la.block_diag(*(a for a, _ in sections)) - np.tril(B @ B.T, -1)
    return Realization(
        *map(np.ascontiguousarray, (A[::-1, ::-1], B[::-1], C[:, ::-1], M[:, ::-1, ::-1]))
    )


class Series(AuditedByLaguerre):
    """A truncated Laguerre series: stable, with orthogonal terms and mirrored shifts as poles."""

    kind = "series"

    def __init__(self, pencil: Pencil, patient: bool = True) -> None:
        self.pencil, self._patient = pencil, patient
        self.V = Columns(pencil.team, pencil.rows)
        self.limit = column_limit(pencil)
        self._recurrence = Recurrence(pencil, pencil.B)
        self._outputs = Outputs(pencil, self.V)
        self._used: list[complex] = []
        # After each step: the number of columns, and the residual.
        self._marks = [(0, self._recurrence.residual)]
        self._history: list[float] = []
        self._residuals: list[float] = []
        self._sensitivity, self._squared_states = mass_sensitivity(pencil), 0.0

    def again(self, pencil: Pencil) -> Series:
        """A series with the same shifts so far, on another pencil of the model."""
        other = Series(pencil, self._patient)
        for shift in dict.fromkeys(self._used):
            other.step(shift)
        return other

    def step(self, shift: complex) -> None:
        """Add one term."""
        if (
            self.V.count >= self.limit
            or self._recurrence.residual > HUGE * self._recurrence.first_residual
        ):
            return
        F = self._recurrence.step(shift)
        self.V.append(F)
        self._squared_states += self.pencil.team.sum(np.vdot(F.T, self.pencil.mass.metric(F).T))
        self._used.append(shift)
        self._marks.append((self.V.count, self._recurrence.residual))

    def advance(self, target: float) -> bool:
        recurrence = self._recurrence
        if self._history and self.V.count >= self.limit:
            return False
        if min(self._residuals, default=1) < PROMISING and stalled(self._residuals, PATIENCE):
            return False
        if self._history and self.uncertainty <= LEAST_UNCERTAINTY * np.sqrt(self.V.count):
            self.met_rounding = True
            return False
        if self._history and not self._patient and self._is_slow(target):
            return False
        if self._history and recurrence.residual < LEAST_UNCERTAINTY**2 * recurrence.first_residual:
            return False
        for _ in range(max(FEWEST_STEPS, int(GROWTH * recurrence.steps))):
            if (
                recurrence.residual > LEAST_UNCERTAINTY**2 * recurrence.first_residual
                and self.V.count < self.limit
            ):
                self.step(recurrence.next_shift())
        if not recurrence.residual < HUGE * recurrence.first_residual:
            refuse_growing(recurrence)
        self.assemble()
        return True

    def _is_slow(self, target: float) -> bool:
        """Whether, at the rate of its second half so far, the series would grow far longer."""
        count, n = self.V.count, self.pencil.system.n
        if count < TRIAL_COLUMNS * self.pencil.system.m:
            return False
        now, at_half = self._history[-1], min(self._history[:-DOUBLING], default=np.inf)
        return count > n or not np.log(now / max(target, LEAST_UNCERTAINTY)) < TOO_LONG * np.log(
            at_half / now
        )

    def assemble(self) -> None:
        """Bring `model` and `uncertainty` up to date with the terms."""
        _, _, C, M = self._outputs.update()
        with self.pencil.profile.phase("estimate"):
            self.model = series_model(self._used, C, M, self.pencil.system.m)
            tail = self.pencil.team.on_root(lambda: self._tail(C, M))
        self.uncertainty = max(tail, self._unresolved())
        self._history.append(self.uncertainty)
        self._residuals.append(self._recurrence.residual / self._recurrence.first_residual)

    def _unresolved(self) -> float:
        """The relative output error that the residual could still cause.

        It assumes the slowest rate so far, and the direction that the outputs see best.
        """
        gains, size = self._sensitivity, self.pencil.team.broadcast(self.model.output_norm())
        slowest = min(shift.real for shift in self._used)
        # If E is not definite, states have the Euclidean norm, so the residual is first converted
        # to a state by E⁻¹.
        W, mass = self._recurrence.W, self.pencil.mass
        error = gains.dual_norm(W if mass.definite else mass.solve(W)) / np.sqrt(2 * slowest)
        states = np.sqrt(self._squared_states)
        if size == 0:
            return 0.0 if error <= LEAST_UNCERTAINTY**2 * states else np.inf
        return float((gains.anywhere(states) + gains.quadratic * error) * error / size)

    def _tail(self, C: Array, M: Array) -> float:
        """The relative norm of the omitted terms, from the last terms and the residual's decay."""
        total, (_, residual) = self.model.output_norm(), self._marks[-1]
        if total == 0:
            return 0.0
        estimates = [LEAST_UNCERTAINTY * np.sqrt(self.V.count)]
        for drop in LOOK_BACK:
            start, earlier = next(
                (mark for mark in self._marks[-2::-1] if mark[1] >= drop * residual), self._marks[0]
            )
            parts = (C[:, start:], M[:, start:], M[:, :start, start:])
            added = la.norm([la.norm(part.ravel()) for part in parts]) / total
            ratio = min(residual / earlier, SLOWEST_FALL)
            estimates.append(added * TAIL_MARGIN * ratio / np.sqrt(1 - ratio**2))
        return float(max(estimates))

    def coordinates(self, T: Array) -> Array:
        return T[::-1]
