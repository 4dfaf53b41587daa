"""A team, split into groups of consecutive ranks that work on their own."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from ..arrays import Array
from .matrices import even_bounds
from .petsc import MPI
from .team import Team


class Split:
    """`count` groups of `size` ranks. Making and destroying it are collective.

    The groups are numbered round-robin over the nodes, by the `seats` of `Room`, so that the first
    few groups do not share one node's memory. A rank outside all groups has the `index` None.
    """

    def __init__(self, team: Team, size: int, count: int, seats: list[int]) -> None:
        self.team, self.shape = team, (size, count)
        firsts = range(0, team.size - size + 1, size)
        self._firsts = sorted(firsts, key=seats.__getitem__)[:count]
        first = team.rank - team.rank % size
        self.index = self._firsts.index(first) if first in self._firsts else None
        team.check()
        self._comm = MPI.COMM_SELF if size == 1 else team.comm.Split(first, team.rank)
        self.own = Team(self._comm)

    def __str__(self) -> str:
        size, count = self.shape
        return f"{count} group{'s' * (count > 1)} of {size} rank{'s' * (size > 1)}"

    def bounds(self, index: int, n: int) -> Array:
        """Return the team's row split (first rows, and n) when group `index` holds all n rows."""
        size, first = self.shape[0], self._firsts[index]
        return np.pad(even_bounds(n, size), (first, self.team.size - first - size), mode="edge")

    @contextmanager
    def apart(self) -> Iterator[None]:
        """Guard work on `own`: a failure is raised in its group, and then in the whole team."""
        with self.team.guard(), self.own.guard():
            yield

    def destroy(self) -> None:
        self.own.destroy()
        if self._comm != MPI.COMM_SELF:
            self._comm.Free()
