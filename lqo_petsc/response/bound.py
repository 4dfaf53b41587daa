"""What the H2 error guarantees for the outputs under a given input."""

from __future__ import annotations

from contextlib import nullcontext
from typing import Any

import numpy as np

from ..arrays import Array
from ..dense.bilinear import to_continuous
from ..dense.realization import Realization, input_normal_form, relative_error
from ..errors import UnstableError
from ..host.interrupts import shared_interrupts
from ..systems.reduced import ReducedModel, check_comparable, realization_of, same_constants
from .agreement import full_system, input_of, shared_input
from .discrete import InputSequence
from .input_fit import InputFit

# Two models have one R if it differs by under this fraction.
SAME_R = 1e-6
NOT_STABLE = "the model is not asymptotically stable, so it has no H2 norm to bound the error with"


@shared_interrupts()
def output_bound(system: Any, rom: ReducedModel, u: Any, times: Any) -> Array:
    """At each time, a bound on every |y_k − ŷ_k| up to then. Infinite where `h2_error` is.

        |y_k − ŷ_k| ≤ ‖Σ − Σ̂‖_H2 · √(‖u‖² + ‖u ⊗ u‖²)        (Wang and Tian, Section 2)

    The norms are those of L2 from times[0] on, or sums over the steps in discrete time. The
    quadratic kernel has two time arguments, so u ⊗ u is u(t₁) ⊗ u(t₂), and ‖u ⊗ u‖ = ‖u‖². The
    terms 2 xᵀN u add 2 e ‖u‖ max |u|, where e is the H2 error of the outputs Nᵀx.

    Args:
        system: An LQOSystem or its Surrogate, for which the call is collective, or a larger
            ReducedModel.
        rom: The reduced model.
        u, times: Those of `simulate`.

    Returns:
        A bound for each time.

    Raises:
        UnstableError: `system` is not asymptotically stable, even if `rom` keeps its modes.
        InputError: The models do not match, or `system` has no H2 norm for another reason.

    Example:
        >>> lag, half = (lqo.ReducedModel([[-2]], [1], [gain]) for gain in (4, 2))
        >>> lqo.output_bound(lag, half, "step", [0, 1]).round(3).tolist()
        [0.0, 1.414]
    """
    if isinstance(system, ReducedModel):
        check_comparable(system, rom)
        return _bound(*_distances(system, rom), input_of(_timed(system, rom), u, times))
    full = full_system(system)
    from ..measures.h2 import h2_error, h2_norm
    from ..measures.whole import rejoined
    from ..surrogate.surrogate import Surrogate, surrogate_of

    with full.team.public_call():
        check_comparable(full, rom)
        table = shared_input(full, u, times)
    # The input may have any frequency, so the surrogate of a band does not serve.
    serves = isinstance(system, Surrogate) and system.internal.norm.weighting is None
    with nullcontext(system) if serves else Surrogate(full) as kept:
        if kept.internal.restatement.kept_states:
            raise UnstableError(NOT_STABLE)
        distance, cross = h2_error(kept, rom) * h2_norm(kept), 0.0
        with surrogate_of(kept):
            if np.isfinite(distance) and kept.internal.restatement.changes_response:
                whole = rejoined(kept.internal)
                cross = full.team.on_root(lambda: _cross_distance(whole, rom))
    return _bound(distance, cross, table)


def _timed(model: ReducedModel, rom: ReducedModel) -> ReducedModel:
    """The one whose step is known, if either is."""
    return rom if (rom.dt or 0.0) > (model.dt or 0.0) else model


def _continuous(rom: ReducedModel) -> Realization:
    """A stable model, or the continuous one with its Gramian."""
    A, B = (rom.A, rom.B) if rom.dt is None else to_continuous(rom.A, rom.B)
    return Realization(A, B, *realization_of(rom)[2:])


def _distances(model: ReducedModel, rom: ReducedModel) -> tuple[float, float]:
    """The absolute H2 errors between two small models: of C and M, and of N."""
    if not model.stable:
        raise UnstableError(NOT_STABLE)
    same_R = np.abs(model.R - rom.R).max() <= SAME_R * np.abs(model.R).max()
    if not (rom.stable and same_R and same_constants(model, rom)):
        return np.inf, 0.0
    return _distance(_continuous(model), _continuous(rom)), _cross_distance(model, rom)


def _cross_distance(model: ReducedModel, rom: ReducedModel) -> float:
    def rows(of: ReducedModel) -> Realization:
        C = of.N.transpose(0, 2, 1).reshape(-1, of.order)
        return Realization(*_continuous(of)[:2], C, np.zeros((len(C), of.order, of.order)))

    return _distance(rows(model), rows(rom)) if model.N.any() or rom.N.any() else 0.0


def _distance(first: Realization, second: Realization) -> float:
    for model, other in ((first, second), (second, first)):
        if (normal := input_normal_form(model)) is None:
            raise UnstableError(NOT_STABLE)
        if size := normal[0].output_norm():
            return float(relative_error(normal[0], other) * size)
    return 0.0


def _bound(distance: float, cross: float, u: InputFit | InputSequence) -> Array:
    energy = u.energy()
    if not np.isfinite(distance + cross):
        return np.full(len(energy), np.inf)
    return np.sqrt(energy) * (distance * np.sqrt(1 + energy) + 2 * cross * u.running_peak())
