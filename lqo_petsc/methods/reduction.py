"""`reduce`: its arguments, and the result that it gives."""

from __future__ import annotations

import copy
import time
from typing import Any

import numpy as np

from ..arrays import positive_number, whole_number
from ..errors import InputError
from ..host.interrupts import shared_interrupts
from ..measures.growth import growing_mode
from ..measures.verified import Standing, standing_of, verified
from ..parallel.profile import Profile
from ..parallel.tall import to_bv
from ..stability.causes import wrong_sign
from ..surrogate.approximation import Approximation
from ..surrogate.surrogate import Surrogate, shared_flag, surrogate_of, system_of
from ..systems.agreement import check_same_start
from ..systems.full import LQOSystem
from .attempts import Attempt, Attempts, Callback
from .method import Outcome
from .registry import build_method
from .result import Result

# From this relative error on, a reduced model is not much better than none, whose error is 1.
USELESS = 0.5
STOP_NOTES = {
    "max_iterations": "not converged: the iteration cap was reached",
    "line_search": "not converged: no step along the gradient lowers the error",
    "breakdown": "not converged: the iteration broke down",
    "unstable": "the reduced model is unstable",
}


@shared_interrupts()
def reduce(
    system: LQOSystem | Surrogate,
    order: int | None = None,
    *,
    tol: float | None = None,
    method: str = "quotient",
    band: Any = None,
    spectrum: Any = None,
    keep_unstable: bool = False,
    steady_state: bool = False,
    callback: Callback | None = None,
    **options: Any,
) -> Result:
    """Find a small model with a low H2 error. Collective.

    Args:
        system: The full model, or a Surrogate of it that is kept between calls.
        order: The number of states. If fewer are exact, those are returned, with a note.
        tol: Instead of `order`: the relative H2 error to meet, with as few states as are found.
        method: "quotient", "srcg", "prcg", "bt", "tsia", "krylov", "pod", "modal" or
            "second-order".
        band: Count only these frequencies: (low, high) in rad/s, or text such as "10,3000Hz".
        spectrum: Weigh them by the inputs' power spectral density: a CSV file, or rows of a
            frequency in Hz and a one-sided density, for all inputs or for each. A band cuts it.
        keep_unstable: Keep unstable, marginal and rigid-body modes exactly, and reduce the rest.
            Their states count in the order.
        steady_state: Make the answer to a constant input exact.
        callback: Called on every rank with each step of an iteration.
        **options: The method's own, listed in docs/methods.md.

    Returns:
        The reduced model, with its error and how it was found.

    Raises:
        UnstableError: The model is not stable. The message names the cause and the ways out.
        InputError: An argument is not valid, or the model has no such norm.
        ComputationError: A factorization or the method failed.

    Example:
        >>> result = lqo.reduce(lqo.load("heat"), tol=1e-3)
        >>> result.order, result.relative_error < 1e-3
        (6, True)
    """
    start = time.perf_counter()
    full = system_of(system)
    team, collectives = full.team, full.team.collectives
    with team.public_call():
        if (order is None) == (tol is None):
            raise InputError("give either order or tol")
        order = None if order is None else whole_number(order, "order", 1, full.n)
        tol = None if tol is None else positive_number(tol, "tol", 1)
        if callback is not None and not callable(callback):
            raise InputError("callback must be a function of one step")
        chosen = build_method(method, options)
        steady_state = shared_flag(full, steady_state, "steady_state")
        if len(set(team.gather((order, tol, method, *sorted(options))))) > 1:
            raise InputError("the ranks differ in the order, tol, method or options")
        check_same_start(team, options)
        if not team.all(callback is None):
            callback = callback or (lambda _: None)
    before = copy.deepcopy(system.internal.profile) if isinstance(system, Surrogate) else Profile()

    def work(surrogate: Approximation) -> tuple[tuple[Attempts, Attempt], Standing]:
        attempts = Attempts(surrogate, chosen, callback, steady_state)
        if order is not None:
            attempt = attempts.at(attempts.left_for_the_rest(order))
        else:
            assert tol is not None
            attempt = attempts.meeting(tol)
        attempt = attempts.audited(attempt)
        if tol is not None and attempt.error.bound > tol:
            attempt.outcome.stop_reason = "tolerance"
        return (attempts, attempt), standing_of(attempt.error)

    with surrogate_of(system, band, spectrum, keep_unstable=keep_unstable) as kept:
        attempts, attempt = verified(kept, work)
        surrogate = kept.internal
        facts = _describe(attempts, attempt, method)
        profile = surrogate.profile
        if not isinstance(system, Surrogate):  # make room for the basis
            surrogate.pencil.release_all()
        with profile.phase("project"):
            facts |= _bases(attempts.source, attempt.outcome)
        phases = team.broadcast(profile.since(before))
        return Result(
            **facts,
            second_order=full.structure.degree == 2,
            phases=phases,
            factorizations=int(phases["factor"]["calls"]),
            krylov_iterations=profile.krylov_iterations - before.krylov_iterations,
            collectives=team.collectives - collectives,
            seconds=float(team.max(time.perf_counter() - start)),
        )


