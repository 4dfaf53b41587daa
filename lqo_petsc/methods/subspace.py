"""Galerkin projection of the full model on a growing basis."""

from __future__ import annotations

from itertools import cycle

import numpy as np

from ..arrays import Array
from ..dense.realization import Realization
from ..parallel.tall import DEPENDENT, Basis
from ..surrogate.approximation import Approximation
from ..surrogate.engine import Outputs
from ..systems.pencil import Pencil
from .method import Outcome


class Subspace:
    """A basis V with VᵀEV = I. Where E is not definite, VᵀV = I, and E⁻¹A and E⁻¹B are projected.

    Every method is collective.
    """

    def __init__(self, pencil: Pencil, limit: int) -> None:
        self.pencil, self.limit = pencil, min(limit, pencil.system.n)
        self.V = Basis(pencil.team, pencil.rows, pencil.mass.metric)

    @property
    def full(self) -> bool:
        return self.V.count >= self.limit

    def add(self, X: Array, drop: float = DEPENDENT) -> Array:
        """Add the new directions in X, up to the size limit, and return the added columns."""
        if self.full or not X.shape[1]:
            return X[:, :0]
        with self.pencil.profile.phase("orthogonalize"):
            return self.V.absorb(X, drop, most=self.limit - self.V.count)

    def coordinates(self, X: Array) -> Array:
        """The coefficients of the projection of X."""
        return self.V.dot(self.V.E(X))

    def model(self) -> Realization:
        """The projected system."""
        pencil, V = self.pencil, self.V
        (A,), B, C, M = Outputs(pencil, V, (pencil.A,)).update()
        if not pencil.mass.definite:
            A = np.hstack([V.dot(pencil.mass.solve(pencil.A(panel))) for panel in V.panels()])
            B = V.dot(pencil.mass.solve(pencil.B))
        return pencil.team.broadcast(Realization(A, B, C, M))

    def outcome(self, order: int, T: Array | None = None) -> Outcome:
        """The projection on V, or on V T, as the result of a method that was asked for `order`."""
        T = np.eye(self.V.count) if T is None else T
        found = Outcome(
            self.pencil.team.broadcast(self.model().project(T)), lambda: self.V.times(T)
        )
        if T.shape[1] < order:
            found.notes.append(f"the basis has only {T.shape[1]} independent directions")
        return found


def rational_arnoldi(
    space: Subspace, pencil: Pencil, shifts: list[complex], W: Array, transpose: bool = False
) -> None:
    """Extend `space` from the right-hand side W, until it is full or nothing is new. Collective."""
    last = None
    for shift in cycle(shifts):
        if not np.isinf(shift):
            Z = pencil.solve(shift, W, transpose)
        else:
            Z = pencil.mass.solve(W if last is None else pencil.A(last))
        parts = [Z.real, Z.imag] if np.iscomplexobj(Z) else [Z]
        added = [new for new in map(space.add, parts) if new.shape[1]]
        if space.full or not added:
            return
        last = added[-1]
        W = pencil.E(last, transpose)


def dominant_states(surrogate: Approximation, count: int) -> Array:
    """This rank's rows of the leading eigenvectors of the Gramian P, in the metric of E."""
    gram = surrogate.engine.gram(surrogate.pencil.mass.metric)
    directions = surrogate.team.on_root(lambda: np.linalg.eigh(gram)[1][:, ::-1][:, :count])
    return surrogate.lift(directions)
