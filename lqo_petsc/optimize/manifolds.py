"""Manifolds embedded in arrays, with the Euclidean inner product."""

from __future__ import annotations

from typing import Any, Protocol

import numpy as np
import scipy.linalg as la

from ..arrays import Array


class Manifold(Protocol):
    """What an optimizer needs. Tangent vectors are arrays."""

    def retraction(self, point: Any, tangent: Array) -> Any: ...

    def transport(self, point: Any, step: Array, tangent: Array) -> Array:
        """Carry `tangent` from `point` to the retraction of `step`."""


class Euclidean:
    """All matrices of one shape."""

    def projection(self, point: Array, ambient: Array) -> Array:
        return ambient

    def retraction(self, point: Array, tangent: Array) -> Array:
        return point + tangent

    def transport(self, point: Array, step: Array, tangent: Array) -> Array:
        return tangent


class Symmetric(Euclidean):
    """Symmetric matrices, or stacks of them."""

    def projection(self, point: Array, ambient: Array) -> Array:
        return (ambient + np.swapaxes(ambient, -1, -2)) / 2


class Stiefel(Euclidean):
    """Matrices with orthonormal columns, with the QR retraction and its derivative as transport."""

    def projection(self, point: Array, ambient: Array) -> Array:
        inner = point.T @ ambient
        return ambient - point @ ((inner + inner.T) / 2)

    def retraction(self, point: Array, tangent: Array) -> Array:
        return _positive_qr(point + tangent)[0]

    def transport(self, point: Array, step: Array, tangent: Array) -> Array:
        Q, R = _positive_qr(point + step)
        scaled = la.solve_triangular(R, tangent.T, trans="T", check_finite=False).T
        inner = Q.T @ scaled
        lower = np.tril(inner, -1)
        return scaled + Q @ (lower - lower.T - inner)


def _positive_qr(X: Array) -> tuple[Array, Array]:
    Q, R = np.linalg.qr(X)
    signs = np.where(np.diag(R) < 0, -1.0, 1.0)
    return Q * signs, signs[:, None] * R


class Product:
    """A product manifold.

    A point is a tuple of the factors' points. A tangent vector is one array: the factors' tangent
    vectors, flattened and concatenated.
    """

    def __init__(self, *factors: Euclidean) -> None:
        self.factors = factors

    @staticmethod
    def split(point: tuple[Array, ...], tangent: Array) -> list[Array]:
        ends = np.cumsum([part.size for part in point])
        return [
            tangent[end - part.size : end].reshape(part.shape)
            for part, end in zip(point, ends, strict=True)
        ]

    def projection(self, point: tuple[Array, ...], ambient: list[Array]) -> Array:
        parts = zip(self.factors, point, ambient, strict=True)
        return np.concatenate([factor.projection(x, z).ravel() for factor, x, z in parts])

    def retraction(self, point: tuple[Array, ...], tangent: Array) -> tuple[Array, ...]:
        parts = zip(self.factors, point, self.split(point, tangent), strict=True)
        return tuple(factor.retraction(x, v) for factor, x, v in parts)

    def transport(self, point: tuple[Array, ...], step: Array, tangent: Array) -> Array:
        parts = zip(
            self.factors, point, self.split(point, step), self.split(point, tangent), strict=True
        )
        return np.concatenate([factor.transport(x, s, v).ravel() for factor, x, s, v in parts])
