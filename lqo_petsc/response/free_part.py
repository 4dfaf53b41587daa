"""Removal of the held (constrained) unknowns that were left in a model's matrices."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from ..restate.held import without_held
from ..restate.restatement import Restatement
from ..systems.full import LQOSystem
from ..systems.pencil import Pencil


def free_part(system: LQOSystem, keep: Callable[[Any], Any]) -> tuple[Restatement, Pencil]:
    """Return the model without its held unknowns, and that model's pencil. Collective.

    Both are passed to `keep`. Held unknowns are zero at all times and frequencies, but their
    diagonal entries can make sE − A singular or indefinite.
    """
    whole = keep(Pencil(system))
    free = keep(without_held(system) or Restatement(system))
    for note in free.notes:
        system.team.tell(note)
    return free, keep(free.pencil(whole))
