"""Definiteness from signs and row sums alone, as in a network of conductances.

If S has no positive entry off its diagonal, xᵀS x is the power in a network whose row sums are
conductances to the ground. A node with a resistance R_i to the ground has x_i² ≤ R_i xᵀS x.
So no eigenvalue of D⁻¹S, with D its diagonal, lies under 1 / Σ D_i R_i.
"""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import dijkstra

from ..arrays import EPS, Array
from ..parallel import matrices
from ..parallel.operators import Operator
from ..solvers.definite import SINGULAR

# A row is tied to the ground, or to rows that are, by at least this fraction of its diagonal.
TIED = 1e-6
# The path to the ground may cross from rank to rank this many times.
MOST_CROSSINGS = 64


def definite_by_signs(K: Operator, sign: float = 1.0) -> bool:
    """Whether signs and row sums prove the symmetric sign·K definite beyond rounding.

    Collective.
    """
    team, diagonal = K.team, sign * np.asarray(K.diagonal())
    sums = sign * K(np.ones((len(diagonal), 1)))[:, 0]
    if not team.all((diagonal > 0) & (sums > -TIED * diagonal)):
        return False
    assert K.mat is not None
    team.check()
    rows, (low, high) = matrices.local_rows(K.mat), K.mat.getOwnershipRange()
    if not team.all(np.count_nonzero(sign * rows.data > 0) == len(diagonal)):
        return False
    rounding = EPS * np.diff(rows.indptr)
    deficit = team.max(np.max(rounding - sums / diagonal, initial=0.0))
    network = rows[:, low:high]
    del rows
    network.eliminate_zeros()
    with np.errstate(over="ignore"):
        network.data = 1 / np.abs(network.data)
    resistances, farthest, ties = np.full(len(diagonal), np.inf), 0.0, sums
    for _ in range(MOST_CROSSINGS):
        entries = np.flatnonzero(np.isinf(resistances) & (ties > TIED * diagonal))
        if team.all(len(entries) == 0):
            return False
        resistances = np.minimum(resistances, farthest + _through(network, entries, ties))
        reached = np.isfinite(resistances)
        if team.all(reached):
            return bool(team.sum(diagonal @ resistances) * (deficit + SINGULAR) < 1)
        farthest = team.max(resistances[reached].max(initial=0.0))
        ties = -sign * K(reached[:, None].astype(float))[:, 0]
    return False


def _through(network: sp.csr_matrix, entries: Array, ties: Array) -> Array | float:
    """An upper bound on the resistance from each of this rank's rows out through `entries`."""
    if not len(entries):
        return np.inf
    return dijkstra(network, indices=entries, min_only=True) + 1 / ties[entries].min()
