"""The paper's series has one shift α and N terms. Both are chosen here, on a surrogate."""

from __future__ import annotations

import numpy as np
import scipy.linalg as la

from ..arrays import Array
from ..dense.equations import triangle
from ..surrogate.approximation import Approximation
from ..surrogate.series import Series

# `terms_needed` squares the Cayley matrix at most this many times, which bounds the count.
MAX_DOUBLINGS = 20
# The search for α uses this many geometric grids, each around the best point of the one before.
GRIDS = 3
# The points in each grid.
GRID_POINTS = 7


def cayley(A: Array, alpha: float) -> Array:
    """The matrix that takes one Laguerre term to the next."""
    unit = np.eye(len(A))
    return unit - 2 * alpha * la.inv(alpha * unit - A)


def terms_needed(A: Array, weight: Array, alpha: float, tol: float) -> int:
    """Return the least N with ‖weight Sᴺ‖ ≤ tol, where S = cayley(A, alpha).

    For an input-normal system, this norm is the truncation error after N terms.
    """
    powers = [cayley(A, alpha)]
    while len(powers) <= MAX_DOUBLINGS and la.norm(weight @ powers[-1]) > tol:
        powers.append(powers[-1] @ powers[-1])
    count = 0
    for exponent in reversed(range(len(powers))):
        if la.norm(rest := weight @ powers[exponent]) > tol:
            weight, count = rest, count + 2**exponent
    return count + 1


def best_shift(A: Array, weight: Array, tol: float) -> float:
    """The α with the fewest terms, on a grid over the poles."""
    rates = np.abs(la.eigvals(A))
    low, high = rates.min(), rates.max()
    for _ in range(GRIDS):
        grid = np.geomspace(low, high, GRID_POINTS)
        best = int(np.argmin([terms_needed(A, weight, alpha, tol) for alpha in grid]))
        low, high = grid[max(best - 1, 0)], grid[min(best + 1, len(grid) - 1)]
    return float(grid[best])


def single_shift_series(
    surrogate: Approximation,
    alpha: float | None,
    terms: int | None,
    tol: float,
    states: bool = False,
) -> tuple[Series, float, int, str | None]:
    """The series, its α and N, and a note if it leaves out more than `tol`. Collective.

    `tol` is relative to the H2 norm, and with `states` also to the norm of the states.
    """
    pencil = surrogate.pencil
    surrogate.refine(tol)
    model = surrogate.model
    gram = surrogate.engine.gram(pencil.mass.metric) if states else None

    def choose() -> tuple[float, int]:
        weight = model.unit().output_factor(2.0).T
        if gram is not None:
            sizes, directions = la.eigh(gram / np.trace(gram))
            weight = np.vstack([weight, (directions * np.sqrt(np.abs(sizes))).T])
        weight = triangle(weight)
        shift = alpha or best_shift(model.A, weight, tol)
        return float(shift), terms_needed(model.A, weight, shift, tol)

    with pencil.profile.phase("estimate"):
        shift, needed = pencil.team.on_root(choose)
    series = Series(pencil)
    count = min(terms or needed, max(1, int(series.limit) // pencil.system.m))
    for _ in range(count):
        series.step(shift)
    missed = (
        f"the Laguerre series with alpha = {shift:.4g} has {count} terms, "
        f"and needs {needed} for a tolerance of {tol:.1e}"
    )
    return series, shift, count, missed if count < needed else None
