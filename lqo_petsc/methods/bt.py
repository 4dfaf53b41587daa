"""Balanced truncation."""

from __future__ import annotations

from dataclasses import dataclass

from ..arrays import Array
from ..dense.realization import Realization
from .method import Monitor, Outcome, Task


@dataclass(frozen=True)
class BalancedTruncation:
    """The method of Benner, Goyal and Pontes Duff, applied to the surrogate."""

    def run(self, task: Task) -> Outcome:
        surrogate = task.surrogate

        def truncate(_: Monitor) -> tuple[Realization, Array]:
            V = surrogate._balancing().basis(task.order)
            return surrogate._model.project(V), V

        rom, V = task.on_root(truncate)
        return Outcome(rom, task.lifted(V))
