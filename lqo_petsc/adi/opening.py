"""The shifts with which all groups of ranks can start at once, before anything is solved."""

from __future__ import annotations

import numpy as np

from ..arrays import EPS
from ..systems.pencil import Pencil
from .shifts import ladder

# The largest number of shifts in a ladder.
MOST_SHIFTS = 6


def diffusion_rate(pencil: Pencil) -> float:
    """Estimate a diffusive model's fastest rate as 2 · max(−A_ii / E_ii). Collective.

    The matrices must be explicit.
    """
    rates = -np.asarray(pencil.A.diagonal()) / np.asarray(pencil.E.diagonal())
    return 2 * float(pencil.team.max(rates.max(initial=0.0)))


def ladder_of(pencil: Pencil, slowest: float, fastest: float) -> list[float]:
    """Return the `ladder` for the cost, capacity and width of a pencil's solvers. Collective."""
    solves = pencil.solves
    most = min(solves.capacity, MOST_SHIFTS)
    return ladder(slowest, fastest, solves.factor_cost, most, solves.width)


def opening_shifts(pencil: Pencil, fastest: float) -> list[float]:
    """Return a first shift for each group of ranks, for a dissipative model. Collective.

    One group gets 0, and the others get the largest shifts of the ladder. These depend little on
    the slowest rate, so a guess of it is enough: the rate of diffusion across the mesh, or the
    decay rate of a uniform state if that is slower.
    """
    if (width := pencil.solves.width) == 1:
        return [0.0]
    uniform = np.ones((pencil.rows, 1))
    loss, content = pencil.team.sum([-pencil.A(uniform).sum(), pencil.E(uniform).sum()])
    slowest = fastest / pencil.solves.sparsity.radius**2
    if 0 < loss < slowest * content:
        slowest = max(loss / content, EPS * fastest)
    return [*ladder_of(pencil, slowest, fastest)[:0:-1][: width - 1], 0.0]
