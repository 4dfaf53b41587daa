"""The projection of a model's `Equations` on a growing real basis of its unknowns."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..dense.realization import TWIN_SCALE
from ..parallel.operators import BlockMap, Operator
from ..parallel.tall import NARROW, RECHECK, Basis, Columns, side_by_side
from .equations import Equations


class Projected(NamedTuple):
    """The small matrices. C and M are on the states: `degree` for each column, in turn."""

    terms: list[Array]
    B: Array
    C: Array
    M: Array

    def leading(self, count: int) -> Projected:
        states = count * self.C.shape[1] // len(self.B)
        terms = [K[:count, :count] for K in self.terms]
        return Projected(terms, self.B[:count], self.C[:, :states], self.M[:, :states, :states])


class Growing:
    """WᵀK V, kept up to date. `transposed` multiplies by Kᵀ, or is None for a symmetric result."""

    def __init__(self, W: Columns, V: Columns, K: BlockMap, transposed: BlockMap | None) -> None:
        self.W, self.V, self.K, self.transposed = W, V, K, transposed
        self._matrix = np.zeros((0, 0))

    def update(self) -> Array:
        done = len(self._matrix)
        self._matrix = matrix = np.pad(self._matrix, (0, self.V.count - done))
        for panel, tests in zip(self.V.panels(done), self.W.panels(done), strict=True):
            for start in range(0, panel.shape[1], NARROW):
                part = slice(start, start + NARROW)
                block = self.W.dot(self.K(panel[:, part]))
                new = slice(done, done + block.shape[1])
                matrix[:, new] = block
                if self.transposed is not None:
                    block = self.V.dot(self.transposed(tests[:, part]))
                matrix[new], done = block.T, new.stop
        return matrix


class Sides:
    """VᵀX for a fixed tall X, kept up to date."""

    def __init__(self, V: Columns, X: Array) -> None:
        self.V, self.X, self._product = V, X, np.zeros((0, X.shape[1]))

    def update(self) -> Array:
        new = [self.V.team.dot(panel, self.X) for panel in self.V.panels(len(self._product))]
        self._product = np.vstack([self._product, *new])
        return self._product


class StateColumns(Columns):
    """The columns of V, once for the unknowns and once for each of their derivatives, in turn."""

    def __init__(self, V: Columns, degree: int) -> None:
        super().__init__(V.team, degree * V.rows)
        self._V, self._degree = V, degree

    def times(self, T: Array) -> Array:
        X = np.empty((self.rows, T.shape[1]), order="F")
        for i in range(self._degree):
            X[i :: self._degree] = self._V.times(T[i :: self._degree])
        return X


def on_parts(M: Operator, degree: int, X: Array) -> list[Array]:
    """The products of X with the weights of an output on the unknowns and on their rates."""
    Y = M.symmetrized(np.repeat(X, degree, axis=0))
    return [Y[i::degree] for i in range(degree)]


class Projection:
    """A Galerkin projection on V, or with `test` a Petrov–Galerkin one with W = test(V).

    Every method is collective.
    """

    def __init__(self, equations: Equations, test: BlockMap | None = None) -> None:
        self.equations, self.pencil, self._test = equations, equations.pencil, test
        self.V = Basis(equations.team, equations.rows)
        self.W = self.V if test is None else Columns(equations.team, equations.rows)
        self._terms = [self.growing(K) for K in equations.terms]
        self._twin = self.growing(equations.terms[0], TWIN_SCALE)
        self._B = Sides(self.W, equations.B)
        degree, Ct = equations.degree, self.pencil.Ct
        self._C = Sides(self.V, side_by_side([Ct[i::degree] for i in range(degree)]))
        self._M = np.zeros((Ct.shape[1], 0, 0))

    def growing(self, K: Operator, scale: float = 1.0) -> Growing:
        def product(X: Array, transpose: bool = False) -> Array:
            return K(X, transpose) if scale == 1 else K(scale * X, transpose) / scale

        flipped: Callable[[Array], Array] = partial(product, transpose=not K.symmetric)
        return Growing(self.W, self.V, product, None if K.symmetric and not self._test else flipped)

    def add(self, X: Array, drop: float) -> int:
        """Add the new directions in X to the basis, and return their number."""
        with self.pencil.profile.phase("orthogonalize"):
            if self.pencil.space.whole:
                new = self.V.absorb(X, drop, most=self.equations.size - self.V.count)
            else:
                new = side_by_side([X[:, :0], *(self._inside(x[:, None], drop) for x in X.T)])
        if self._test is not None and new.shape[1]:
            self.W.append(self._test(new))
        return new.shape[1]

    def _inside(self, x: Array, drop: float) -> Array:
        """Add one column, and keep the basis inside the pencil's space.

        Orthogonalization magnifies the rounding that lies outside. A kept mode that came back in
        that way would give the surrogate a pole at 0, and a response that the model does not have.
        """
        V, length = self.V, self.V.team.norm(x)
        for _ in range(2):
            x = x - V.times(V.dot(x))
        if (left := V.team.norm(x)) <= drop * length:
            return x[:, :0]
        x = self.equations.cleaned(x / left, transpose=False)
        if V.team.norm(x) <= RECHECK:
            return x[:, :0]
        return V.absorb(x, RECHECK)

    def operators(self) -> tuple[list[Array], Array]:
        """The projected terms and B."""
        with self.pencil.profile.phase("project"):
            return [term.update() for term in self._terms], self._B.update()

    def projected(self, twin: bool = False) -> Projected:
        """The small matrices. With `twin`, the first term, which cancels, is rounded otherwise."""
        (terms, B), degree = self.operators(), self.equations.degree
        with self.pencil.profile.phase("project"):
            terms[0] = self._twin.update() if twin else terms[0]
            C = self._C.update().reshape(len(B) * degree, -1).T
            return Projected(terms, B, C, self._forms())

    def _forms(self) -> Array:
        V, degree, done = self.V, self.equations.degree, self._M.shape[1]
        self._M = np.pad(self._M, [(0, 0), *[(0, degree * V.count - done)] * 2])
        for panel in V.panels(done // degree):
            for start in range(0, panel.shape[1], NARROW):
                X = panel[:, start : start + NARROW]
                end = done + degree * X.shape[1]
                for M, small in zip(self.pencil.M, self._M, strict=True):
                    for i, Y in enumerate(() if M is None else on_parts(M, degree, X)):
                        block, new = V.dot(Y), slice(done + i, end, degree)
                        small[i::degree, new], small[new, i::degree] = block, block.T
                done = end
        return self._M
