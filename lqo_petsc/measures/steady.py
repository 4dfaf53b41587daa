"""A small model's steady response at real frequencies, with its terms in u and its time base."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ..arrays import EPS, Array
from ..dense.harmonic import Explicit, Harmonic
from ..norms.band import UNDAMPED, Band, BandTarget, undamped_poles
from ..norms.sampled import sampled
from ..norms.weighting import TURN, WHITE, Weighting
from ..systems.reduced import ReducedModel, realization_of, with_input_as_state

# Rounding moves a pole by this fraction of the fastest one.
SIMPLE_POLE = 1e-15
# Rounding moves the double pole of a rigid body by this fraction of the fastest pole: roughly the
# square root of the usual rounding.
DOUBLE_POLE = 1e-6
# The margin for a double pole is capped at this fraction of the band's lower edge.
UNDER_THE_BAND = 1e-2
ENDLESS = (
    "a part of the state follows the input at once, and so has no finite mean square in a band "
    "without an end: give the band one, or a spectrum"
)


@dataclass(frozen=True, eq=False)
class Steady(Harmonic):
    """A steady response whose states are [x; u], so that M holds N and R too.

    C leaves D out, as every norm does.

    Attributes:
        response: X at frequencies in rad/s.
        rates: The poles in continuous time, which in discrete time are log(z)/dt.
    """

    D: Array
    offset: Array
    response: Callable[[Array], Array]
    rates: Array
    dt: float | None

    @property
    def poles(self) -> Array:
        """The poles that a quadrature must resolve.

        A delay of r steps makes the response ripple with no pole nearby, so in discrete time
        artificial poles are added.
        """
        if self.dt is None:
            return self.rates
        ripples = (-2 + 1j * np.pi * np.arange(self.order + 1)) / (self.order * self.dt)
        return np.append(self.rates, ripples)

    def states(self, omega: Array) -> Array:
        X = self.response(omega)
        return np.vstack([X, np.repeat(np.eye(X.shape[1])[:, :, None], len(omega), axis=2)])

    def with_feedthrough(self, D: Array) -> Steady:
        """A copy with D u among the linear outputs C."""
        return replace(self, C=np.hstack([self.C[:, : -D.shape[1]], D]))

    @property
    def weighs_input(self) -> bool:
        """Whether it has N or R."""
        return bool(self.M[:, -self.D.shape[1] :].any())

    def grows(self, weighting: Weighting) -> bool:
        """Whether a pole is past the axis by more than rounding."""
        fastest = np.abs(self.rates).max(initial=0.0) if self.dt is None else 1 / self.dt
        margin = UNDAMPED * np.abs(self.rates) + pole_rounding(fastest, weighting.low)
        return bool(np.any(self.rates.real > margin))

    def resonates(self, weighting: Weighting) -> bool:
        """Whether a pole lies on the axis inside the band."""
        zero = SIMPLE_POLE * np.abs(self.rates).max(initial=0.0)
        return len(undamped_poles(weighting, self.rates, zero)) > 0


def pole_rounding(fastest: float, low: float) -> float:
    """How far rounding may move a slow pole, for a model's fastest rate and a band's lower edge."""
    return float(np.clip(UNDER_THE_BAND * low, SIMPLE_POLE * fastest, DOUBLE_POLE * fastest))


def _rates(z: Array, dt: float) -> Array:
    return np.log(np.where(np.abs(z) < EPS, EPS, z) + 0j) / dt


def steady_of(rom: ReducedModel, dt: float | None) -> Steady:
    """The steady response of `rom`, for a step `dt` that may be known from another model."""
    small, parts = Explicit.of(realization_of(rom)), (*with_input_as_state(rom), rom.D, rom.offset)
    if dt is None:
        return Steady(*parts, small.states, small.poles, None)
    rates = _rates(small.poles, dt)
    return Steady(*parts, lambda omega: small.unknowns(np.exp(1j * omega * dt)), rates, dt)


def steady_image(small: Harmonic, outputs: ReducedModel, dt: float | None) -> Steady:
    """The steady response of a band's surrogate, with the outputs of the whole model."""
    parts = *with_input_as_state(outputs), outputs.D, outputs.offset
    if dt is None:
        return Steady(*parts, small.states, small.poles, None)

    def response(omega: Array) -> Array:
        """Evaluate the surrogate, which models the image under z = (1 + s)/(1 − s)."""
        image = np.tan(np.minimum(omega * dt, np.pi) / 2)
        return small.states(image) * (1 - 1j * image) / np.sqrt(2)

    return Steady(*parts, response, image_rates(small.poles, dt), dt)


def image_rates(poles: Array, dt: float | None) -> Array:
    """The continuous-time rates for a surrogate's poles: log(z)/dt if the model is sampled."""
    return poles if dt is None else _rates((1 + poles) / np.where(poles == 1, EPS, 1 - poles), dt)


def real_weighting(norm: Band, dt: float | None) -> Weighting:
    """The norm's weighting over physical frequencies.

    In discrete time it ends at the Nyquist frequency, and a plain band cuts unit white noise.
    """
    given = norm.weighting
    if dt is None:
        return given
    sampled(norm, dt)  # for its refusals
    white = np.array([[0, WHITE * dt], [np.pi / dt / TURN, WHITE * dt]])
    table = white if given.table is None else given.table
    return replace(given, high=min(given.high, np.pi / dt), table=table)


def relative_distance(weighting: Weighting, model: Steady, other: Steady) -> float:
    """The distance between the whole outputs, over the norm of `model`. No stability is needed."""
    extra = other.D - model.D
    extra[np.isclose(other.D, model.D, rtol=1e-12, atol=0)] = 0
    if other.resonates(weighting) or (
        np.isinf(weighting.high) and (extra.any() or other.weighs_input)
    ):
        return np.inf
    parts = BandTarget(weighting, model).distance_parts(other.with_feedthrough(extra))
    return float(np.hypot(*parts))
