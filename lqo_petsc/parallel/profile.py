"""Times and counts of the phases of a reduction, mirrored in PETSc's -log_view."""

from __future__ import annotations

import time
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

from ..host.progress import phase_watchers
from .petsc import PETSc

PHASES = ("check", "factor", "solve", "orthogonalize", "project", "estimate", "optimize")


@cache
def _log_objects() -> dict[str, tuple[Any, Any]]:
    """Registered together, since -log_view needs the same order on every rank."""
    return {
        name: (PETSc.Log.Stage(f"LQO {name}"), PETSc.Log.Event(f"LQO{name.capitalize()}"))
        for name in PHASES
    }


# The phases that this process is in, of any profile, with the innermost last.
_entered = [""]


def _announce() -> None:
    for watcher in phase_watchers:
        watcher(_entered[-1])


class Profile:
    """Seconds and calls by phase. A nested phase's time is not counted in the outer one."""

    def __init__(self) -> None:
        self.seconds = dict.fromkeys(PHASES, 0.0)
        self.calls = dict.fromkeys(PHASES, 0)
        self.krylov_iterations = 0
        self._inner_seconds = [0.0]

    def since(self, earlier: Profile) -> dict[str, dict[str, float]]:
        """The seconds and calls of each phase since a copy was taken."""
        return {
            name: {
                "seconds": self.seconds[name] - earlier.seconds[name],
                "calls": self.calls[name] - earlier.calls[name],
            }
            for name in PHASES
        }

    @contextmanager
    def phase(self, name: str, calls: int = 1) -> Iterator[None]:
        """Time the block as the phase `name`. `calls` counts its tasks that run side by side."""
        stage, event = _log_objects()[name]
        self._inner_seconds.append(0.0)
        start = time.perf_counter()
        stage.push()
        event.begin()
        _entered.append(name)
        try:
            _announce()
            yield
        finally:
            _entered.pop()
            event.end()
            stage.pop()
            elapsed = time.perf_counter() - start
            self.seconds[name] += elapsed - self._inner_seconds.pop()
            self._inner_seconds[-1] += elapsed
            self.calls[name] += calls
            _announce()
