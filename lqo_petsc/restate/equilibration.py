"""Factors on the rows and columns of a sparse matrix that undo their units."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..arrays import Array
from ..parallel import matrices
from ..parallel.operators import Operator
from ..parallel.team import Team

# The number of scaling iterations.
SWEEPS = 12


def equilibrating(team: Team, rows: Any) -> tuple[Array, Array] | None:
    """Powers of two that bring the sums of |entries| in each row and column near one. Collective.

    None if a row or a column is empty.
    """
    with team.scope() as keep:
        sizes = Operator(team, keep(matrices.from_local_rows(team, abs(rows))))
        left = right = np.ones((rows.shape[0], 1))
        if not team.all((sizes(right) > 0) & (sizes(left, transpose=True) > 0)):
            return None
        for _ in range(SWEEPS):  # half steps on both sides at once, which keep a symmetry
            left, right = np.sqrt(left / sizes(right)), np.sqrt(right / sizes(left, True))
    return 2.0 ** np.rint(np.log2(left[:, 0])), 2.0 ** np.rint(np.log2(right[:, 0]))
