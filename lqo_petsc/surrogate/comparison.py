"""A projection in input-normal form, and how far it has moved from the one before."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy.linalg as la

from ..arrays import EPS, Array
from ..dense.equations import largest_singular_value
from ..dense.realization import Coupling, Realization, distance, rounding_error
from ..errors import RoundingError

# The number of random combinations of the states in `Comparison.direction`.
SKETCH = 4


class Movement(NamedTuple):
    """H2 norms: of the states, of their change, and of that change in its worst direction."""

    states: float
    change: float
    peak: float

    @classmethod
    def of(cls, states: Array, change: Array) -> Movement:
        return cls(float(la.norm(states)), float(la.norm(change)), largest_singular_value(change))


class Comparison(NamedTuple):
    """A projection, compared with the previous one.

    Attributes:
        T: The model's states, as coefficients of the basis.
        distance: How far the outputs moved, relative to their norm.
        movements: How far x moved in the basis's metric, and then A⁻¹x, which stresses slow motion.
        direction: A few random outputs that see only the change.
    """

    model: Realization
    T: Array
    distance: float
    movements: list[Movement]
    direction: Array

    @property
    def moved(self) -> float:
        """How far the states moved, relative to their norm."""
        return min(self.movements[0].change / self.movements[0].states, 1.0)


def compare(
    projected: Realization,
    gram: Array,
    normal_form: Callable[[Realization], tuple[Realization, Array]],
    last: Comparison | None,
    final: bool,
    slow: bool,
) -> Comparison:
    """Bring a projection to input-normal form, and compare it with the `last` one.

    The change of A⁻¹x is measured only if `slow`. A `final` projection holds the whole response, so
    its distance is its rounding error.
    """
    try:
        root = la.cholesky(gram)
        inverse = la.solve_triangular(root, np.eye(len(root)))
        plain = projected.project(inverse)
        model, U = normal_form(plain)
        weight = np.linalg.inv(plain.A) if slow else None
    except la.LinAlgError as error:
        raise RoundingError(f"rounding has spoilt the projected model: {error}") from error
    if final or last is None:
        gap, change = rounding_error(plain, model) if final else np.inf, U
    else:
        coupling, before = Coupling.between(model, last.model), root[:, : len(last.T)] @ last.T
        change = np.hstack([U - before @ coupling.X.T, before @ coupling.R])
        poles = np.abs(np.diag(model.A))
        floor = EPS * np.sqrt(poles.max() / max(poles.min(), EPS * poles.max()))
        gap = max(distance(model, last.model, coupling), floor)
    movements = [Movement.of(U, change)]
    if weight is not None:
        movements.append(Movement.of(weight @ U, weight @ change))
    sketch = np.random.default_rng(0).standard_normal((SKETCH, len(U)))
    return Comparison(model, inverse @ U, gap, movements, sketch @ change[:, : model.order])
