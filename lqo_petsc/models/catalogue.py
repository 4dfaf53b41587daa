"""The formulas of the built-in models. Each rank assembles its own rows of the sparse ones."""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy.sparse as sp

from ..arrays import Array, whole_number
from ..errors import InputError
from ..host.memory import memory_limit
from ..parallel import matrices
from ..parallel.tall import to_bv
from ..parallel.team import Team
from ..systems.full import LQOSystem
from ..systems.second_order import second_order

# Assembling a stencil takes about this much memory for each row.
BYTES_PER_ROW = 400
# The largest size of the `synthetic` model, whose A is dense.
SYNTHETIC_LIMIT = 5000


def _own_rows(team: Team, n: int) -> Array:
    if n > matrices.INDEX_LIMIT:
        raise InputError(f"{n} states are more than this PETSc can index ({matrices.INDEX_LIMIT})")
    memory = memory_limit()
    if n / team.size * BYTES_PER_ROW > memory:
        raise InputError(
            f"{n} states need about {n / team.size * BYTES_PER_ROW / 1e9:.3g} GB on each of "
            f"{team.size} rank(s): more than the memory limit of {memory / 1e9:.3g} GB"
        )
    bounds = matrices.even_bounds(n, team.size)
    return np.arange(bounds[team.rank], bounds[team.rank + 1])


def _banded(rows: Array, n: int, bands: dict[int, Any]) -> sp.csr_matrix:
    """The given rows of the matrix with bands[offset] at (i, i + offset)."""
    offsets = sorted(bands)
    columns = rows[:, None] + np.array(offsets)
    values = np.column_stack([np.broadcast_to(bands[k], rows.shape) for k in offsets])
    present = (columns >= 0) & (columns < n) & (values != 0)
    pointers = np.concatenate([[0], np.cumsum(present.sum(axis=1))])
    return sp.csr_matrix((values[present], columns[present], pointers), shape=(len(rows), n))


def _system(team: Team, A: sp.csr_matrix, B: list[Array], C: Array, weight: float) -> LQOSystem:
    """The system with M = weight · I, from this rank's rows."""
    with team.scope() as keep:
        return LQOSystem(
            keep(matrices.from_local_rows(team, A)),
            keep(to_bv(team, np.column_stack(B).astype(float))),
            keep(to_bv(team, C[:, None].astype(float))),
            keep(matrices.identity(team, len(C), weight)),
        )


def heat_rod(team: Team, size: int = 200) -> LQOSystem:
    """A rod, heated at one third of its length and observed at two thirds, with M = I/n."""
    n = whole_number(size, "size", 3)
    i, a = _own_rows(team, n), 0.01 * (n + 1) ** 2
    A = _banded(i, n, {-1: a, 0: -2 * a, 1: a})
    return _system(team, A, [i + 1 == round(n / 3)], i + 1 == round(2 * n / 3), 1 / n)


def synthetic(team: Team, size: int = 30, seed: int = 0) -> LQOSystem:
    """Wang and Tian's dense example: a random negative definite plus a random skew matrix."""
    n = whole_number(size, "size", 1, SYNTHETIC_LIMIT)
    random = np.random.default_rng(seed)
    root, mixed = random.standard_normal((2, n, n)) / np.sqrt(n)
    A = -(root @ root.T + 0.1 * np.eye(n)) + (mixed - mixed.T) / 2
    return LQOSystem(A, np.ones(n), np.ones(n), sp.identity(n), comm=team.comm)


def advection(team: Team, size: int = 300) -> LQOSystem:
    """Upwind advection and diffusion on (0, 1), with an input at each end."""
    n = whole_number(size, "size", 2)
    i, a, b = _own_rows(team, n), 0.01 * n**2, float(n)
    A = _banded(i, n, {-1: a + b, 0: -a - b - a * (i < n - 1), 1: a})
    return _system(
        team, A, [(a + b) * (i == 0), b * (i == n - 1)], np.full(len(i), -1 / n), 0.5 / n
    )


