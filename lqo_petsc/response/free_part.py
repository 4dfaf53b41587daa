"""A model without the held unknowns that were left in its matrices."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from ..restate.held import without_held
from ..restate.restatement import Restatement
from ..systems.full import LQOSystem
from ..systems.pencil import Pencil


def free_part(system: LQOSystem, keep: Callable[[Any], Any]) -> tuple[Restatement, Pencil]:
    """The restatement and its pencil, which are passed to `keep`. Collective.

    Those unknowns are zero at all times and frequencies, but their diagonal entries can make
    sE − A singular or indefinite.
    """
    whole = keep(Pencil(system))
    free = keep(without_held(system) or Restatement(system))
    for note in free.notes:
        system.team.tell(note)
    return free, keep(free.pencil(whole))
