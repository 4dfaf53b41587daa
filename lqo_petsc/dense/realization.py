"""Small LQO systems, their input-normal form, and H2 distances that do not cancel."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy.linalg as la

from ..arrays import EPS, TINY, Array
from .equations import block_poles, gramian_factor, hammarling, is_stable, sylvester

# `rounding_error` rescales the states by factors from 1 to this. It is not a power of two, since
# scaling by one of those is exact and would not change the rounding.
TWIN_SCALE = 1.3
# A matrix is stiff if fastest / slowest = ‖A‖₁‖A⁻¹‖₁ exceeds this.
STIFF = 1e5
# The shift for a stiff matrix is σ = slowest · (fastest / slowest)^AMID. A value below ½ puts σ
# nearer the slow poles, which carry most of the norm.
AMID = 0.4


class Realization(NamedTuple):
    """x' = A x + B u, y_k = C_k x + xᵀM_k x, with M of shape p × k × k.

    It is *input-normal* if A is quasi-triangular and A + Aᵀ + B Bᵀ = 0, so that its Gramian P is I.
    """

    A: Array
    B: Array
    C: Array
    M: Array

    @property
    def order(self) -> int:
        return len(self.A)

    def project(self, V: Array, W: Array | None = None) -> Realization:
        """(WᵀAV, WᵀB, CV, VᵀMV), where WᵀV = I. W is V by default."""
        W = V if W is None else W
        return Realization(W.T @ (self.A @ V), W.T @ self.B, *self.outputs(V))

    def outputs(self, V: Array) -> tuple[Array, Array]:
        """CV and VᵀMV."""
        M = V.T @ (self.M @ V)
        return self.C @ V, (M + M.transpose(0, 2, 1)) / 2

    def output_factor(self, weight: float = 1.0) -> Array:
        """Return [Cᵀ, √weight M₁, √weight M₂, …].

        For P = I, this factor times its transpose is the constant term of the Lyapunov equation for
        the observability Gramian.
        """
        return np.hstack([self.C.T, *(np.sqrt(weight) * self.M)])

    def unit(self) -> Realization:
        """Return this input-normal system, scaled to an H2 norm of one."""
        size = self.output_norm()
        return self._replace(C=self.C / size, M=self.M / size)

    def output_norm(self) -> float:
        """The H2 norm, if P = I."""
        return float(np.hypot(la.norm(self.C.ravel()), la.norm(self.M.ravel())))


def balance(A: Array) -> tuple[Array, Array]:
    """D⁻¹A D with rows and columns of like size, and the diagonal of D."""
    with np.errstate(invalid="ignore"):  # SciPy casts D to integers, for a permutation
        balanced, (scale, _) = la.matrix_balance(A, permute=False, separate=True)
    return balanced, scale


def schur_form(A: Array) -> tuple[Array, Array, Array]:
    """T, V and W with A V = V T and WᵀV = I. Balancing first keeps bad scaling harmless."""
    balanced, scale = balance(A)
    T, Q = _stiff_schur(balanced) or la.schur(balanced)
    return T, scale[:, None] * Q, Q / scale[:, None]


def _stiff_schur(A: Array) -> tuple[Array, Array] | None:
    """Return the Schur form (T, Q) of a stiff A, or None where the plain algorithm is to be used.

    The plain algorithm would move the slow poles by ε‖A‖. (σI − A)⁻¹ has the same Schur vectors,
    and with σ between the slowest and the fastest rate each pole keeps most of its digits.
    """
    try:
        fastest, slowest = la.norm(A, 1), 1 / la.norm(_inverse(A), 1)
        if not fastest > STIFF * slowest > 0:
            return None
        shift, unit = slowest * (fastest / slowest) ** AMID, np.eye(len(A))
        S, Q = la.schur(_inverse(shift * unit - A))
        T = shift * unit - np.linalg.inv(S)
    except (la.LinAlgError, ValueError):
        return None
    pairs = np.flatnonzero(np.diag(S, -1))
    below, T = T[pairs + 1, pairs], np.triu(T)
    T[pairs + 1, pairs] = below
    T[pairs, pairs] = T[pairs + 1, pairs + 1] = (T[pairs, pairs] + T[pairs + 1, pairs + 1]) / 2
    # The inverse loses the damping of a fast and sharp resonance, which a plain Schur form keeps.
    fast_and_unstable = (np.diag(T) >= 0) & (np.abs(block_poles(T)) > np.sqrt(slowest * fastest))
    return None if fast_and_unstable.any() else (T, Q)


def _inverse(A: Array) -> Array:
    """Invert A after scaling by its diagonal, so that pivoting keeps a graded inverse accurate."""
    sizes = np.sqrt(np.maximum(np.abs(np.diag(A)), EPS * np.abs(A).max(axis=1, initial=TINY)))
    scale = np.ldexp(1.0, -np.frexp(sizes)[1])
    with np.errstate(over="ignore", invalid="ignore"):
        return scale[:, None] * np.linalg.inv(scale[:, None] * A * scale) * scale


def input_normal_form(
    model: Realization, schur: tuple[Array, Array, Array] | None = None
) -> tuple[Realization, Array] | None:
    """The input-normal form of `model`, and U with x = U x_normal. None if it is not stable."""
    if not all(np.isfinite(part).all() for part in model):
        return None
    T, V, W = schur or schur_form(model.A)
    if not is_stable(T):
        return None
    with np.errstate(all="ignore"):  # a far from normal T can amplify its input past overflow
        U, S, G = hammarling(T, W.T @ model.B)
        U = V @ U
        normal = Realization(S, G, *model.outputs(U))
    return (normal, U) if all(np.isfinite(part).all() for part in normal) else None


class Coupling(NamedTuple):
    """The states of one input-normal system in those of another: x̂ = Xᵀx + R e, with e ⟂ x."""

    X: Array
    R: Array

    @classmethod
    def between(cls, full: Realization, other: Realization) -> Coupling:
        X = sylvester(full.A, other.A, -full.B @ other.B.T)
        return cls(X, gramian_factor(other.A, other.B - X.T @ full.B))

    def linear_gap(self, C: Array, C_other: Array) -> float:
        """The H2 distance between the outputs C x and C_other x̂."""
        return _norm(C - C_other @ self.X.T, C_other @ self.R)

    def quadratic_gap(self, M: Array, M_other: Array) -> float:
        """The H2 distance between the outputs xᵀM x and x̂ᵀM_other x̂."""
        X, R = self
        XM = X @ M_other
        return _norm(M - XM @ X.T, np.sqrt(2) * XM @ R, R.T @ M_other @ R)


def _norm(*parts: Array) -> float:
    return float(
        la.norm([la.norm(part.ravel(), check_finite=False) for part in parts], check_finite=False)
    )


def error_parts(full: Realization, rom: Realization) -> tuple[float, float]:
    """The linear and quadratic relative H2 errors of any `rom` against an input-normal `full`."""
    normal = input_normal_form(rom)
    if normal is None:
        return np.inf, np.inf
    coupling, size = Coupling.between(full, normal[0]), full.output_norm()
    return (
        coupling.linear_gap(full.C, normal[0].C) / size,
        coupling.quadratic_gap(full.M, normal[0].M) / size,
    )


def relative_error(full: Realization, rom: Realization) -> float:
    """Return √(linear² + quadratic²) of the two errors from `error_parts`."""
    return float(np.hypot(*error_parts(full, rom)))


def distance(full: Realization, other: Realization, coupling: Coupling | None = None) -> float:
    """The H2 distance between two input-normal systems, over the norm of the first."""
    coupling = coupling or Coupling.between(full, other)
    gap = np.hypot(coupling.linear_gap(full.C, other.C), coupling.quadratic_gap(full.M, other.M))
    return float(gap / full.output_norm()) if full.output_norm() > 0 else float(gap > 0)


def rounding_error(model: Realization, normal: Realization) -> float:
    """Estimate the relative H2 error that rounding left in `normal`, `model`'s input-normal form.

    The form is computed again with the states reversed and slightly rescaled, and the two results
    are compared.
    """
    scale = np.linspace(1.0, TWIN_SCALE, model.order)
    V = np.diag(scale)[::-1]
    twin = input_normal_form(model.project(V, V / scale**2))
    return np.inf if twin is None else distance(normal, twin[0])
