"""Search directions: Dai–Yuan conjugate gradients and L-BFGS."""

from __future__ import annotations

import numpy as np

from ..arrays import Array
from .line_search import Trial
from .manifolds import Manifold


class DaiYuan:
    """η = −g + β T(η_old), with β = ‖g‖² / (⟨g, T(η_old)⟩ − ⟨g_old, η_old⟩), after Sato (2016)."""

    def __init__(self, manifold: Manifold) -> None:
        pass

    def direction(self, old: Trial, new: Trial) -> Array:
        gradient = new.value.gradient
        steepest = new.value.precondition(gradient)
        # The transport is scaled so that it never lengthens the direction.
        scale = min(1.0, float(np.linalg.norm(old.direction) / np.linalg.norm(new.direction)))
        denominator = scale * new.slope - old.slope
        if not denominator > 0:
            return -steepest
        return -steepest + np.vdot(gradient, steepest) / denominator * scale * new.direction

    def first_size(self, old: Trial, taken: float, slope: float) -> float:
        """Return the step size that would repeat the last step's first-order decrease."""
        return taken * old.slope / slope


class LBFGS:
    """The two-loop recursion on the problem's preconditioner, with transported pairs."""

    # The largest number of pairs (s, y) that are kept.
    MEMORY = 30

    def __init__(self, manifold: Manifold) -> None:
        self.manifold = manifold
        self.pairs: list[tuple[Array, Array]] = []

    def direction(self, old: Trial, new: Trial) -> Array:
        def carry(tangent: Array) -> Array:
            return self.manifold.transport(old.point, new.size * old.direction, tangent)

        gradient, precondition = new.value.gradient, new.value.precondition
        pairs = [(carry(s), carry(y)) for s, y in self.pairs[1 - self.MEMORY :]]
        pairs.append((new.size * new.direction, gradient - carry(old.value.gradient)))
        self.pairs = [(s, y) for s, y in pairs if np.vdot(s, y) > 0]
        q, weights = gradient.copy(), []
        for s, y in reversed(self.pairs):
            weights.append(np.vdot(s, q) / np.vdot(s, y))
            q -= weights[-1] * y
        q = precondition(q)
        if self.pairs:
            s, y = self.pairs[-1]
            q = q * (np.vdot(s, y) / np.vdot(y, precondition(y)))
        for (s, y), weight in zip(self.pairs, reversed(weights), strict=True):
            q += (weight - np.vdot(y, q) / np.vdot(s, y)) * s
        return -q

    def first_size(self, old: Trial, taken: float, slope: float) -> float:
        return 1.0
