"""The base class of the engines, which are the ways of building a surrogate, and their helpers."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import Protocol

import numpy as np

from ..arrays import Array
from ..dense.realization import Realization
from ..host.memory import memory_limit
from ..norms.norm import Norm, Target
from ..parallel.node import ranks_on_node
from ..parallel.operators import Operator
from ..parallel.tall import Columns, Projections
from ..systems.pencil import Pencil

# Dense work on the surrogate grows with the cube of its size.
MAX_STATES = 4000
# No estimate goes under this relative H2 error.
LEAST_UNCERTAINTY = 1e-14
# Do not try another engine once the uncertainty is below this: all engines meet rounding there.
ROUNDING_LIMITED = 1e-11


class Audit(Protocol):
    """Samples of the full model's response, from solves that are independent of the surrogate."""

    def distance(self, model: Realization, strict: bool) -> float:
        """The absolute error of a small system at these samples. Not collective.

        With `strict` the result is a lower bound on the true error. Otherwise it may include terms
        that only indicate an error.
        """


class Engine(ABC):
    """A growing approximation x ≈ V T x̃, where x̃ are the states of an input-normal system."""

    kind: str
    pencil: Pencil
    V: Columns
    model: Realization
    # The estimated relative H2 distance from `model` to the full system.
    uncertainty = np.inf
    # Whether the engine stopped because of rounding, rather than at its size limit.
    met_rounding = False

    @abstractmethod
    def advance(self, target: float) -> bool:
        """Work toward an uncertainty of `target`. False if nothing more can be gained."""

    @abstractmethod
    def coordinates(self, T: Array) -> Array:
        """The states x̃ in the columns of T, as coefficients of the columns of V."""

    def target(self, norm: Norm) -> Target:
        """What a reduced model is to match. Not collective."""
        return norm.target(self.model)

    def audit(self, accuracy: float, earlier: Audit | None) -> Audit | None:
        """Return an audit that can refute an uncertainty of `accuracy`: `earlier` if it can."""
        return None

    def lift(self, T: Array) -> Array:
        """This rank's rows of the full states that the columns of T stand for."""
        return self.V.times(self.coordinates(T))

    def gram(self, weight: Operator) -> Array:
        """The matrix of xᵀ·weight·x in the states x̃. Collective."""
        T = self.coordinates(np.eye(self.model.order))
        return T.T @ Projections(self.V, [weight]).update()[0][: len(T), : len(T)] @ T


class Outputs:
    """The projections VᵀB, CV and VᵀM_kV, and VᵀKV for each operator K in `others`.

    The second of `others`, if there is one, is the inner product of V.
    """

    def __init__(
        self, pencil: Pencil, V: Columns, others: tuple[Operator, ...] = (), B: Array | None = None
    ) -> None:
        self._pencil, self._V, self._others = pencil, V, others
        # An energy or a mean square is a multiple of the metric, which is projected anyway.
        metric = others[1] if len(others) > 1 else None
        self._forms: list[tuple[float, Operator | None]] = []
        for M in pencil.M:
            factor = None if M is None or metric is None else M.multiple_of(metric)
            self._forms.append((1.0, M) if factor is None else (factor, metric))
        needed = (K for _, K in self._forms if K is not None)
        self._operators = list(dict.fromkeys([*others, *needed]))
        self._projections = Projections(V, self._operators)
        self._sides = np.hstack([pencil.B if B is None else B, pencil.Ct])
        self._projected_sides = np.zeros((0, self._sides.shape[1]))

    def update(self) -> tuple[list[Array], Array, Array, Array]:
        """Return the projections of `others`, VᵀB, CV and VᵀMV. Collective."""
        pencil, V = self._pencil, self._V
        with pencil.profile.phase("project"):
            projected = dict(zip(self._operators, self._projections.update(), strict=True))
            done = len(self._projected_sides)
            new = [pencil.team.dot(panel, self._sides) for panel in V.panels(done)]
            self._projected_sides = np.vstack([self._projected_sides, *new])
        B, Ct = np.hsplit(self._projected_sides, [pencil.B.shape[1]])
        M = np.array(
            [np.zeros((V.count,) * 2) if K is None else c * projected[K] for c, K in self._forms]
        )
        return [projected[K] for K in self._others], B, Ct.T, (M + M.transpose(0, 2, 1)) / 2


def column_limit(pencil: Pencil) -> int:
    """The most basis columns of a surrogate: they may fill half of a node's memory."""
    share = memory_limit() / 2 / ranks_on_node(pencil.team)
    return int(-pencil.team.max(-min(MAX_STATES, share / (8 * max(pencil.rows, 1)))))
