"""A small vibration model whose damping leaves its modes uncoupled."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.linalg as la

from ..arrays import EPS, Array
from .damping import ModalDamping
from .harmonic import Descriptor, Harmonic, product


@dataclass(frozen=True, eq=False)
class Modal(Harmonic):
    """A second-order system solved mode by mode, with the states of a `Descriptor` of degree 2.

    The modes are the eigenvectors of (K + shift²·mass)⁻¹·mass. In this form the low modes are
    accurate, and both K and the mass may be singular.
    """

    K: Array
    mass: Array
    B: Array
    damping: ModalDamping
    shift: float
    symmetric: bool

    @property
    def rational(self) -> bool:
        return self.damping.rational

    @cached_property
    def _modes(self) -> tuple[Array, Array, Array, Array]:
        """The right and the left mode shapes, and each mode's stiffness and mass."""
        S = self.K + self.shift**2 * self.mass
        if self.symmetric:
            with suppress(la.LinAlgError):
                mass, right = la.eigh(self.mass, S)
                mass = np.maximum(mass, EPS * mass[-1])
                return right, right.T, np.einsum("ij,ij->j", right, self.K @ right), mass
        mass, right = la.eig(np.linalg.solve(S, self.mass))
        mass = np.where(mass == 0, EPS * np.abs(mass).max(), mass)
        return right, np.linalg.inv(S @ right), 1 - self.shift**2 * mass, mass

    @property
    def poles(self) -> Array:
        *_, stiffness, mass = self._modes
        half = self.damping.equivalent(stiffness, mass) / 2
        larger = -half - np.sqrt(half**2 - stiffness * mass + 0j)
        smaller = np.divide(stiffness, larger, out=np.zeros_like(larger), where=larger != 0)
        return np.concatenate([larger / mass, smaller])

    @cached_property
    def friction(self) -> Array:
        """The equivalent damping matrix."""
        right, left, stiffness, mass = self._modes
        modal = self.damping.equivalent(stiffness, mass)
        return np.linalg.solve(left, modal[:, None] * np.linalg.inv(right)).real

    @cached_property
    def descriptor(self) -> Descriptor:
        matrices = [self.K, self.friction, self.mass]
        return Descriptor.second_order(matrices, self.B, self.C, self.M, self.shift)

    def _response(self, dynamic: Array) -> Array:
        right, left, *_ = self._modes
        return product(right, (left @ self.B)[:, :, None] / dynamic[:, None, :])

    def _with_rates(self, q: Array, s: Array) -> Array:
        X = np.empty((2 * len(q), *q.shape[1:]), dtype=complex)
        X[0::2], X[1::2] = q, q * (s / self.shift)
        return X

    def states(self, omega: Array) -> Array:
        q = self._response(self.damping.dynamic(*self._modes[2:], omega))
        return self._with_rates(q, 1j * omega)

    def states_at(self, s: Array) -> Array:
        return self._with_rates(self.unknowns(s), s)

    def unknowns(self, s: Array) -> Array:
        (first, second), (*_, stiffness, mass) = self.damping.coefficients(s), self._modes
        return self._response(stiffness[:, None] * first + mass[:, None] * second)
