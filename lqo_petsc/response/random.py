"""The steady response to a random input with a given spectrum."""

from __future__ import annotations

import logging
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from ..arrays import Array
from ..errors import InputError, UnstableError
from ..host.interrupts import shared_interrupts
from ..measures.steady import ENDLESS, Steady, real_weighting, steady_of
from ..norms.band import Band, BandTarget
from ..norms.choice import norm_of
from ..norms.weighting import Weighting
from ..systems.reduced import ReducedModel
from .outside_band import spectrum_warning

if TYPE_CHECKING:
    from ..surrogate.surrogate import Surrogate

# The relative accuracy to which the surrogate is refined for a full model's response.
ACCURACY = 1e-6
# A warning is logged if the surrogate's relative uncertainty stays above this.
DOUBTFUL = 1e-4
# This many columns of the covariance factor are lifted to the full state space at once.
BLOCK = 16
# A growing mode gets a warning up to this multiple of the band's top.
FAR_ABOVE = 1e3


@dataclass(frozen=True, eq=False)
class RandomResponse:
    """What `random_response` returns. Reading it is not collective.

    The Vecs are spread over the ranks. All else is the same on every rank.

    Attributes:
        mean: The mean of each output: tr(M_k P) + offset_k, with the terms in u. A mean square
            gives the RMS squared.
        linear_rms: The RMS of each output's linear part, C_k x + D_k u.
        rms: The RMS of each unknown: the displacements of a second-order model, else the states.
            It is a new PETSc Vec for a full model or a Result, and an array for a ReducedModel.
        velocity_rms: The same for the velocities of a second-order model, else None.
        uncertainty: The relative error of the surrogate behind a full model's figures, else 0.

    Example:
        >>> gain = lqo.ReducedModel(A=-1e6, B=1e6, C=1.0)  # passes all of the band
        >>> found = lqo.random_response(gain, [(10, 0.09), (110, 0.09)])
        >>> found.linear_rms.round(3).tolist()
        [3.0]
    """

    mean: Array
    linear_rms: Array
    rms: Any
    velocity_rms: Any = None
    uncertainty: float = 0.0


@shared_interrupts()
def random_response(model: Any, spectrum: Any = None, *, band: Any = None) -> RandomResponse:
    """The mean of each output and the RMS of each unknown, for uncorrelated random inputs.

    A warning is logged if a model was reduced in a band, and much of the load lies outside it.

    Args:
        model: An LQOSystem, its Surrogate, a ReducedModel, or a Result of `reduce`. A Result
            gives its model's response, with the RMS of the full model's unknowns.
        spectrum: A CSV file, or rows of a frequency in Hz and a one-sided density per Hz.
        band: It cuts the spectrum. On its own it is the density 2, which gives the Gramian. In
            discrete time it ends at the Nyquist frequency, and on its own is the density 2·dt:
            that part of independent samples with the variance 1.

    Returns:
        A RandomResponse. Collective, except for a ReducedModel, which needs no PETSc.

    Raises:
        InputError: The band or the spectrum is not valid, or an undamped mode lies in it.
        UnstableError: The model has a growing mode. A full one is searched only near the band,
            and a mode above the band gets a warning.

    Example:
        >>> lag = lqo.ReducedModel([[-1]], [1], M=[[1]])
        >>> round(float(lqo.random_response(lag, band=(0, 1)).mean[0]), 6)
        0.25
    """
    if isinstance(model, ReducedModel):
        statistics, factor, warning = _reduced_statistics(model, band, spectrum)
        if warning:
            logging.getLogger("lqo_petsc").warning("%s", warning)
        rms = np.linalg.norm(factor[: model.order], axis=1)
        parts: list[Any] = np.split(rms, 1 if model.mass is None else 2)
        return RandomResponse(*statistics, *parts)
    if isinstance(getattr(model, "rom", None), ReducedModel):
        return _lifted(model, band, spectrum)
    from ..surrogate.surrogate import surrogate_of

    with surrogate_of(model, band, spectrum, white=True) as kept:
        return _surrogate_response(kept)


def _reduced_statistics(
    rom: ReducedModel, band: Any, spectrum: Any
) -> tuple[tuple[Array, Array], Array, str | None]:
    """Return the results of `output_statistics`, and any warning of a load outside the band."""
    norm: Any = norm_of(band, spectrum, rom.m, white=True)
    weighting, steady = real_weighting(norm, rom.dt), steady_of(rom, rom.dt)
    if steady.grows(weighting):
        raise UnstableError("the reduced model is unstable, so it has no steady response")
    if steady.resonates(weighting):
        raise UnstableError(
            "the reduced model has a rigid-body or an undamped mode inside the band, so it has no "
            "steady response: leave that frequency out with --band"
        )
    return *output_statistics(weighting, steady), spectrum_warning(rom, weighting)


