"""The norm of a model in discrete time, as a norm of its image in continuous time."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..arrays import UNKNOWN_STEP, Array
from ..errors import InputError
from .band import Band
from .norm import Norm
from .weighting import TURN, Weighting

# An edge within this fraction of the Nyquist frequency is that frequency.
ROUNDED = 1e-6


@dataclass(frozen=True, eq=False, kw_only=True)
class Warped(Weighting):
    """The weighting of a sampled model's continuous image, where ω becomes tan(ω·dt/2).

    The band from 0 to the Nyquist frequency gives the H2 norm. A spectrum is per Hz, as ever.
    """

    given: Weighting
    dt: float

    @property
    def corners(self) -> Array:
        inner = self.given.corners[1:-1]
        return np.array(
            [self.low, *np.tan(inner[inner * self.dt < np.pi] * self.dt / 2), self.high]
        )

    def density(self, omega: Array) -> Array:
        scale = 1.0 if self.given.table is None else 1 / self.dt
        return scale * self.given.density(2 * np.arctan(omega) / self.dt)

    def __str__(self) -> str:
        return str(self.given)


def sampled(norm: Norm, dt: float) -> Norm:
    """`norm`, for the continuous image of a model with this step."""
    if not isinstance(norm, Band):
        return norm
    if dt == UNKNOWN_STEP:
        raise InputError("a band or a spectrum needs the model's step: give it with --dt")
    given, nyquist = norm.weighting, np.pi / dt
    if given.low >= nyquist or (1 + ROUNDED) * nyquist < given.high < np.inf:
        raise InputError(
            f"the frequencies {given} go past the Nyquist frequency of the step {dt:g}, which is "
            f"{nyquist / TURN:.6g} Hz ({nyquist:.6g} rad/s): end them there with --band"
        )
    high = np.tan(given.high * dt / 2) if given.high < (1 - ROUNDED) * nyquist else np.inf
    return Band(Warped(np.tan(given.low * dt / 2), high, given.inputs, given=given, dt=dt))
