"""The error in a band, as a sum over quadrature nodes."""

from __future__ import annotations

from contextlib import suppress
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.linalg as la

from ..arrays import EPS, Array
from ..dense.harmonic import as_columns, product, row_factor
from ..dense.realization import Realization

# `RowSpace` orthogonalizes normalized rows by a Cholesky factorization of their Gram matrix if the
# factor's diagonal is at least this. Otherwise it uses QR.
INDEPENDENT = 1e-4
# The rounding error of a cost is NOISE · √cost, or NOISE itself for a cost whose terms cancel.
NOISE = 100 * EPS


class Samples(NamedTuple):
    """A system of norm one, sampled at the quadrature nodes `omega`.

    `roots` are the square roots of the weights. `Z` is the weighted response, with Z Zᵀ ≈ I. `free`
    holds the weighted inputs if a fit may use them as feedthrough, beside the states.
    """

    omega: Array
    roots: Array
    Z: Array
    C: Array
    M: Array
    free: Array | None = None


class RowSpace:
    """The span of the rows of Ẑ. The rows of Q = inverse · Ẑ are orthonormal, up to the ridge.

    The ridge term penalizes each squared coefficient by `ridge` times the variance of its state.
    Without it, states that are nearly dependent in the band would get huge coefficients, which
    cancel only inside the band.
    """

    def __init__(self, Z: Array, ridge: float) -> None:
        gram = Z @ Z.T
        self.lengths = np.sqrt(np.where(np.diag(gram) > 0, np.diag(gram), 1.0))
        unit, L = np.eye(len(Z)), np.zeros((1, 1))
        with suppress(la.LinAlgError):
            L = np.linalg.cholesky(gram / np.outer(self.lengths, self.lengths) + ridge * unit)
            L[np.diag(gram) == 0] /= np.sqrt(ridge)
        if np.diag(L).min() < INDEPENDENT:
            L = row_factor(np.hstack([Z / self.lengths[:, None], np.sqrt(ridge) * unit]))
        self.inverse = la.solve_triangular(L, unit, lower=True, check_finite=False) / self.lengths
        self.Q = self.inverse @ Z


def best_map(Z: Array, other: Array, ridge: float) -> Array:
    """T with Z ≈ T · other, by least squares with one refinement."""
    space = RowSpace(other, ridge)
    T = Z @ space.Q.T @ space.inverse
    pull = ridge * (T * space.lengths**2) @ space.inverse.T
    return T + ((Z - T @ other) @ space.Q.T - pull) @ space.inverse


class Fit:
    """The squared error of the best outputs for reduced states with the weighted response Ẑ.

    With the best map K, the misfit Δ = (Z − KẐ)(Z − KẐ)ᵀ is as small as the cost, which is
    tr(C Δ Cᵀ) + Σ tr(M Δ M (2I − Δ)). So nothing cancels.
    """

    def __init__(self, samples: Samples, Z: Array, ridge: float) -> None:
        self.samples, self.Z, self.ridge = samples, Z, ridge
        Z = Z if samples.free is None else np.vstack([Z, samples.free])
        self.space = space = RowSpace(Z, ridge)
        self.X = samples.Z @ space.Q.T
        self.K, self._misfit = self.X @ space.inverse, samples.Z - self.X @ space.Q
        used = self.K * space.lengths
        gap = self._misfit @ self._misfit.T + ridge * used @ used.T
        C, M = samples.C, samples.M
        outer, inner = C.T @ C + 2 * np.sum(M @ M, axis=0), np.sum(M @ gap @ M, axis=0)
        self.cost = float(np.vdot(outer - inner, gap))
        self.K = self.K[:, : len(self.Z)]
        self._weighted = self.K.T @ (outer - 2 * inner)

    @cached_property
    def importance(self) -> Array:
        """The curvature of the cost in the reduced states."""
        return self._weighted @ self.K

    @cached_property
    def gradient(self) -> Array:
        """The gradient of the cost with respect to Ẑ."""
        pull = self.ridge * np.diag(self.importance)[:, None] * self.Z
        return 2 * (pull - self._weighted @ self._misfit)


class SampledModelCost:
    """`ModelCost` in a band: the squared relative error of any stable model, and its gradients."""

    def __init__(self, samples: Samples, rom: Realization) -> None:
        self.samples, self.cost, self.noise = samples, np.inf, NOISE
        if not all(np.isfinite(part).all() for part in rom):
            return
        poles, self._right = la.eig(rom.A, check_finite=False)
        if np.any(poles.real >= 0):
            return
        self._left, self._C, self._M = np.linalg.inv(self._right), rom.C, rom.M
        self._scalars = 1 / (1j * samples.omega - poles[:, None, None])
        self._modal = (self._left @ rom.B)[:, :, None] * self._scalars * samples.roots
        self._Z = Z = as_columns(product(self._right, self._modal))
        C, M, self._P, self._X = self._C, self._M, Z @ Z.T, samples.Z @ Z.T
        self._linear: Array = C @ Z - samples.C @ samples.Z
        self._MX: Array = samples.M @ self._X
        full = samples.M @ (samples.Z @ samples.Z.T)
        own = np.vdot(self._P @ M @ self._P - 2 * self._X.T @ self._MX, M)
        quadratic = max(float(np.vdot(full, full.transpose(0, 2, 1)) + own), 0.0)
        self.cost = float(np.sum(self._linear**2)) + quadratic

    @cached_property
    def partials(self) -> Realization:
        """The gradients with respect to Â, B̂, Ĉ and M̂."""
        samples, Z, C, M, P = self.samples, self._Z, self._C, self._M, self._P
        by_states = 2 * C.T @ self._linear + 4 * np.sum(M @ P @ M, axis=0) @ Z
        by_states -= 4 * np.sum(self._MX @ M, axis=0).T @ samples.Z
        source = by_states.view(complex).reshape(self._modal.shape).conj()
        adjoint = product(self._right.T, source) * self._scalars
        flat = adjoint.reshape(len(Z), -1) @ self._modal.reshape(len(Z), -1).T
        by_forms: Array = P @ M @ P - self._X.T @ self._MX
        return Realization(
            (self._left.T @ flat @ self._right.T).real,
            (self._left.T @ np.sum(adjoint * samples.roots, axis=2)).real,
            2 * self._linear @ Z.T,
            2 * by_forms,
        )
