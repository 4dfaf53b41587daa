"""The modes on or past the imaginary axis, by SLEPc's Krylov–Schur method with shift and invert."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy.linalg as la

from ..arrays import Array
from ..errors import InputError
from ..parallel.operators import BlockMap
from ..parallel.tall import Basis, times
from ..parallel.team import Team
from ..solvers.krylov_schur import Effort, largest_eigenvalues

EFFORT = Effort(tolerance=1e-12, restarts=40, columns=14, prefix="lqo_unstable_")
# Rounding spreads a repeated zero to both sides. So an eigenvalue is zero too if it is within this
# factor of one that is.
MIRRORED = 100.0
# An eigenvalue of the inverse under this fraction of the largest belongs to a pole at infinity.
INFINITE = 1e-15
# The most unstable states that can be kept.
MOST_STATES = 200


def too_many() -> InputError:
    return InputError(
        f"more than {MOST_STATES} states are not stable, which is too many to keep. Check the sign "
        "of A, and that the model has damping"
    )


class Cluster(NamedTuple):
    """Orthonormal V with A V = E V H, and the nearest eigenvalue that is left, if it was found."""

    V: Array
    H: Array
    next: complex | None


class Axis(NamedTuple):
    """The rule for which eigenvalues are not stable: Re λ ≥ −`margin`.

    Eigenvalues under `tiny` may be zeros. Given `known` eigenvalues, the rule instead takes those
    within `apart` of one of them.
    """

    margin: Callable[[Array], Array]
    tiny: float
    known: Array = np.zeros(0)
    apart: float = 0.0

    def reached(self, values: Array, found: Array) -> Array:
        if len(self.known):
            return np.abs(values[:, None] - self.known).min(axis=1) <= self.apart
        past = values.real >= -self.margin(values)
        sizes = np.abs(np.concatenate([found, values[past]]))
        reach = min(MIRRORED * sizes[sizes <= self.tiny].max(initial=0.0), self.tiny)
        return past | (np.abs(values) <= reach)


def cluster_near(team: Team, rows: int, inverse: BlockMap, shift: complex, axis: Axis) -> Cluster:
    """The modes that are nearer to `shift` than any stable one. Collective.

    `inverse` is (shift·E − A)⁻¹E. One run sees one copy of a repeated mode, so runs follow each
    other from new starts, each outside what was found.
    """
    V, found, size = Basis(team, rows), np.zeros(0, complex), int(team.sum(rows))

    def outside(X: Array) -> Array:
        for _ in range(2 * bool(V.count)):
            X = X - V.times(V.dot(X))
        return X

    def operator(X: Array) -> Array:
        """With a complex shift, the imaginary part has the same modes, near both mirror images."""
        Z = inverse(outside(X))
        return outside(Z.imag if shift.imag else Z)

    def rates(X: Array) -> Array:
        G = team.dot(X, inverse(X))
        return team.on_root(lambda: (shift * np.eye(len(G)) - np.linalg.inv(G)).real)

    following = None
    while following is None and V.count < size:
        X = _dominant(team, rows, operator, V.count)
        if not X.shape[1] or team.norm(operator(X[:, :1])) <= INFINITE / _nearest(found, shift):
            break
        H = rates(X)
        Q, values, following = team.on_root(lambda H=H, old=found: _leading(H, shift, axis, old))
        if len(values):
            V.absorb(times(X, Q))
            found, following = np.concatenate([found, values]), None
        if V.count > MOST_STATES:
            raise too_many()
    X = V.times(np.eye(V.count))
    return Cluster(X, rates(X) if V.count else np.zeros((0, 0)), following)


def _nearest(values: Array, shift: complex) -> float:
    distances = np.abs(
        (shift - values) * (np.conj(shift) - values) if shift.imag else shift - values
    )
    return float(distances.min(initial=np.inf) / (abs(shift.imag) or 1.0))


def _leading(
    H: Array, shift: complex, axis: Axis, found: Array
) -> tuple[Array, Array, complex | None]:
    """The Schur vectors and eigenvalues of H's nearest unstable modes, and the next eigenvalue."""
    values = la.eigvals(H)
    values = values[np.argsort([_nearest(np.array([value]), shift) for value in values])]
    wanted = np.logical_and.accumulate(axis.reached(values, found))
    _, Q, count = la.schur(H, sort=lambda x, y: wanted[np.argmin(np.abs(values - complex(x, y)))])
    return Q[:, :count], values[wanted], next(iter(values[~wanted]), None)


def _dominant(team: Team, rows: int, operator: BlockMap, seed: int) -> Array:
    """The Schur vectors of the largest eigenvalues, as far as they converge."""
    start = operator(team.random(rows, 1, seed=100 + seed))
    if not team.norm(start):
        return start[:, :0]
    values, X = largest_eigenvalues(team, rows, operator, 1, EFFORT, start[:, 0])
    # A far smaller eigenvalue has lost its digits to the first, and waits for another run.
    sizes = np.abs(values)
    return X[:, : int(np.sum(sizes > np.sqrt(EFFORT.tolerance) * sizes.max(initial=0.0)))]
