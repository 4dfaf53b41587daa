"""The H2 norm, and the error of a reduced model against the full system."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np

from ..dense.bilinear import to_continuous
from ..dense.instant import with_instant
from ..dense.realization import Realization
from ..host.interrupts import shared_interrupts
from ..norms.choice import norm_of
from ..norms.norm import Norm
from ..norms.sampled import sampled
from ..restate.restatement import Request
from ..surrogate.approximation import Approximation
from ..surrogate.surrogate import Surrogate, surrogate_of, system_of
from ..systems.full import LQOSystem, matching
from ..systems.reduced import ReducedModel, realization_of
from .error import Measurement, measure_model, whole_target
from .growth import growing_mode
from .verified import Standing, accurate, audited_error, standing_of, verified

# The relative accuracy of `h2_norm`.
NORM_ACCURACY = 1e-7
# The accuracy asked of a Laguerre series instead. Its terms are orthogonal, so a relative error δ
# changes the norm by only δ² / 2.
SERIES_ACCURACY = np.sqrt(NORM_ACCURACY) / 3
# `h2_norm` warns if the uncertainty exceeds the accuracy that it asked for by this factor.
LOST_DIGIT = 10
# h2_error keeps the surrogate's uncertainty under this fraction of the error.
ERROR_MARGIN = 1e-3


@shared_interrupts()
def h2_norm(
    model: LQOSystem | Surrogate | ReducedModel,
    *,
    band: Any = None,
    spectrum: Any = None,
    keep_unstable: bool = False,
) -> float:
    """The H2 norm, √(tr(C P Cᵀ) + Σ tr(M_k P M_k P)), to about seven digits.

    D and the offset are left out, and so are kept modes. A part of a full model's state that
    follows the input at once counts only in a band. Collective, except for a reduced model.

    Args:
        model: A full model, its surrogate, or a reduced model.
        band: As in `reduce`. P is then the covariance of the state under that input. No stability
            is needed, but no pole may lie on the axis inside the band.
        spectrum: As in `reduce`.
        keep_unstable: Give the norm of a full model's stable rest.

    Returns:
        The norm. That of an unstable reduced model is infinite.

    Raises:
        UnstableError: The full model is not stable.
        InputError: The model has no such norm, or the band or the spectrum is not valid.

    Example:
        >>> round(lqo.h2_norm(lqo.ReducedModel(A=-2.0, B=1.0, C=4.0)), 6)
        2.0
    """
    if isinstance(model, ReducedModel):
        return _of_reduced(model, norm_of(band, spectrum, model.m))
    with surrogate_of(model, band, spectrum, keep_unstable=keep_unstable) as kept:
        surrogate = accurate(kept, _norm_accuracy)
        if surrogate.uncertainty > LOST_DIGIT * _norm_accuracy(surrogate):
            surrogate.team.warn(
                f"the H2 norm has a relative uncertainty of {surrogate.uncertainty:.1e}"
            )
        if surrogate.counts_direct_part:
            return float(surrogate.team.on_root(lambda: whole_target(surrogate).size))
        own = slice(surrogate.system.p)
        return float(surrogate.team.on_root(lambda: surrogate.target_of(own).size))


def _norm_accuracy(surrogate: Approximation) -> float:
    return SERIES_ACCURACY if surrogate.engine.kind == "series" else NORM_ACCURACY


def _of_reduced(rom: ReducedModel, norm: Norm) -> float:
    small, top = realization_of(rom), Request(norm).top
    if rom.dt is not None:
        try:
            return sampled(norm, rom.dt).of(Realization(*to_continuous(rom.A, rom.B), *small[2:]))
        except np.linalg.LinAlgError:
            return np.inf
    if top and (rom.N.any() or rom.R.any()):
        small = with_instant(small, 0 * rom.D, rom.N, rom.R, top)
    return norm.of(small)


@shared_interrupts()
def h2_error(
    system: LQOSystem | Surrogate,
    rom: ReducedModel,
    *,
    band: Any = None,
    spectrum: Any = None,
    keep_unstable: bool = False,
) -> float:
    """‖Σ − Σ̂‖ / ‖Σ‖, to about 0.1%, and without cancellation. Collective.

    Args:
        system: The full model, or a Surrogate of it.
        rom: Any reduced model with its inputs, outputs and time base.
        band: As in `reduce`. It is not taken from `rom.info`.
        spectrum: Likewise.
        keep_unstable: Compare the stable rests of two models with the same unstable modes.

    Returns:
        The relative error. It is infinite for an unstable `rom`, and for one that differs in a part
        with no finite norm, such as the offset. Where the accuracy cannot be reached, it is an
        upper estimate, with a warning.

    Raises:
        UnstableError: The full model is not stable.
        InputError: The two models do not match, or the full one has no such norm.

    Example:
        >>> system = lqo.LQOSystem(A=[[-2.0]], B=[1.0], C=[4.0])
        >>> round(lqo.h2_error(system, lqo.ReducedModel(A=-2.0, B=1.0, C=3.0)), 6)
        0.25
    """
    return user_error(system, rom, band, spectrum, keep_unstable).estimate


def user_error(
    model: Any, rom: Any, band: Any = None, spectrum: Any = None, keep_unstable: bool = False
) -> Measurement:
    """`measure_model`, for what a user passes."""
    system = system_of(model)
    with system.team.public_call():
        matching(system, rom)

    def work(surrogate: Approximation) -> tuple[Measurement, Standing]:
        measure = partial(measure_model, surrogate, rom, ERROR_MARGIN)
        error = audited_error(surrogate, rom, measure(), measure)
        return error, standing_of(error)

    with surrogate_of(model, band, spectrum, keep_unstable=keep_unstable) as kept:
        found = verified(kept, work)
        if (mode := growing_mode(kept.internal)) is not None:
            system.team.warn(str(mode))
    if found.caveat:
        system.team.warn(found.caveat)
    return found
