"""J on the Stiefel manifold (SRCG) and on the product manifold (PRCG)."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from ..arrays import Array
from ..dense.realization import Realization
from ..optimize.manifolds import Euclidean, Product, Stiefel, Symmetric
from .cost import ModelCost, Reference

Point = tuple[Array, ...]
PRODUCT = Product(Stiefel(), Euclidean(), Euclidean(), Symmetric())


class StiefelCost:
    """J₁(V) = J(VᵀAV, VᵀB, CV, VᵀMV), where (A, B, C, M) is `space`."""

    def __init__(self, reference: Reference, space: Realization, V: Array) -> None:
        self.space, self.V, self.rom = space, V, space.project(V)
        self._inner = ModelCost(reference, self.rom)
        self.cost, self.noise = self._inner.cost, self._inner.noise

    @cached_property
    def gradient(self) -> Array:
        (A, B, C, M), V, d = self.space, self.V, self._inner.partials
        through_outputs = C.T @ d.C + 2 * np.sum(M @ V @ d.M, axis=0)
        return Stiefel().projection(V, A @ V @ d.A.T + A.T @ V @ d.A + B @ d.B.T + through_outputs)

    def precondition(self, gradient: Array) -> Array:
        return gradient


class ProductCost:
    """J₂(U, B̂, Ĉ, M̂) = J(UᵀAU, B̂, Ĉ, M̂)."""

    def __init__(self, reference: Reference, space: Realization, point: Point) -> None:
        self.space, self.point, self.V = space, point, point[0]
        self.rom = Realization(self.V.T @ space.A @ self.V, *point[1:])
        self._inner = ModelCost(reference, self.rom)
        self.cost, self.noise = self._inner.cost, self._inner.noise

    @cached_property
    def gradient(self) -> Array:
        A, U, d = self.space.A, self.V, self._inner.partials
        return PRODUCT.projection(self.point, [A @ U @ d.A.T + A.T @ U @ d.A, d.B, d.C, d.M])

    def precondition(self, gradient: Array) -> Array:
        return gradient
