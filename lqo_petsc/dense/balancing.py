"""Balanced truncation of an input-normal system."""

from __future__ import annotations

import numpy as np
import scipy.linalg as la

from ..arrays import Array
from .equations import gramian, gramian_factor
from .realization import Realization, distance, input_normal_form, relative_error

# Hankel singular values below this fraction of the largest are inaccurate when taken from the
# Gramian's eigenvalues. They are then recomputed from its square-root factor.
GRAMIAN_RESOLUTION = 1e-5
# Thresholds on σ_i/σ_1, tried in turn. States below a threshold are dropped as rounding noise,
# provided that the H2 error of dropping them passes `EXACT_ERROR`.
NEGLIGIBLE = (1e-11, 1e-13)
# A truncation at a threshold counts as exact if its relative H2 error is at most EXACT_ERROR ·
# threshold / NEGLIGIBLE[0].
EXACT_ERROR = 1e-10
# States with σ_i/σ_1 below this are dropped without a check of the error.
NOISE = 1e-15
# `compressed` first tries the states with σ_i > CUT_MARGIN · fraction · σ_(order+1).
CUT_MARGIN = 0.3
# `compressed` tries no fewer than order + SPARE_STATES states.
SPARE_STATES = 8
# `compressed` returns the model unchanged if it would have to keep this fraction of the states.
WORTH_COMPRESSING = 0.8


class Balancing:
    """With P = I, truncation is the orthogonal projection on the leading eigenvectors of Q.

    Q solves AᵀQ + QA + CᵀC + Σ M_k P M_k = 0 (Benner, Goyal and Pontes Duff). The truncated model
    has P̂ = I too.
    """

    def __init__(self, model: Realization) -> None:
        self.model = model
        self._factor = model.output_factor() / model.output_norm()
        squares, vectors = np.linalg.eigh(gramian(model.A, self._factor, transpose=True))
        self._values, self._vectors = np.sqrt(np.maximum(squares[::-1], 0)), vectors[:, ::-1]
        self._accurate = False

    def _resolve(self, order: int) -> None:
        smallest = self._values[min(order, self.model.order - 1)]
        if not self._accurate and smallest < GRAMIAN_RESOLUTION * self._values[0]:
            root = gramian_factor(self.model.A, self._factor, transpose=True)
            self._vectors, self._values, _ = la.svd(root, lapack_driver="gesvd")
            self._accurate = True

    def basis(self, order: int) -> Array:
        """The leading `order` balanced directions, or as many as there are.

        Each has the sign that makes the largest entry in its row of B positive, so that rounding
        does not choose the coordinates of a reduced model.
        """
        self._resolve(order)
        V = self._vectors[:, :order]
        B = V.T @ self.model.B
        return V * np.where(B.max(axis=1) >= -B.min(axis=1), 1.0, -1.0)

    def truncate(self, order: int) -> Realization:
        return self.model.project(self.basis(order))

    def error(self, order: int) -> float:
        return relative_error(self.model, self.truncate(order))

    def compressed(self, order: int, fraction: float) -> Realization:
        """Return a smaller model within `fraction` · error(order) of this one, or else this one."""
        allowed = fraction * self.error(order)
        cut = CUT_MARGIN * fraction * self._values[min(order, self.model.order - 1)]
        size = max(int(np.sum(self._values > cut)), order + SPARE_STATES)
        while size < WORTH_COMPRESSING * self.model.order:
            normal = input_normal_form(self.truncate(size))
            if normal is not None and distance(self.model, normal[0]) <= allowed:
                return normal[0]
            size += size // 2
        return self.model

    def order_for(self, error: float) -> int:
        """Bisect for an order r with error(r) ≤ `error` < error(r − 1), or the full order."""
        low, high = 0, 1
        while high < self.model.order and not self.error(high) <= error:
            low, high = high, min(2 * high, self.model.order)
        while high - low > 1:
            middle = (low + high) // 2
            low, high = (low, middle) if self.error(middle) <= error else (middle, high)
        return high

    def useful_order(self, order: int) -> int:
        """`order`, or a smaller one at which the truncation is already exact to rounding."""
        self._resolve(order)
        order = min(order, self.model.order)
        for noise in NEGLIGIBLE:
            needed = int(np.sum(self._values > noise * self._values[0]))
            if needed < order and self.error(needed) <= EXACT_ERROR * noise / NEGLIGIBLE[0]:
                return needed
        return min(order, max(1, int(np.sum(self._values > NOISE * self._values[0]))))
