"""The norm in a band, or under a spectrum: that of H2, with P = ∫ G(f) Re X Xᴴ df."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
import scipy.linalg as la

from ..arrays import EPS, Array
from ..costs.sampled import SampledModelCost, Samples, best_map
from ..dense.harmonic import Explicit, Harmonic, as_columns, product, row_factor
from ..dense.realization import TWIN_SCALE, Realization
from .band_balancing import BandBalancing
from .norm import Misfit
from .quadrature import FINE, WORKING, Nodes, nodes_for, points_for
from .weighting import Weighting

# A pole with a damping ratio under this is on the axis.
UNDAMPED = 1e-10
# Directions of the state that give under this fraction of the output are rounding noise.
INVISIBLE = 10 * EPS
# Poles that differ by under this fraction of their distance to the axis need no nodes of their own.
SAME_POLE = 0.1
# An error below this is integrated with a finer rule, since its square is near the error of the
# usual rule, 9⁻⁸.
SMALL_ERROR = 3e-4


def undamped_poles(weighting: Weighting, poles: Array, zero: float = 0.0) -> Array:
    """The frequencies of the poles on the axis in the band. `zero` is their absolute rounding."""
    on_axis = np.abs(poles[np.abs(poles.real) <= UNDAMPED * np.abs(poles) + zero].imag)
    return np.sort(on_axis[(on_axis >= weighting.low) & (on_axis <= weighting.high)])


def weighted(model: Harmonic, nodes: Nodes) -> Array:
    """The weighted responses Z at the nodes, with the Gramian P = Z Zᵀ."""
    return as_columns(model.states(nodes.omega) * nodes.roots)


def output_size(C: Array, M: Array) -> float:
    """The norm of outputs whose states have the Gramian I."""
    return float(np.hypot(la.norm(C.ravel()), la.norm(M.ravel())))


class BandTarget:
    """The `Target` of a band. Every integral has nodes that resolve the poles of its integrand."""

    def __init__(self, weighting: Weighting, model: Harmonic) -> None:
        self.weighting, self.model = weighting, model
        # Whether a search may use terms in the input.
        self.instant = False

    @classmethod
    def of(cls, weighting: Weighting, model: Realization | Harmonic) -> BandTarget:
        return cls(weighting, model if isinstance(model, Harmonic) else Explicit.of(model))

    def nodes(self, poles: Array | None = None, points: int = FINE) -> Nodes:
        """Quadrature nodes that resolve the model's own poles, and also `poles`."""
        own = self.model.poles
        if poles is not None and len(own):
            gaps = np.abs(poles[:, None] - own).min(axis=1)
            poles = poles[gaps > SAME_POLE * np.abs(poles.real)]
        return nodes_for(self.weighting, own if poles is None else np.append(own, poles), points)

    @cached_property
    def factor(self) -> Array:
        """L, with P = L Lᵀ."""
        return row_factor(weighted(self.model, self.nodes()))

    @cached_property
    def size(self) -> float:
        return output_size(*self.model.outputs(self.factor))

    @cached_property
    def observed(self) -> Array:
        """Rows O, with OᵀO = CᵀC + Σ M_k P M_k."""
        rows = np.vstack([self.model.C, *(self.factor.T @ self.model.M)])
        return row_factor(rows.T).T / self.size

    @cached_property
    def balancing(self) -> BandBalancing:
        return BandBalancing(self)

    def error_parts(self, rom: Realization) -> tuple[float, float]:
        if not all(np.isfinite(part).all() for part in rom):
            return np.inf, np.inf
        other = Explicit.of(rom)
        return self.distance_parts(other) if np.all(other.poles.real < 0) else (np.inf, np.inf)

    def rounding_of(self, rom: Realization) -> float:
        V = np.diag(np.linspace(1.0, TWIN_SCALE, rom.order))[::-1]
        own = BandTarget.of(self.weighting, rom)
        if own.size == 0:
            return 0.0
        twin = Explicit.of(rom.project(V, np.linalg.inv(V).T))
        return float(np.hypot(*own.distance_parts(twin))) * own.size / self.size

    def distance_parts(self, other: Harmonic) -> tuple[float, float]:
        """`error_parts` for any other system, as a difference of factors, so that none cancels."""
        parts = self._distance_parts(other, FINE)
        if (error := float(np.hypot(*parts))) < SMALL_ERROR:
            return self._distance_parts(other, points_for(error))
        return parts

    def _distance_parts(self, other: Harmonic, points: int) -> tuple[float, float]:
        nodes, (visible, _, C, M) = self.nodes(other.poles, points), self._visible
        ours = visible @ weighted(self.model, nodes)
        L = row_factor(np.vstack([ours, weighted(other, nodes)]))
        L, other_L = L[: len(ours)], L[len(ours) :]
        other_C, other_M = other.outputs(other_L)
        linear, quadratic = C @ L - other_C / self.size, L.T @ M @ L - other_M / self.size
        return float(la.norm(linear.ravel())), float(la.norm(quadratic.ravel()))

    @cached_property
    def _visible(self) -> tuple[Array, Array, Array, Array]:
        """A map to the states that the outputs see, with the Gramian I.

        Also returned: each of those states' share of the output, and C and M on them, scaled to a
        norm of one.
        """
        left, shares, right = la.svd(
            self.observed @ self.factor, full_matrices=False, lapack_driver="gesvd"
        )
        count = int(np.sum(shares > INVISIBLE * shares[0]))
        C, M = self.model.outputs(self.factor @ right[:count].T)
        visible = (left[:, :count] / shares[:count]).T @ self.observed
        return visible, shares[:count], C / self.size, M / self.size

    def samples(self, poles: Array | None, cut: float, points: int = WORKING) -> Samples:
        """What a descent matches, without the states whose share of the output is under `cut`."""
        (visible, shares, C, M), nodes = self._visible, self.nodes(poles, points)
        count = max(1, int(np.sum(shares > cut)))
        response = product(visible[:count], self.model.states(nodes.omega)) * nodes.roots
        inputs = np.eye(len(nodes.roots))[:, :, None] * nodes.roots
        free = as_columns(inputs) if self.instant else None
        return Samples(*nodes, as_columns(response), C[:, :count], M[:, :count, :count], free)

    def fitted(
        self, A: Array, B: Array, ridge: float, error: float = 1.0
    ) -> tuple[Realization, Array]:
        """The best model with these A and B, and T of the best map x ≈ T x̂.

        `error` is the relative error that is expected.
        """
        other = Explicit.of(Realization(A, B, B.T, A[None]))
        nodes = self.nodes(other.poles, points_for(error))
        T = best_map(weighted(self.model, nodes), weighted(other, nodes), ridge)
        return Realization(A, B, *self.model.outputs(T)), T

    def model_costs(self, start: Realization, accuracy: float) -> Callable[[Realization], Misfit]:
        return partial(SampledModelCost, self.samples(la.eigvals(start.A), accuracy))


@dataclass(frozen=True)
class Band:
    """The `Norm` of a weighting. With `instant`, the output has a feedthrough from the input."""

    weighting: Weighting
    instant: bool = False

    @property
    def record(self) -> dict[str, Any]:
        return self.weighting.record

    def of(self, rom: Realization) -> float:
        target = self.target(rom)
        return np.inf if len(undamped_poles(self.weighting, target.model.poles)) else target.size

    def target(self, model: Realization | Harmonic) -> BandTarget:
        target = BandTarget.of(self.weighting, model)
        target.instant = self.instant
        return target

    def factor_of(self, rom: Realization) -> Array | None:
        return self.target(rom).factor

    def __str__(self) -> str:
        return str(self.weighting)
