"""Small systems in a frequency band, described by their steady response at each frequency.

These systems need neither stability nor a nonsingular E. A response is an array of the shape states
× inputs × frequencies.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.linalg as la

from ..arrays import EPS, Array
from .realization import Realization, balance

# The recursive triangular solve uses plain back substitution up to this many rows.
BLOCK = 8
# The columns of one panel of a tall QR decomposition.
PANEL = 32


def as_columns(X: Array) -> Array:
    """A complex response as a real Z with Z Zᵀ = Σ Re X Xᴴ."""
    return np.ascontiguousarray(X, dtype=complex).reshape(len(X), -1).view(float)


def product(T: Array, X: Array) -> Array:
    """T times a complex response."""
    flat = T @ X.reshape(len(X), -1) if np.iscomplexobj(T) else (T @ as_columns(X)).view(complex)
    return flat.reshape(len(T), *X.shape[1:])


def row_factor(Z: Array) -> Array:
    """Return a triangular L with L Lᵀ = Z Zᵀ for a wide Z, by QR: forming Z Zᵀ loses digits."""
    size = min(Z.shape)
    return np.triu(la.lapack.dgeqrt(min(PANEL, size), Z.T)[0][:size]).T


class Resolvent:
    """Solves with α·I + β·F for many α and β, from one Schur form of F."""

    def __init__(self, F: Array) -> None:
        balanced, scale = balance(F)
        self._T, Q = la.rsf2csf(*la.schur(balanced))
        self._right, self._left = scale[:, None] * Q, Q.conj().T / scale
        self.eigenvalues: Array = np.diag(self._T)

    def solve(self, B: Array, alpha: Array, beta: Array) -> Array:
        X = np.repeat((self._left @ B)[:, :, None], len(alpha), axis=2)
        _substitute(self._T, X, alpha, beta)
        return product(self._right, X)


def _substitute(T: Array, X: Array, alpha: Array, beta: Array) -> None:
    """Overwrite X with (α·I + β·T)⁻¹X, for a triangular T."""
    if len(T) <= BLOCK:
        for i in reversed(range(len(T))):
            if i + 1 < len(T):
                X[i] -= beta * product(T[i : i + 1, i + 1 :], X[i + 1 :])[0]
            X[i] /= alpha + beta * T[i, i]
        return
    h = len(T) // 2
    _substitute(T[h:, h:], X[h:], alpha, beta)
    X[:h] -= beta * product(T[:h, h:], X[h:])
    _substitute(T[:h, :h], X[:h], alpha, beta)


@dataclass(frozen=True, eq=False)
class Harmonic:
    """A small system with the outputs C and M. Subclasses give its response."""

    C: Array
    M: Array

    @property
    def rational(self) -> bool:
        """Whether finitely many poles give the response. With a loss factor they do not."""
        return True

    @property
    def order(self) -> int:
        return self.C.shape[1]

    @property
    def poles(self) -> Array:
        """The finite poles. The response is smooth away from them."""
        raise NotImplementedError

    @property
    def descriptor(self) -> Descriptor:
        """The system as a `Descriptor`, with the equivalent viscous damping where it needs one."""
        raise NotImplementedError

    def states(self, omega: Array) -> Array:
        """X(iω), for ω > 0."""
        raise NotImplementedError

    def unknowns(self, s: Array) -> Array:
        """The solution of the equations that were projected, at points of the complex plane."""
        raise NotImplementedError

    def states_at(self, s: Array) -> Array:
        """X(s) of the equations that were projected, at points of the complex plane."""
        return self.unknowns(s)

    def outputs(self, T: Array) -> tuple[Array, Array]:
        """C T and TᵀM T."""
        M = T.T @ (self.M @ T)
        return self.C @ T, (M + M.transpose(0, 2, 1)) / 2

    def output_norm(self) -> float:
        """Return max|C| + max|M|, which is zero only if the outputs are zero."""
        return float(np.abs(self.C).max() + np.abs(self.M).max())


@dataclass(frozen=True, eq=False)
class Descriptor(Harmonic):
    """(I + (s − shift) F) x = b u. So F = (shift·E − A)⁻¹E, in which the slow poles are large.

    With `degree` 2, the states are interleaved as q₁, q₁'/shift, q₂, q₂'/shift, …
    """

    F: Array
    b: Array
    shift: float
    degree: int = 1

    @classmethod
    def of(cls, model: Realization, shift: float) -> Descriptor:
        unit = np.eye(model.order)
        return cls.first_order(model.A, unit, model.B, model.C, model.M, shift)

    @classmethod
    def first_order(
        cls, A: Array, E: Array, B: Array, C: Array, M: Array, shift: float
    ) -> Descriptor:
        F, b = np.hsplit(np.linalg.solve(shift * E - A, np.hstack([E, B])), [len(A)])
        return cls(C, M, F, b, shift)

    @classmethod
    def second_order(
        cls, matrices: list[Array], B: Array, C: Array, M: Array, shift: float
    ) -> Descriptor:
        """Build the first-order form from `matrices` = [stiffness, damping, mass]."""
        (K, D, mass), k = matrices, len(B)
        sides = np.hstack([shift * mass + D, shift * mass, B])
        solved = np.linalg.solve(K + shift * D + shift**2 * mass, sides)
        F = np.empty((2 * k, 2 * k))
        F[0::2, 0::2], F[0::2, 1::2], force = np.hsplit(solved, [k, 2 * k])
        F[1::2, 0::2], F[1::2, 1::2] = F[0::2, 0::2] - np.eye(k) / shift, F[0::2, 1::2]
        return cls(C, M, F, np.repeat(force, 2, axis=0), shift, degree=2)

    @cached_property
    def _resolvent(self) -> Resolvent:
        return Resolvent(self.F)

    @property
    def poles(self) -> Array:
        values = self._resolvent.eigenvalues
        return self.shift - 1 / values[np.abs(values) > EPS * np.abs(values).max()]

    @property
    def descriptor(self) -> Descriptor:
        return self

    def _at(self, s: Array) -> Array:
        return self._resolvent.solve(self.b, np.ones(len(s)), s - self.shift)

    def states(self, omega: Array) -> Array:
        return self.states_at(1j * omega)

    def states_at(self, s: Array) -> Array:
        X = self._at(s)
        if self.degree == 2:
            # A velocity at a low frequency would lose its digits in the solve.
            X[1::2] = X[0::2] * (s / self.shift)
        return X

    def unknowns(self, s: Array) -> Array:
        return self._at(s)[:: self.degree]


@dataclass(frozen=True, eq=False)
class Explicit(Harmonic):
    """x' = A x + B u, as a reduced model is given."""

    A: Array
    B: Array

    @classmethod
    def of(cls, model: Realization) -> Explicit:
        return cls(model.C, model.M, model.A, model.B)

    @cached_property
    def _resolvent(self) -> Resolvent:
        return Resolvent(self.A)

    @property
    def poles(self) -> Array:
        return self._resolvent.eigenvalues

    @property
    def descriptor(self) -> Descriptor:
        model = Realization(self.A, self.B, self.C, self.M)
        return Descriptor.of(model, float(np.median(np.abs(self.poles))))

    def states(self, omega: Array) -> Array:
        return self.unknowns(1j * omega)

    def unknowns(self, s: Array) -> Array:
        return self._resolvent.solve(self.B, s, -np.ones(len(s)))
