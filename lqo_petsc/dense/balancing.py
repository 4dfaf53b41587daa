"""Balanced truncation of a normal system."""

from __future__ import annotations

import numpy as np
import scipy.linalg as la

from ..arrays import Array
from .equations import gramian, gramian_factor
from .realization import Realization, relative_error

# Singular values under this fraction of the largest need the square root of the Gramian.
GRAMIAN_RESOLUTION = 1e-5
# States under this fraction are rounding noise, if the H2 error of dropping them agrees.
NEGLIGIBLE = 1e-13
EXACT_ERROR = 1e-10


class Balancing:
    """With P = I, truncation is the orthogonal projection on the leading eigenvectors of Q.

    Q solves AᵀQ + QA + CᵀC + Σ M_k P M_k = 0 (Benner, Goyal and Pontes Duff). The truncated model
    has P̂ = I too.
    """

    def __init__(self, model: Realization) -> None:
        self.model = model
        self._factor = model.output_factor() / model.output_norm()
        squares, vectors = la.eigh(gramian(model.A, self._factor, transpose=True), driver="evd")
        self._values, self._vectors = np.sqrt(np.maximum(squares[::-1], 0)), vectors[:, ::-1]
        self._accurate = False

    def _resolve(self, order: int) -> None:
        smallest = self._values[min(order, self.model.order - 1)]
        if not self._accurate and smallest < GRAMIAN_RESOLUTION * self._values[0]:
            root = gramian_factor(self.model.A, self._factor, transpose=True)
            self._vectors, self._values, _ = la.svd(root, lapack_driver="gesvd")
            self._accurate = True

    def basis(self, order: int) -> Array:
        """The leading `order` balanced directions, or as many as there are."""
        self._resolve(order)
        return self._vectors[:, :order]

    def truncate(self, order: int) -> Realization:
        return self.model.project(self.basis(order))

    def error(self, order: int) -> float:
        return relative_error(self.model, self.truncate(order))

    def useful_order(self, order: int) -> int:
        """`order`, or a smaller one at which the truncation is already exact to rounding."""
        self._resolve(order)
        order = min(order, self.model.order)
        for noise in (100 * NEGLIGIBLE, NEGLIGIBLE):
            needed = int(np.sum(self._values > noise * self._values[0]))
            if needed < order and self.error(needed) <= EXACT_ERROR * noise / (100 * NEGLIGIBLE):
                return needed
        return min(order, max(1, int(np.sum(self._values > 0.01 * NEGLIGIBLE * self._values[0]))))
