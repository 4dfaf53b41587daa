"""The surrogate of a dissipative model: its projection on a rational Krylov space."""

from __future__ import annotations

import numpy as np
import scipy.linalg as la

from ..arrays import EPS, Array
from ..dense.realization import Coupling, Realization, distance, normalize, rounding_error
from ..errors import ComputationError
from ..parallel.tall import Basis
from . import shifts
from .engine import ROUNDING, Engine, Outputs, column_limit, remaining, stalled
from .pencil import Pencil

# Real shifts serve a symmetric model however long it takes. Past this many steps on another, the
# series, with its complex shifts, is the better way.
NONSYMMETRIC_STEPS = 300


class Galerkin(Engine):
    """It spans what the Laguerre terms span, but takes its poles from the model, not the shifts."""

    kind = "galerkin"
    V: Basis

    def __init__(self, pencil: Pencil) -> None:
        self.pencil, self.team = pencil, pencil.team
        self.V = Basis(self.team, pencil.rows, pencil.E)
        self._outputs = Outputs(pencil, self.V, (pencil.A, pencil.E))
        self._limit = column_limit(pencil)
        self._right_side, self._gram = pencil.B, None
        self._steps, self._invariant = 0, False
        self._distances: list[float] = []
        self._history: list[float] = []
        self._T = np.zeros((0, 0))
        for _ in range(2):
            self._step(0.0)
        rates = self.team.on_root(lambda: np.abs(la.eigvals(self._projected.A, self._gram)))
        self._shifts = shifts.ladder(
            rates.min(), pencil.fastest_rate, pencil.factor_cost, min(pencil.capacity, 6)
        )
        self._estimate()

    def _step(self, shift: float) -> None:
        if self._invariant:
            return
        Z = self.pencil.solve(shift, self._right_side)
        with self.pencil.profile.phase("orthogonalize"):
            new = self.V.absorb(Z, gram=self._gram)
        (A, self._gram), B, C, M = self._outputs.update()
        self._projected = Realization(A, B, C, M)
        self._right_side = self.pencil.E(new)
        self._invariant = new.shape[1] == 0 or self.V.count >= self.pencil.system.n
        self._steps += 1

    def advance(self, target: float) -> bool:
        too_slow = not self.pencil.A.symmetric and self._steps > NONSYMMETRIC_STEPS
        if self._invariant or too_slow or self.V.count >= self._limit or stalled(self._history):
            return False
        # Every shift is used between two estimates, so that no part of the spectrum hides.
        rounds = -(-max(4, self._steps // 10) // len(self._shifts))
        for shift in self._shifts[::-1] * rounds:
            self._step(shift)
        self._estimate()
        return True

    def _estimate(self) -> None:
        with self.pencil.profile.phase("estimate"):
            self.model, self._T, gap = self.team.on_root(self._compare)
        self._distances.append(gap)
        self.uncertainty = max(gap, ROUNDING) if self._invariant else remaining(self._distances[1:])
        self._history.append(self.uncertainty)

    def _compare(self) -> tuple[Realization, Array, float]:
        """The normal form of the projection, its states in V, and its distance from the last."""
        root = la.cholesky(self._gram)
        inverse = la.solve_triangular(root, np.eye(len(root)))
        plain = self._projected.project(inverse)
        normal = normalize(plain, _eigen_form(plain.A) if self.pencil.A.symmetric else None)
        if normal is None:
            raise ComputationError("rounding made the projected model unstable: A is too stiff")
        model, U = normal
        if self._invariant:
            return model, inverse @ U, rounding_error(plain, model)
        if not self._T.size:
            return model, inverse @ U, np.inf
        coupling = Coupling.between(model, self.model)
        # Outputs can stand still while a wave is on its way to them. The states cannot.
        moved = coupling.linear_gap(U, root[:, : len(self._T)] @ self._T) / la.norm(U)
        poles = np.abs(np.diag(model.A))
        floor = EPS * np.sqrt(poles.max() / max(poles.min(), EPS * poles.max()))
        return model, inverse @ U, max(distance(model, self.model, coupling), moved**2, floor)

    def coordinates(self, T: Array) -> Array:
        return self._T @ T


def _eigen_form(A: Array) -> tuple[Array, Array, Array]:
    """The Schur form of a negative definite A, by an SVD that keeps its slow poles accurate."""
    vectors, roots, _ = la.svd(la.cholesky(-(A + A.T) / 2, lower=True))
    return np.diag(-(roots**2)), vectors, vectors
