"""PETSc and MPI for the length of one command. They start when a command first needs them."""

from __future__ import annotations

import os
import signal
from argparse import Namespace
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from functools import cached_property
from itertools import pairwise
from typing import TYPE_CHECKING, Any

from ..atomic import resolved
from ..errors import InputError
from ..host.environment import check_current_folder
from ..host.launched import first_number, is_launched, launched_rank, launched_size

if TYPE_CHECKING:
    from ..parallel.team import Team
    from ..systems.full import LQOSystem

# PETSc reads these when it ends, so they are still unused before.
READ_AT_EXIT = ("log_", "options_", "memory_view", "malloc_", "objects_dump", "citations", "mpi_")


class Session:
    def __init__(self, petsc_options: list[str]) -> None:
        self.petsc_options = petsc_options
        self._is_stray = False

    @cached_property
    def team(self) -> Team:
        """All ranks. The first use starts PETSc with the user's options."""
        check_current_folder()
        for option, path in pairwise(self.petsc_options):
            # Only one rank opens the file, and PETSc leaves the others waiting if it cannot.
            if option in ("-options_file", "-options_file_yaml") and not os.path.isfile(path):
                raise InputError(f"cannot read {path}, given to {option}: there is no such file")
        with suppress(ImportError):  # parallel.petsc says what is missing
            import petsc4py

            try:
                if _start_mpi():  # whoever starts MPI also ends it, which must come after PETSc
                    petsc4py.init(["lqo-petsc", *self.petsc_options])
            except RuntimeError as error:
                words = " ".join(self.petsc_options)
                raise InputError(f"PETSc does not start with the options {words}") from error
        from ..parallel.team import Team

        # PETSc answers these with a crash report: SIGTERM under any MPI but Open MPI.
        signal.signal(signal.SIGTERM, signal.SIG_DFL)
        signal.signal(signal.SIGPIPE, signal.SIG_IGN)
        team, launched = Team(), launched_size() or 1
        if team.size == 1 < launched:
            # Each process would do the whole work, and write the same files.
            self._is_stray = True
            raise InputError(
                f"the launcher started {launched} processes that do not see each other: it belongs "
                "to another MPI than mpi4py does. `lqo-petsc doctor` names the right one"
            )
        tasks = first_number(("SLURM_STEP_NUM_TASKS",)) or 1
        if team.size == 1 < tasks and launched_size() is None:
            # No refusal, since a user may give each task a model of its own.
            team.warn(
                f"srun started {tasks} tasks that do not see each other, so each works alone. "
                "To join them, give srun the --mpi of this MPI: `srun --mpi=list` has the choices"
            )
        return team

    @property
    def started(self) -> bool:
        return "team" in vars(self)

    @property
    def is_first(self) -> bool:
        """Whether this is the rank that prints."""
        return self._is_stray or (self.team.rank if self.started else launched_rank()) == 0

    @contextmanager
    def guard(self) -> Iterator[None]:
        """`Team.guard`, for a block in which the team may or may not be started."""
        try:
            yield
        except Exception:
            if not self.started:
                raise
            with self.team.guard():
                raise
        if self.started:
            self.team.check()

    def check_outputs(
        self, arguments: Namespace, checks: Mapping[str, Callable[[str], None]]
    ) -> None:
        """Refuse output paths now, rather than after the computation. `checks` is by argument."""
        from .arguments import given_files  # it loads NumPy, which must follow the memory check

        paths = {name: path for name in checks if (path := vars(arguments)[name]) is not None}

        forms = given_files(arguments) if "B" in vars(arguments) else []

        def check() -> None:
            taken = {resolved(path) for path in (arguments.model, *forms)}
            for name, path in paths.items():
                checks[name](path)
                if resolved(path) in taken:
                    raise InputError(f"cannot write {path}: it is the model, or another output")
                taken.add(resolved(path))

        self.team.on_root(check) if self.started else check()

    def wait_for_first(self) -> None:
        """A launcher ends all ranks when one fails, perhaps before the first has said why."""
        if self.started:
            self.team.comm.barrier()
        elif is_launched() and (mpi := _start_mpi()):
            mpi.COMM_WORLD.barrier()

    def load(self, arguments: Namespace) -> LQOSystem:
        """The model that `add_model_arguments` describes."""
        team = self.team
        from ..io.load import load
        from .arguments import model_keywords

        return load(arguments.model, **model_keywords(arguments), comm=team.comm)

    def warn_of_unused_options(self) -> None:
        if not self.started:
            return
        from ..parallel.petsc import PETSc
        from ..parallel.unbound import option_was_used

        # The database also has those of PETSC_OPTIONS and of an options file.
        names = [
            name for name in PETSc.Options().getAll() if not name.lower().startswith(READ_AT_EXIT)
        ]
        idle = self.team.gather({name for name in names if not option_was_used(name)})
        unused = [f"-{name}" for name in sorted(set.intersection(*idle))]
        if unused:
            self.team.warn(
                f"nothing used the PETSc option {', '.join(unused)}. The solver's options start "
                "with -lqo_, as in -lqo_pc_type"
            )


def _start_mpi() -> Any:
    """mpi4py's MPI, or None if that or its MPI library is missing."""
    try:
        from mpi4py import MPI
    except (ImportError, RuntimeError):
        return None
    return MPI
