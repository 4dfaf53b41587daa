"""Run each case of a study on the first ranks of the MPI job that is already running."""

from __future__ import annotations

import gc
import logging
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

from ..errors import LQOError
from ..methods.reduction import reduce
from ..models import builtin
from ..parallel.petsc import MPI, PETSc
from ..parallel.team import Team
from .study import Row

# Idle ranks sleep this long between polls of the barrier.
NAP_SECONDS = 0.05


class Groups:
    """Sub-communicators of `team`. Everything is collective on all of its ranks."""

    def __init__(self, team: Team, counts: list[int]) -> None:
        self.team = team
        self._comms = {
            count: team.comm.Split(0 if team.rank < count else MPI.UNDEFINED) for count in counts
        }
        # The first call loads libraries, and would make the first row look slow. It also registers
        # the log stages on every rank, which -log_view needs.
        with suppress(LQOError), _logging_from(logging.ERROR):
            reduce(builtin("heat2d:30", team.comm), 2)

    def run(self, work: Callable[[Team], Row], ranks: int) -> Row:
        """Return the result of `work` on the first `ranks` ranks, while the other ranks sleep."""
        comm, row = self._comms[ranks], {}
        with self.team.guard():
            try:
                if comm:
                    with _logging_from(logging.WARNING):
                        row = work(Team(comm))
                    gc.collect()
                    if hasattr(PETSc, "garbage_cleanup"):
                        PETSc.garbage_cleanup(comm)
            finally:
                # A blocking barrier spins, and would take cores from the ranks that are timed.
                request = self.team.comm.Ibarrier()
                while not request.Test():
                    time.sleep(NAP_SECONDS)
        # A process has one peak for its whole life, so that of a single run is unknown.
        return {**self.team.broadcast(row), "peak_bytes": None}


@contextmanager
def _logging_from(level: int) -> Iterator[None]:
    log = logging.getLogger("lqo_petsc")
    before = log.level
    log.setLevel(level)
    try:
        yield
    finally:
        log.setLevel(before)
