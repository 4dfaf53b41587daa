"""Damping as finite-element users state it. Each kind leaves the undamped modes uncoupled."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from ..arrays import Array, positive_number, real_array
from ..errors import InputError

# `DampingRatio` samples its branch cut at real s = CUT · (the highest frequency).
CUT = np.geomspace(0.3, 300.0, 7)


class ModalDamping:
    """The equations are (c₀(s)·stiffness + c₁(s)·mass) q = B u, with the `coefficients` c."""

    # Whether the damping is a matrix, so that the model has a meaning in the time domain.
    viscous: ClassVar[bool] = False
    # Whether each mode's response is rational in s, with two poles.
    rational: ClassVar[bool] = True

    def coefficients(self, s: Array) -> list[Array]:
        raise NotImplementedError

    def equivalent(self, stiffness: Array, mass: Array) -> Array:
        """Return, for each mode, the viscous damping that gives the same resonance peak."""
        raise NotImplementedError

    def dynamic(self, stiffness: Array, mass: Array, omega: Array) -> Array:
        """Return each mode's dynamic stiffness (force over displacement) at each frequency."""
        first, second = self.coefficients(1j * omega)
        return stiffness[:, None] * first + mass[:, None] * second

    def probes(self, omega: Array, roots: Array) -> tuple[Array, Array]:
        """Return the points s whose solutions determine the response at `omega`, and their weights.

        `roots` and the returned weights are square roots of quadrature weights.
        """
        return 1j * omega, roots


@dataclass(frozen=True)
class Rayleigh(ModalDamping):
    """The damping matrix a·mass + b·stiffness."""

    viscous = True
    a: float
    b: float

    def coefficients(self, s: Array) -> list[Array]:
        return [1 + self.b * s, s * (s + self.a)]

    def equivalent(self, stiffness: Array, mass: Array) -> Array:
        return self.a * mass + self.b * stiffness

    def __str__(self) -> str:
        return f"Rayleigh damping {self.a:g}·mass + {self.b:g}·stiffness"


@dataclass(frozen=True)
class LossFactor(ModalDamping):
    """The stiffness K(1 + iη) at every positive frequency."""

    rational = False
    eta: float

    def coefficients(self, s: Array) -> list[Array]:
        return [np.full(len(s), 1 + 1j * self.eta), s**2]

    def equivalent(self, stiffness: Array, mass: Array) -> Array:
        return self.eta * _critical(stiffness, mass) / 2

    def __str__(self) -> str:
        return f"the loss factor {self.eta:g}"


@dataclass(frozen=True)
class DampingRatio(ModalDamping):
    """The same fraction ζ of the critical damping for each mode.

    As a function of a mode's ω², the response has one pole and a branch cut along the negative
    axis. So the undamped equations, solved at that pole and at real s, determine the response.
    """

    zeta: float

    def coefficients(self, s: Array) -> list[Array]:
        return [np.ones(len(s)), s**2]

    def equivalent(self, stiffness: Array, mass: Array) -> Array:
        return self.zeta * _critical(stiffness, mass)

    def dynamic(self, stiffness: Array, mass: Array, omega: Array) -> Array:
        friction = 1j * omega * self.equivalent(stiffness, mass)[:, None]
        return super().dynamic(stiffness, mass, omega) + friction

    def probes(self, omega: Array, roots: Array) -> tuple[Array, Array]:
        turn, top = complex(self.zeta, np.sqrt(1 - self.zeta**2)), omega.max()
        on_cut = self.zeta * np.linalg.norm(roots * omega / top, axis=1, keepdims=True) / CUT
        return np.concatenate([turn * omega, top * CUT]), np.hstack([roots, on_cut])

    def __str__(self) -> str:
        return f"the damping ratio {self.zeta:g}"


def _critical(stiffness: Array, mass: Array) -> Array:
    # Rounding can give this product either sign for a rigid-body mode.
    both = stiffness * mass
    return 2 * np.sqrt(np.where(both.real < 0, -both, both))


def stated_damping(rayleigh: Any, loss_factor: Any, damping_ratio: Any) -> ModalDamping | None:
    """Validate and return the one kind of damping that the user gave, or None."""
    named = {"rayleigh": rayleigh, "loss_factor": loss_factor, "damping_ratio": damping_ratio}
    if len(given := [name for name, value in named.items() if value is not None]) > 1:
        words = " and ".join(f"--{name.replace('_', '-')}" for name in given)
        raise InputError(
            f"give one kind of damping, not {words} (in Python, {' and '.join(given)})"
        )
    if rayleigh is not None:
        pair = real_array(rayleigh, "rayleigh").ravel()
        if len(pair) != 2 or pair.min() < 0:
            raise InputError(
                "rayleigh must be two numbers a, b that are not negative, for the damping "
                f"a·mass + b·stiffness, not {rayleigh!r}"
            )
        return Rayleigh(*pair.tolist())
    if loss_factor is not None:
        return LossFactor(positive_number(loss_factor, "the loss factor (0.02 for 2%)", 2))
    if damping_ratio is not None:
        return DampingRatio(positive_number(damping_ratio, "the damping ratio (0.02 for 2%)", 1))
    return None