def penzl(team: Team, size: int = 1006) -> LQOSystem:
    """Three resonances, at 100, 200 and 400, above the real poles −1, −2 and so on."""
    n = whole_number(size, "size", 6)
    i = _own_rows(team, n)
    frequency = np.where(i < 6, 100.0 * 2 ** (np.minimum(i, 5) // 2), 0.0)
    bands = {-1: -frequency * (i % 2), 0: -np.maximum(i - 5, 1), 1: frequency * (1 - i % 2)}
    B = np.where(i < 6, 10.0, 1.0)
    return _system(team, _banded(i, n, bands), [B], B, 1.0)


def _heat_box(team: Team, side: int, wind: float, dimensions: int) -> LQOSystem:
    n, h = whole_number(side, "size", 3) ** dimensions, 1 / (side + 1)
    i = _own_rows(team, n)
    bands: dict[int, Any] = {0: -dimensions * (2 / h**2 + abs(wind) / h)}
    heated, observed = np.ones((2, len(i)), dtype=bool)
    for stride in side ** np.arange(dimensions):
        index = i // stride % side
        bands[-stride] = (1 / h**2 + max(wind, 0) / h) * (index > 0)
        bands[stride] = (1 / h**2 + max(-wind, 0) / h) * (index < side - 1)
        tenths = 10 * (index + 1)  # whole numbers, so that points on a region's edge are outside
        heated &= (tenths > side + 1) & (tenths < 3 * (side + 1))
        observed &= (tenths > 6 * (side + 1)) & (tenths < 9 * (side + 1))
    mean = observed / max(team.sum(observed.sum()), 1)
    return _system(team, _banded(i, n, bands), [100.0 * heated], mean, 1 / n)


def heat2d(team: Team, size: int = 100, wind: float = 0.0) -> LQOSystem:
    """Heat in the unit square, with `size` interior points a side and upwind convection."""
    return _heat_box(team, size, wind, 2)


def heat3d(team: Team, size: int = 30, wind: float = 0.0) -> LQOSystem:
    """Heat in the unit cube, with `size` interior points a side and upwind convection."""
    return _heat_box(team, size, wind, 3)


def stokes(team: Team, size: int = 60, wind: float = 0.0) -> LQOSystem:
    """Creeping flow in the unit square, on a staggered grid with `size` cells a side.

    It has walls at the left and the bottom, and is open elsewhere. Each cell has two velocities and
    a pressure. A force stirs one corner, and the output is a mean velocity plus the kinetic energy.
    """
    s, h = whole_number(size, "size", 3), 1 / size
    i = _own_rows(team, n := 3 * s * s)
    kind, x, y = i % 3, i // 3 % s, i // 3 // s
    moves, pressure = kind < 2, kind == 2
    bands: dict[int, Any] = {0: 0.0}
    for axis, (index, stride) in enumerate(((x, 3), (y, 3 * s))):
        ahead, behind = (1 / h**2 + max(sign * wind, 0) / h for sign in (-1, 1))
        bands[stride], bands[-stride] = (
            moves * ahead * (index < s - 1),
            moves * behind * (index > 0),
        )
        at_wall = (index == 0) * (behind + (kind != axis) / h**2)
        bands[0] -= bands[stride] + bands[-stride] + moves * at_wall
        own, across = 2 - axis, stride + 2 - axis  # from a velocity to the pressures beside it
        bands[own], bands[across] = (kind == axis) / h, (kind == axis) * (index < s - 1) / -h
        bands[-own], bands[-across] = pressure / h, pressure * (index > 0) / -h

    def patch(direction: int, low: float, high: float) -> Array:
        centres = (np.array([x, y]) + 0.5) * h
        return 1.0 * (kind == direction) * np.all((centres > low) & (centres < high), axis=0)

    observed = patch(1, 0.6, 0.9)
    with team.scope() as keep:
        A, E, M = (
            keep(matrices.from_local_rows(team, _banded(i, n, band)))
            for band in (bands, {0: 1.0 * moves}, {0: moves * h**2 / 2})
        )
        sides = 100 * patch(0, 0.1, 0.3), observed / max(team.sum(observed.sum()), 1)
        B, C = (keep(to_bv(team, side[:, None])) for side in sides)
        return LQOSystem(A, B, C, M, E)


def chain(team: Team, size: int = 1000, damping: float = 0.02, ground: float = 1.0) -> LQOSystem:
    """`size` unit masses joined by unit springs, pushed at one end, with their energy as output.

    Each mass is also tied to the ground by a spring and a damper. There are 2·size states.
    """
    n = whole_number(size, "size", 1)
    i = _own_rows(team, n)
    bands = ({0: 1.0}, {0: damping}, {-1: -1.0, 0: 2.0 + ground, 1: -1.0})
    with team.scope() as keep:
        parts = [keep(matrices.from_local_rows(team, _banded(i, n, band))) for band in bands]
        force = keep(to_bv(team, (i == 0)[:, None].astype(float)))
        return second_order(parts[0], parts[1], parts[2], force, M="energy")
