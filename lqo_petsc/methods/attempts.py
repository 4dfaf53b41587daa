"""Running a method on a surrogate that is accurate enough, and measuring what it gives."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from ..dense.instant import without_instant
from ..dense.realization import Realization
from ..errors import InputError
from ..measures.error import (
    Measurement,
    compare_whole,
    measure_error,
    measure_model,
    measure_outputs,
)
from ..measures.verified import audited_error
from ..optimize.descent import Step
from ..surrogate.approximation import MARGIN, Approximation
from ..systems.reduced import ReducedModel
from .bt import BalancedTruncation
from .method import Method, Outcome, Task
from .order_search import smallest_order
from .steady_state import SteadyState, TooFewStates

Callback = Callable[[Step], Any]

# Run a method again if the surrogate that it worked on had uncertainty > MISLED · error, and has
# since become at least twice as accurate.
MISLED = 0.03
# A smaller relative gain over balanced truncation is not worth a finer surrogate.
SLIGHT_GAIN = 1e-4
# A search for a tolerance gives up at the order HOPELESS_FACTOR · r + HOPELESS_EXTRA, where r is
# the order that balanced truncation needs.
HOPELESS_FACTOR = 8
# The constant term of that limit.
HOPELESS_EXTRA = 20
# The cross terms with a part that is kept exactly must meet this multiple of a tolerance.
CROSS_SLACK = 3.0
# If a search over orders resumes from neighbouring results, its first stride is this fraction of
# the first order tried.
FIRST_STRIDE = 0.2


class Attempt(NamedTuple):
    """An outcome for the remainder, and its errors in the user's outputs and the cross terms."""

    outcome: Outcome
    error: Measurement
    cross: Measurement | None = None


