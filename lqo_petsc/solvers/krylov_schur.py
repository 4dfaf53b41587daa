"""The largest eigenvalues of an operator, by SLEPc's Krylov–Schur method."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..parallel.operators import BlockMap, raise_stored_failure, shell
from ..parallel.petsc import SLEPc
from ..parallel.tall import to_vec
from ..parallel.team import Team


class Effort(NamedTuple):
    """How hard to try.

    Attributes:
        tolerance: The relative residual of an eigenvector.
        restarts: The most restarts.
        columns: The size of the basis, or None for SLEPc's choice.
        prefix: The prefix of the user's PETSc options for this search, if it takes any.
    """

    tolerance: float
    restarts: int
    columns: int | None = None
    prefix: str | None = None


def largest_eigenvalues(
    team: Team,
    rows: int,
    operator: BlockMap,
    count: int,
    effort: Effort,
    start: Array | None = None,
) -> tuple[Array, Array]:
    """Those that have converged, from the largest, and this rank's rows of their Schur vectors.

    There may be fewer than `count`, or more. Collective.
    """
    with team.scope() as keep:
        matrix = keep(shell(team, rows, operator))
        n, solver = matrix.getSize()[0], keep(SLEPc.EPS().create(team.comm))
        solver.setOperators(matrix)
        solver.setProblemType(SLEPc.EPS.ProblemType.NHEP)
        solver.setDimensions(min(count, n), effort.columns and min(effort.columns, n))
        solver.setTolerances(effort.tolerance, effort.restarts)
        if start is not None:
            solver.setInitialSpace([keep(to_vec(team, start))])
        if effort.prefix is not None:
            solver.setOptionsPrefix(effort.prefix)
            solver.setFromOptions()
        try:
            solver.solve()
        finally:
            raise_stored_failure(matrix)
        found = solver.getConverged()
        vectors = [keep(vector) for vector in solver.getInvariantSubspace()] if found else []
        values = np.array([solver.getEigenvalue(i) for i in range(found)], dtype=complex)
        return values, np.array([vector.array_r for vector in vectors]).reshape(found, rows).T
