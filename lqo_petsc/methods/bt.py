"""Balanced truncation."""

from __future__ import annotations

from dataclasses import dataclass

from .method import Outcome, Task


@dataclass(frozen=True)
class BalancedTruncation:
    """The method of Benner, Goyal and Pontes Duff, applied to the surrogate."""

    def run(self, task: Task) -> Outcome:
        surrogate = task.surrogate
        V = task.on_root(lambda _: surrogate._balancing().basis(task.order))
        rom = task.on_root(lambda _: surrogate._model.project(V))
        return Outcome(rom, task.lifted(V))
