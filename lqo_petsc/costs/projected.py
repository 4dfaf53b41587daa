"""J on the Stiefel manifold (SRCG) and on the product manifold (PRCG).

The paper's metric is Euclidean. It depends on the units, and in it the weak states of a reduced
model hardly move. With `scaled`, each block is weighted by the Gramians P̂ and L, which are the
curvature of J in B̂, Ĉ and M̂.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np

from ..arrays import Array
from ..dense.realization import Realization
from ..optimize.manifolds import Euclidean, Product, Stiefel, Symmetric
from .general import ModelCost, Reference

Point = tuple[Array, ...]

# The metric adds DAMPING · λ_max to each eigenvalue of a Gramian before inverting it. This limits
# the step in weak directions, along which J is far from quadratic.
DAMPING = 1e-5
# The curvature of J in the basis is taken as this multiple of tr(B̂ᵀL B̂), which is about ‖Σ̂‖².
BASIS_CURVATURE = 5.0


def _inverse(G: Array, damping: float = DAMPING) -> Array:
    values, vectors = np.linalg.eigh(G)
    return vectors / (np.abs(values) + damping * values[-1]) @ vectors.T


class _Projected:
    """A cost whose Â is VᵀAV, where (A, B, C, M) is `space`."""

    def __init__(self, reference: Reference, scaled: bool, V: Array, rom: Realization) -> None:
        self.scaled, self.V, self.rom = scaled, V, rom
        self._inner = ModelCost(reference, rom)
        self.cost, self.noise = self._inner.cost, self._inner.noise

    def _through_A(self, A: Array) -> Array:
        d = self._inner.partials.A
        return A @ (self.V @ d.T) + A.T @ (self.V @ d)

    @cached_property
    def _gramians(self) -> tuple[Array, Array]:
        Q = self._inner.Q
        return Q @ self._inner.P @ Q.T, Q @ self._inner.L @ Q.T

    @cached_property
    def _basis_weight(self) -> Array:
        P, L = self._gramians
        curvature = BASIS_CURVATURE * np.vdot(self.rom.B, L @ self.rom.B)
        return _inverse(P / np.trace(P) + L / np.trace(L)) / curvature

    def _scale_basis(self, Z: Array) -> Array:
        """Precondition Z, without its part in span V, which is only a change of coordinates."""
        return (Z - self.V @ (self.V.T @ Z)) @ self._basis_weight


class StiefelCost(_Projected):
    """J₁(V) = J(VᵀAV, VᵀB, CV, VᵀMV)."""

    manifold = Stiefel()

    @staticmethod
    def point_of(space: Realization, V: Array) -> Array:
        return V

    def __init__(self, reference: Reference, space: Realization, scaled: bool, V: Array) -> None:
        super().__init__(reference, scaled, V, space.project(V))
        self.space = space

    @cached_property
    def gradient(self) -> Array:
        (A, B, C, M), V, d = self.space, self.V, self._inner.partials
        through_outputs = C.T @ d.C + 2 * np.sum(M @ V @ d.M, axis=0)
        return self.manifold.projection(V, self._through_A(A) + B @ d.B.T + through_outputs)

    def precondition(self, gradient: Array) -> Array:
        return self._scale_basis(gradient) if self.scaled else gradient


class ProductCost(_Projected):
    """J₂(U, B̂, Ĉ, M̂) = J(UᵀAU, B̂, Ĉ, M̂)."""

    manifold = Product(Stiefel(), Euclidean(), Euclidean(), Symmetric())

    @staticmethod
    def point_of(space: Realization, V: Array) -> Point:
        return (V, *space.project(V)[1:])

    def __init__(
        self, reference: Reference, space: Realization, scaled: bool, point: Point
    ) -> None:
        U = point[0]
        super().__init__(reference, scaled, U, Realization(U.T @ space.A @ U, *point[1:]))
        self.space, self.point = space, point

    @cached_property
    def gradient(self) -> Array:
        d = self._inner.partials
        return self.manifold.projection(self.point, [self._through_A(self.space.A), d.B, d.C, d.M])

    @cached_property
    def _weights(self) -> tuple[Array, Array, Array]:
        P, L = self._gramians
        return _inverse(L), _inverse(P), _inverse(P, np.sqrt(DAMPING))

    def precondition(self, gradient: Array) -> Array:
        if not self.scaled:
            return gradient
        (U, B, C, M), (left, right, both) = Product.split(self.point, gradient), self._weights
        parts = [self._scale_basis(U), left @ B / 2, C @ right / 2, both @ M @ both / 2]
        return self.manifold.projection(self.point, parts)
