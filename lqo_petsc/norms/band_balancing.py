"""Balanced truncation with the Gramians of a band."""

from __future__ import annotations

from functools import cached_property
from typing import Protocol

import numpy as np
import scipy.linalg as la

from ..arrays import EPS, Array
from ..dense.harmonic import Harmonic, Resolvent, as_columns
from ..dense.realization import Realization
from .quadrature import ROUGH, WORKING, Nodes
from .weighting import Weighting

# Eigenvectors with a larger condition number are not used for the observability Gramian.
WELL_CONDITIONED = 1e7
# States whose singular value is under this fraction of the largest are not needed, if truncating
# them leaves an error of at most EXACT_ERROR.
NEGLIGIBLE = 1e-11
# The relative error up to which a truncation counts as exact.
EXACT_ERROR = 1e-9
# Singular values under this fraction of the largest are rounding noise, and are always dropped.
NOISE = 1e-15
# A mirrored pole keeps this damping ratio at least.
LEAST_RATIO = 1e-6
# The ridge of a fit that repairs a truncation, relative to each state's variance.
RIDGE = 1e-16
# `order_for` searches no further than the order at which the remaining singular values have a
# relative 2-norm of TAIL_MARGIN · error.
TAIL_MARGIN = 0.03
# The responses are computed in blocks of about this many numbers.
BLOCK = 2**21


class Balanced(Protocol):
    """What balancing needs of a `BandTarget`, which documents these members."""

    weighting: Weighting
    model: Harmonic

    @property
    def factor(self) -> Array: ...

    @property
    def observed(self) -> Array: ...

    def nodes(self, *, points: int) -> Nodes: ...

    def fitted(self, A: Array, B: Array, ridge: float) -> tuple[Realization, Array]: ...

    def error_parts(self, rom: Realization) -> tuple[float, float]: ...


class BandBalancing:
    """The `Truncations` of a band.

    Such a truncation need not be stable. Then its poles are mirrored, and its outputs fitted anew.
    """

    def __init__(self, target: Balanced) -> None:
        self.target, self.form = target, target.model.descriptor
        squares, vectors = np.linalg.eigh(self._observability())
        root = vectors * np.sqrt(np.maximum(squares, EPS**2 * squares[-1]))
        left, values, right = la.svd(root.T @ self.form.F @ target.factor, lapack_driver="gesvd")
        self.values = values[values > NOISE * values[0]]
        count = len(self.values)
        self._V, self._W = target.factor @ right[:count].T, root @ left[:, :count] / self.values
        self._errors: dict[int, float] = {}

    def _observability(self) -> Array:
        """∫ G Re[D⁻ᴴ OᵀO D⁻¹] df, for D = I + (s − shift) F."""
        F, rows = self.form.F, self.target.observed
        values, vectors = la.eig(F)
        diagonal = np.linalg.cond(vectors) < WELL_CONDITIONED
        omega, roots = self.target.nodes(points=WORKING if diagonal else ROUGH)
        z, weights = 1j * omega - self.form.shift, np.linalg.norm(roots, axis=0)
        if diagonal:
            scalars, seen = weights / (1 + values[:, None] * z), rows @ vectors
            inverse = np.linalg.inv(vectors)
            modal = (seen.conj().T @ seen) * (scalars.conj() @ scalars.T)
            return (inverse.conj().T @ modal @ inverse).real
        resolvent, Q = Resolvent(F.T), np.zeros(F.shape)
        for part in np.array_split(np.arange(len(z)), min(len(z), 1 + len(z) * F.size // BLOCK)):
            Z = as_columns(resolvent.solve(rows.T, np.ones(len(part)), z[part]) * weights[part])
            Q += Z @ Z.T
        return Q

    def basis(self, order: int) -> Array:
        return self._V[:, :order]

    def pair(self, order: int) -> tuple[Array, Array]:
        """Â and B̂ of the truncation, which may be unstable."""
        V, W = self._V[:, :order], self._W[:, :order]
        return self.form.shift * np.eye(V.shape[1]) - W.T @ V, W.T @ self.form.b

    def truncate(self, order: int) -> Realization:
        A, B = self.pair(order)
        if np.all(la.eigvals(A).real < 0):
            return Realization(A, B, *self.form.outputs(self.basis(order)))
        return self._refitted(order)

    def _refitted(self, order: int) -> Realization:
        A, B = self.pair(order)
        values, vectors = la.eig(A)
        if np.any(values.real >= 0):
            least = LEAST_RATIO * np.maximum(np.abs(values), self.target.weighting.low)
            moved = np.where(values.real < 0, 0.0, -values.real - np.maximum(values.real, least))
            A = A + (vectors * moved @ np.linalg.inv(vectors)).real
        return self.target.fitted(A, B, RIDGE)[0]

    def error(self, order: int) -> float:
        order = min(order, len(self.values))
        if order not in self._errors:
            self._errors[order] = float(np.hypot(*self.target.error_parts(self.truncate(order))))
        return self._errors[order]

    def order_for(self, error: float) -> int:
        """The order whose truncation meets `error`, by bisection.

        Truncation may never reach it, as with a loss factor, so the singular values set a limit.
        """
        tails = np.sqrt(np.cumsum(self.values[::-1] ** 2))[::-1]
        low, high = 0, max(1, int(np.sum(tails > TAIL_MARGIN * error * tails[0])))
        while high - low > 1:
            middle = (low + high) // 2
            low, high = (low, middle) if self.error(middle) <= error else (middle, high)
        return high

    @cached_property
    def _needed(self) -> int:
        needed = int(np.sum(self.values > NEGLIGIBLE * self.values[0]))
        return needed if self.error(needed) <= EXACT_ERROR else self.form.order

    def useful_order(self, order: int) -> int:
        clear = order < len(self.values) and self.values[order] > NEGLIGIBLE * self.values[0]
        return order if clear or not self.target.model.rational else min(order, self._needed)
