"""The error of a second-order Galerkin projection, on the Stiefel manifold of its basis."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
import scipy.linalg as la

from ..arrays import EPS, Array
from ..dense.realization import Realization
from ..dense.vibration import Vibration
from ..optimize.manifolds import Stiefel

# In the metric, a mode's weight is its share of the output + CAUTION · cost. The second term limits
# the step of a mode that hardly contributes to the output.
CAUTION = 1.0


def shares(model: Vibration, variances: Array) -> Array:
    """Each mode's part of the squared norm, from the variances of the states [q; q']."""
    covariance = np.sqrt(np.outer(variances, variances))
    each = np.sum(model.C**2, axis=0) * variances + np.sum((model.M * covariance) ** 2, axis=(0, 1))
    return each.reshape(2, -1).sum(axis=0)


class DisplacementCost:
    """J(VᵀKV, VᵀDV, VᵀB, …), for a `space` in modal coordinates.

    `misfit` evaluates J for the first-order form. Rotating a kept mode a toward a stiff mode j
    changes the frequency of a strongly. So the metric weights that direction by 1 + ω_j²/ω_a², and
    by the `share` of mode a in the output.
    """

    manifold = Stiefel()

    def __init__(
        self, misfit: Callable[[Realization], Any], space: Vibration, share: Array, V: Array
    ) -> None:
        self.space, self.share, self.V = space, share, V
        self.rom = space.project(V)
        self._inner = misfit(self.rom.first_order)
        self.cost, self.noise = self._inner.cost, self._inner.noise

    @cached_property
    def gradient(self) -> Array:
        (K, D, B, C, M), V, d = self.space, self.V, self._inner.partials
        k, r = V.shape
        by_K, by_D = -d.A[r:, :r], -d.A[r:, r:]
        outputs = C.T @ d.C + 2 * np.sum(M @ la.block_diag(V, V) @ d.M, axis=0)
        ambient = B @ d.B[r:].T + outputs[:k, :r] + outputs[k:, r:]
        for matrix, by in ((K, by_K), (D, by_D)):
            ambient += matrix @ V @ by.T + matrix.T @ V @ by
        return self.manifold.projection(V, ambient)

    @cached_property
    def _metric(self) -> tuple[Array, Array, Array]:
        K, V = (self.space.K + self.space.K.T) / 2, self.V
        rest = np.linalg.qr(V, mode="complete")[0][:, V.shape[1] :]
        (inner, kept), (outer, others) = (np.linalg.eigh(U.T @ K @ U) for U in (V, rest))
        inner = np.maximum(np.abs(inner), EPS * np.abs(inner).max())
        weight = self.share @ (V @ kept) ** 2 + CAUTION * self.cost + EPS
        return rest @ others, kept, weight * (1 + np.abs(outer)[:, None] / inner)

    def precondition(self, gradient: Array) -> Array:
        others, kept, curvature = self._metric
        return others @ (others.T @ gradient @ kept / curvature) @ kept.T