def _describe(attempts: Attempts, attempt: Attempt, method: str) -> dict[str, Any]:
    """The fields of a Result that say what was found."""
    (outcome, error, cross), surrogate = attempt, attempts.surrogate
    kept = surrogate.restatement.kept_states
    if not np.isfinite(error.seen):
        outcome.stop_reason = "unstable"
    notes = [*surrogate.notes, *outcome.notes]
    if outcome.stop_reason in STOP_NOTES:
        notes.append(STOP_NOTES[outcome.stop_reason])
    if (mode := growing_mode(surrogate)) is not None:
        notes.append(f"{mode}. A stable reduced model matches its frequency response at best")
    if (
        surrogate.norm.weighting
        and not surrogate.system.dt
        and (sign := wrong_sign(surrogate.pencil))
    ):
        notes.append(f"the model seems to be unstable: {sign}")
    if USELESS <= error.seen < np.inf:
        notes.append(
            f"the error is {error.seen:.2g} times the output, so this reduced model is of little "
            "use: ask for a higher order or a narrower band, or use another method"
        )
    if error.caveat:
        notes.append(error.caveat)
    for note in notes:
        surrogate.team.warn(note)
    linear, quadratic = error.parts_of(error.bound)
    recorded = {
        "method": method,
        "relative_error": error.bound,
        "error_established": error.established,
        "converged": outcome.converged,
    }
    rom = attempts.whole(outcome)
    extras = {"kept_states": kept, "steady_state": attempts.steady_state}
    rom.info = recorded | surrogate.request.norm.record | {k: v for k, v in extras.items() if v}
    return {
        **recorded,
        "rom": rom,
        "order": rom.order,
        "linear_error": linear,
        "quadratic_error": quadratic,
        "cross_error": None if cross is None else cross.bound,
        "kept_states": kept,
        "uncertainty": error.uncertainty,
        "bt_error": attempts.truncation_error(outcome.order) + error.uncertainty,
        "stable": bool(np.isfinite(error.seen)) and not kept,
        "stop_reason": outcome.stop_reason,
        "iterations": max(len(outcome.history) - 1, 0),
        "history": outcome.history,
        "notes": notes,
        "solver": "; ".join(surrogate.pencil.solves.descriptions) or "dense (LAPACK)",
        "surrogate_order": surrogate.model.order,
    }


def _bases(source: Approximation, outcome: Outcome) -> dict[str, Any]:
    """The fields of a Result that lead back to the full state."""
    X, chain = outcome.basis(), source.restatement
    direct = chain.direct(X[:, outcome.order :] if outcome.instant else None)
    return {
        "basis": to_bv(source.team, chain.basis(X[:, : outcome.order], bool(outcome.matrices))),
        "input_basis": None if direct is None else to_bv(source.team, direct),
    }
