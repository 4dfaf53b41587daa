"""The H2 error over all stable models of one order, with their outputs eliminated."""

from __future__ import annotations

from functools import cached_property

import numpy as np
import scipy.linalg as la

from ..arrays import EPS, Array
from ..dense.equations import gramian, gramian_factor, is_stable, sylvester
from ..dense.realization import Realization

Pair = tuple[Array, Array]

# Under this relative cost, Gramians lose digits that matter, and their square roots are used.
SQUARE_ROOT_BELOW = 1e-6
# The rounding error of the cost is taken as NOISE · √cost.
NOISE = 10 * EPS


class InputNormal:
    """Pairs (Â, B̂) with Â + Âᵀ + B̂B̂ᵀ = 0, up to rotation. A tangent vector has B̂'s shape."""

    def retraction(self, point: Pair, tangent: Array) -> Pair:
        A, B = point
        moved: Array = A - tangent @ B.T
        new: Array = B + tangent
        # This is Â − ΞB̂ᵀ − ½ΞΞᵀ, with its symmetric part set exactly so that it cannot drift.
        return (moved - moved.T - new @ new.T) / 2, new

    def transport(self, point: Pair, step: Array, tangent: Array) -> Array:
        return tangent


class InputNormalCost:
    """The squared H2 distance from `full` to the best model with a given pair (Â, B̂).

    `full` is input-normal and has norm one. The best outputs are Ĉ = CX and M̂ = XᵀMX. The cost and
    gradient are written in the residuals C − ĈXᵀ, M − XM̂Xᵀ and W = B̂ − XᵀB, which are as small as
    the error, so nothing cancels. All work is done in the Schur coordinates of Â.
    """

    def __init__(self, full: Realization, point: Pair) -> None:
        self.full, self.cost, self.noise = full, np.inf, 0.0
        if not np.isfinite(point[0]).all():
            return
        T, self._Q = la.schur(point[0], check_finite=False)
        if not is_stable(T):
            return
        B = self._Q.T @ point[1]
        self.X = X = sylvester(full.A, T, -full.B @ B.T)
        self._MX = full.M @ X
        C, M = full.C @ X, X.T @ self._MX
        self.rom = Realization(T, B, C, M)
        self._W = B - X.T @ full.B
        self._C_misfit: Array = full.C - C @ X.T
        outside = np.sum(self._C_misfit**2) + np.sum((full.M - X @ M @ X.T) ** 2)
        self._careful = outside < SQUARE_ROOT_BELOW
        if self._careful:
            R = gramian_factor(T, self._W)
            self._Y, MR = R @ R.T, M @ R
            inside = np.sum((C @ R) ** 2) + 2 * np.sum((X @ MR) ** 2) + np.sum((R.T @ MR) ** 2)
        else:
            self._Y = Y = gramian(T, self._W)
            inside = np.vdot(C @ Y, C) + np.vdot(M @ (2 * X.T @ X + Y), Y @ M)
        self.cost = float(outside + inside)
        self.noise = NOISE * np.sqrt(abs(self.cost))

    @cached_property
    def _metric(self) -> tuple[Array, Array]:
        """The eigenvalues and eigenvectors of L, from ÂᵀL + LÂ + ĈᵀĈ + 2M̂² = 0."""
        factor = self.rom.output_factor(2.0)
        if self._careful:
            vectors, roots, _ = la.svd(
                gramian_factor(self.rom.A, factor, True), lapack_driver="gesvd"
            )
            return np.maximum(roots, EPS * roots[0]) ** 2, vectors
        values, vectors = np.linalg.eigh(gramian(self.rom.A, factor, True))
        return np.maximum(values, EPS * values[-1]), vectors

    def _times_L(self, Z: Array, power: int = 1) -> Array:
        values, vectors = self._metric
        return vectors @ (values[:, None] ** power * (vectors.T @ Z))

    @cached_property
    def gradient(self) -> Array:
        """2Kᵀ(B − XB̂), with K = D − XL. D's equation has only residuals on its right-hand side."""
        full, (T, B, C, M), X, W = self.full, self.rom, self.X, self._W
        right = self._C_misfit.T @ C + 2 * np.sum((self._MX - X @ M) @ M, axis=0)
        D = sylvester(full.A, T, right + full.B @ self._times_L(W).T, transpose=True)
        return 2 * self._Q @ (D.T @ (full.B - X @ B) - self._times_L(self._Y @ B - W))

    def precondition(self, gradient: Array) -> Array:
        return self._Q @ self._times_L(self._Q.T @ gradient, -1) / 2
