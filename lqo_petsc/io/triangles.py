"""Symmetric matrices of which a file holds one triangle, without saying so."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from ..parallel import matrices
from ..parallel.operators import Operator
from ..parallel.petsc import PETSc
from ..parallel.team import Team
from .distribute import Keep

# Each rank looks at this many rows first. For most full matrices these already show both triangles.
_FIRST_ROWS = 64


def _sides(team: Team, mat: PETSc.Mat) -> list[bool]:
    """Whether there are entries below the diagonal, and whether above."""
    team.check()
    low, high = mat.getOwnershipRange()
    found = np.zeros(2)
    for row in range(low, min(high, low + _FIRST_ROWS)):
        columns, values = mat.getRow(row)
        found += [values[columns < row].any(), values[columns > row].any()]
    if not team.max(found).all():
        rows = matrices.local_rows(mat).tocoo()
        distances = (rows.col - rows.row - low)[rows.data != 0]
        found += [np.any(distances < 0), np.any(distances > 0)]
    return (team.max(found) > 0).tolist()


def _mirrored(team: Team, mat: PETSc.Mat) -> PETSc.Mat:
    team.check()
    rows, low = matrices.local_rows(mat), mat.getOwnershipRange()[0]
    image = matrices.transposed_rows(team, rows, matrices.bounds_of(team, rows.shape[0])).tocoo()
    image.data[image.col == image.row + low] = 0
    return matrices.from_local_rows(team, rows + sp.csr_matrix(image))


def completed(
    team: Team, keep: Keep, mats: dict[str, PETSc.Mat], source: str, symmetric: bool
) -> dict[str, PETSc.Mat]:
    """Mirror each triangular matrix if `symmetric` is set, and else warn of it. Collective."""
    sides = {name: sum(_sides(team, mat)) for name, mat in mats.items()}
    halves = [name for name in mats if sides[name] == 1]
    if not symmetric:
        if halves:
            team.warn(
                f"{source}: {', '.join(halves)} {'have' if halves[1:] else 'has'} entries on one "
                "side of the diagonal only. If that is half of a symmetric matrix, add "
                "--symmetric (in Python, symmetric=True)"
            )
        return mats
    for name, mat in mats.items():
        if sides[name] == 2 and not Operator(team, mat, name).symmetric:
            team.warn(f"{source}: {name} has both triangles and is not symmetric: it stays so")
    return mats | {name: keep(_mirrored(team, mats[name])) for name in halves}