@dataclass
class Attempts:
    """Runs of one method on one surrogate. Every method of this class is collective.

    Orders are those of the remainder: they do not count the states that are kept exactly.
    """

    surrogate: Approximation
    method: Method
    callback: Callback | None
    steady_state: bool

    def __post_init__(self) -> None:
        # What the method works on. Errors are always measured on `surrogate`.
        self.source = self.surrogate
        if not self.method.any_norm:
            self.source = self.surrogate.over_all_frequencies("this method")
        self._steady = SteadyState(self.source) if self.steady_state else None

    def whole(self, outcome: Outcome) -> ReducedModel:
        """The user's reduced model."""
        return self.source.team.on_root(lambda: _joined(self.source, outcome))

    def at(self, order: int, nearby: Outcome | None = None, hasty: bool = False) -> Attempt:
        start = None if nearby is None else without_instant(nearby.rom, nearby.instant)[0]
        outcome, error = self._run(Task(self.source, order, self.callback, start, hasty))
        if (steady := self._steady) is not None:
            outcome.rom = self.surrogate.team.on_root(lambda: steady.imposed_on(outcome.rom))
            error = self._measure(outcome)
        return self._for_user(outcome, error)

    def audited(self, attempt: Attempt) -> Attempt:
        """The attempt, with its error after the last audit against the model as given."""
        outcome = attempt.outcome

        def again() -> Measurement:
            return self._for_user(outcome, self._measure(outcome)).error

        error = audited_error(self.surrogate, self.whole(outcome), attempt.error, again)
        return attempt._replace(error=error)

    def _for_user(self, outcome: Outcome, error: Measurement) -> Attempt:
        """Convert the error in all outputs of the remainder to the errors that are reported."""
        surrogate, cross, p = self.surrogate, None, self.surrogate.system.p
        if self.source is not surrogate:
            return Attempt(outcome, error)
        if surrogate.has_cross_rows:
            own, cross = (
                measure_outputs(surrogate, _rows(outcome.rom, rows), rows)
                for rows in (slice(p), slice(p, None))
            )
            # The audit has seen all outputs together, and may have found more rounding.
            error = own._replace(uncertainty=max(own.uncertainty, error.uncertainty))
        if surrogate.counts_direct_part and np.isfinite(error.seen):
            error = measure_model(surrogate, self.whole(outcome))
        return Attempt(outcome, error, cross)

    def _measure(self, outcome: Outcome, margin: float = MARGIN) -> Measurement:
        if self.source is self.surrogate:
            return measure_error(self.surrogate, outcome.rom, margin)
        return measure_model(self.surrogate, self.whole(outcome), margin)

    def _run(self, task: Task) -> tuple[Outcome, Measurement]:
        surrogate, source, method, order = self.surrogate, self.source, self.method, task.order
        bt_error, useful = surrogate.serve(order), order
        if source is not surrogate:
            source.serve(order)
        while True:
            if method.minimal:
                useful = source.team.on_root(lambda: source.target.balancing.useful_order(order))
            seen = source.uncertainty
            outcome = method.run(replace(task, order=useful))
            error = self._measure(outcome)
            if seen <= MISLED * error.seen or source.uncertainty > seen / 2:
                break
        if 0 < error.seen < (1 - SLIGHT_GAIN) * bt_error < error.bound + error.uncertainty:
            # The uncertainty that is added to the error must not hide a gain over truncation.
            error = self._measure(outcome, min(MARGIN, (bt_error / error.seen - 1) / 2))
        if method.beats_truncation:
            outcome, error = self._or_truncation(outcome, error)
        if useful < order:
            kept = surrogate.restatement.kept_states
            outcome.notes.append(
                f"the order is {outcome.order + kept}, not {order + kept}: "
                + (
                    "further states add nothing that rounding would not hide"
                    if error.established
                    else "the surrogate has no more states"
                )
            )
        return outcome, error

    def _or_truncation(self, outcome: Outcome, error: Measurement) -> tuple[Outcome, Measurement]:
        """Fall back on balanced truncation if rounding or a finer surrogate has put it ahead."""
        surrogate, order = self.surrogate, outcome.order
        with surrogate.profile.phase("estimate"):
            bt_error = surrogate.team.on_root(lambda: surrogate.target.balancing.error(order))
        if not bt_error < error.seen:
            return outcome, error
        cut = BalancedTruncation().run(Task(surrogate, order))
        return replace(outcome, rom=cut.rom, basis=cut.basis, instant=0), self._measure(cut)

    def meeting(self, tol: float) -> Attempt:
        """Search for the smallest order with error ≤ tol, or else return the best attempt."""
        surrogate, kept = self.surrogate, self.surrogate.restatement.kept_states
        surrogate.refine(MARGIN * tol)
        team, attempts = surrogate.team, dict[int, Attempt]()
        guess = team.on_root(lambda: surrogate.target.balancing.order_for(tol))
        most = team.on_root(
            lambda: surrogate.target.balancing.useful_order(
                HOPELESS_FACTOR * guess + HOPELESS_EXTRA
            )
        )

        # In a band a descent is slow, so after the first each order resumes from a neighbour.
        resuming = self.method.resumes and surrogate.norm.weighting is not None

        def is_met(attempt: Attempt) -> bool:
            cross = attempt.cross.seen if attempt.cross else 0.0
            return attempt.error.bound <= tol and cross <= CROSS_SLACK * tol

        def meets(order: int) -> bool:
            good = [r for r in attempts if is_met(attempts[r])]
            near = min(good, default=max(attempts, default=0)) * resuming
            try:
                attempts[order] = self.at(order, attempts[near][0] if near else None, near > 0)
            except TooFewStates:
                if order == most:
                    raise
                return False
            team.tell(f"order {order + kept}: error {attempts[order].error.bound:.4e}")
            return is_met(attempts[order])

        stride = max(int(FIRST_STRIDE * guess * resuming), 1)
        if (found := smallest_order(meets, guess, most, stride)) is not None:
            if resuming and found != next(iter(attempts)):
                thorough = self.at(found, attempts[found].outcome)
                return thorough if is_met(thorough) else attempts[found]
            return attempts[found]
        best = min(attempts.values(), key=lambda attempt: attempt.error.bound)
        best.outcome.stop_reason = "tolerance"
        best.outcome.notes.append(
            f"no order up to {most + kept} was found that meets the tolerance {tol:g}"
        )
        return best

    def truncation_error(self, order: int) -> float:
        """The error of balanced truncation in the user's outputs, without the uncertainty."""
        surrogate, own = self.surrogate, slice(self.surrogate.system.p)

        def error() -> float:
            balancing = surrogate.target.balancing
            if surrogate.counts_direct_part:
                cut = _joined(surrogate, Outcome(balancing.truncate(order), lambda: np.zeros(0)))
                return float(np.hypot(*compare_whole(surrogate, cut)[:2]))
            if not surrogate.has_cross_rows or not (target := surrogate.target_of(own)).size:
                return balancing.error(order)
            return float(np.hypot(*target.error_parts(_rows(balancing.truncate(order), own))))

        with surrogate.profile.phase("estimate"):
            return surrogate.team.on_root(error)

    def left_for_the_rest(self, order: int) -> int:
        kept = self.surrogate.restatement.kept_states
        if order <= kept:
            raise InputError(
                f"the order must be above {kept}: that many states are not stable, and are kept"
            )
        return order - kept


def _joined(source: Approximation, outcome: Outcome) -> ReducedModel:
    """Recombine a reduced model of the remainder with the kept parts. Not collective."""
    rest, (plain, D, N, R) = source.pencil.system, without_instant(outcome.rom, outcome.instant)
    rom = ReducedModel(*plain, D=rest.D + D, offset=rest.offset, N=N, R=R, **outcome.matrices)
    return source.restatement.joined(rom)


def _rows(rom: Realization, rows: slice) -> Realization:
    return rom._replace(C=rom.C[rows], M=rom.M[rows])