def output_statistics(weighting: Weighting, model: Steady) -> tuple[tuple[Array, Array], Array]:
    """Return ((mean, RMS of the linear part) of each output, L), where Cov [x; u] = L Lᵀ."""
    endless = np.isinf(weighting.high)
    if endless and model.weighs_input:
        raise InputError(ENDLESS)
    factor = BandTarget(weighting, model).factor
    linear, quadratic = model.with_feedthrough(model.D).outputs(factor)
    rms = np.where(model.D.any(axis=1) & endless, np.inf, np.linalg.norm(linear, axis=1))
    return (np.trace(quadratic, axis1=1, axis2=2) + model.offset, rms), factor


def _surrogate_response(kept: Surrogate) -> RandomResponse:
    from ..measures.growth import growing_mode
    from ..measures.verified import accurate
    from ..measures.whole import steady_surrogate

    team, system, norm = kept.system.team, kept.system, kept.internal.request.norm
    if not isinstance(norm, Band):
        raise InputError("random_response needs a spectrum or a band, and a Surrogate built for it")
    surrogate = accurate(kept, lambda _: ACCURACY)
    if surrogate.uncertainty > DOUBTFUL:
        team.warn(f"the response has a relative uncertainty of {surrogate.uncertainty:.1e}")
    for note in surrogate.notes:
        team.warn(note)
    weighting, (steady, direct) = real_weighting(norm, system.dt), steady_surrogate(surrogate)
    if (mode := growing_mode(surrogate, reach=FAR_ABOVE)) is not None:
        if not mode.above_band:
            error = UnstableError(f"{mode}, so it has no steady response")
            error.eigenvalue = complex(np.exp(mode.rate * system.dt)) if system.dt else mode.rate
            raise error
        # A model need not be valid above the band.
        team.warn(f"{mode}. The response holds only if that growth is stopped")
    statistics, factor = team.on_root(lambda: output_statistics(weighting, steady))
    lift = _with_direct(surrogate.states, direct, system.m, np.isinf(weighting.high))
    parts = _rms(team, lift, factor, system.structure.degree)
    return replace(RandomResponse(*statistics, *parts), uncertainty=surrogate.uncertainty)


def _lifted(result: Any, band: Any, spectrum: Any) -> RandomResponse:
    from ..parallel.tall import from_bv, times
    from ..parallel.team import Team
    from ..systems.agreement import check_same_model, shared_norm

    if not result.basis:
        raise InputError("the basis has been destroyed")
    team, rom = Team(result.basis.getComm()), result.rom

    def dense() -> tuple[Any, Array, str | None, bool]:
        endless = bool(np.isinf(real_weighting(norm, rom.dt).high))
        return *_reduced_statistics(rom, norm, None), endless

    with team.public_call():
        check_same_model(team, rom)
        norm: Any = shared_norm(team, band, spectrum, rom.m, white=True)
        (statistics, factor, warning, endless), V = team.on_root(dense), from_bv(result.basis)
        if warning:
            team.warn(warning)
        direct = from_bv(result.input_basis) if result.input_basis else None
        lift = _with_direct(lambda T: times(V, T), direct, rom.m, endless)
        return RandomResponse(*statistics, *_rms(team, lift, factor, 1 + result.second_order))


def _with_direct(
    lift: Callable[[Array], Array], N: Array | None, m: int, endless: bool
) -> Callable[[Array], Array]:
    """Return the map from columns [x; u] to the full states lift(x) + N u."""
    if N is None:
        return lambda T: lift(T[:-m])
    if endless:
        raise InputError(ENDLESS)
    return lambda T: lift(T[:-m]) + N @ T[-m:]


def _rms(team: Any, lift: Callable[[Array], Array], factor: Array, degree: int) -> list[Any]:
    """Return the RMS values as Vecs: one for the unknowns, and one for each time derivative."""
    from ..parallel.tall import to_vec

    blocks = (lift(factor[:, i : i + BLOCK]) for i in range(0, factor.shape[1], BLOCK))
    rms = np.sqrt(sum(np.einsum("ij,ij->i", X, X) for X in blocks))
    return [to_vec(team, rms[i::degree]) for i in range(degree)]
