"""PETSc and MPI for the length of one command. They start when a command first needs them."""

from __future__ import annotations

import ctypes
import os
import signal
import sys
from argparse import Namespace
from collections.abc import Callable
from contextlib import suppress
from functools import cached_property
from typing import TYPE_CHECKING

from ..errors import InputError

if TYPE_CHECKING:
    from ..parallel.team import Team
    from ..systems.full import LQOSystem

# Where launchers put a process's rank.
RANK_VARIABLES = ("OMPI_COMM_WORLD_RANK", "PMIX_RANK", "PMI_RANK")
# PETSc reads these when it ends, so they are still unused before.
READ_AT_EXIT = ("log_", "options_", "memory_view", "malloc_", "objects_dump", "citations", "mpi_")


def launched_rank() -> int:
    """This process's rank, as far as it is known without starting MPI."""
    return int(next((os.environ[name] for name in RANK_VARIABLES if name in os.environ), 0))


class Session:
    def __init__(self, petsc_options: list[str]) -> None:
        self.petsc_options = petsc_options

    @cached_property
    def team(self) -> Team:
        """All ranks. The first use starts PETSc with the user's options."""
        with suppress(ImportError):  # parallel.petsc says what is missing
            import petsc4py
            from mpi4py import MPI  # noqa: F401  It must start MPI, so that it also ends it.

            try:
                petsc4py.init(["lqo-petsc", *self.petsc_options])
            except RuntimeError as error:
                words = " ".join(self.petsc_options)
                raise InputError(f"PETSc does not start with the options {words}") from error
        from ..parallel.team import Team

        signal.signal(signal.SIGINT, signal.SIG_DFL)
        return Team()

    @property
    def started(self) -> bool:
        return "team" in vars(self)

    @property
    def is_first(self) -> bool:
        """Whether this is the rank that prints."""
        return (self.team.rank if self.started else launched_rank()) == 0

    def check_outputs(self, arguments: Namespace, checks: dict[str, Callable[[str], None]]) -> None:
        """Refuse output paths now, rather than after the computation. `checks` is by argument."""
        paths = {name: path for name in checks if (path := vars(arguments)[name]) is not None}

        def check() -> None:
            taken = {os.path.realpath(arguments.model)}
            for name, path in paths.items():
                checks[name](path)
                if os.path.realpath(path) in taken:
                    raise InputError(f"cannot write {path}: it is the model, or another output")
                taken.add(os.path.realpath(path))

        self.team.on_root(check) if self.started else check()

    def wait_for_first(self) -> None:
        """A launcher ends all ranks when one fails, perhaps before the first has said why."""
        if self.started:
            self.team.comm.barrier()
        elif any(name in os.environ for name in RANK_VARIABLES):
            with suppress(ImportError):
                from mpi4py import MPI

                MPI.COMM_WORLD.barrier()

    def load(self, arguments: Namespace) -> LQOSystem:
        """The model that `add_model_arguments` describes."""
        team = self.team
        from ..io.load import load

        forms = [None if word == "none" else word for word in arguments.M or []]
        return load(
            arguments.model,
            M=forms[0] if len(forms) == 1 else forms or None,
            names=arguments.names,
            inputs=arguments.inputs,
            outputs=arguments.outputs,
            comm=team.comm,
        )

    def warn_of_unused_options(self) -> None:
        names = [word[1:] for word in self.petsc_options if word[:1] == "-" and word[1:2].isalpha()]
        if not self.started or not names:
            return
        watched = [name for name in names if not name.lower().startswith(READ_AT_EXIT)]
        unused = [f"-{name}" for name in watched if self.team.all(not _was_used(name))]
        if unused:
            self.team.warn(
                f"nothing used the PETSc option {', '.join(unused)}. The solver's options start "
                "with -lqo_, as in -lqo_pc_type"
            )


def _was_used(name: str) -> bool:
    petsc = sys.modules["petsc4py.PETSc"]
    if hasattr(petsc.Options, "used"):
        return bool(petsc.Options().used(name))
    # Older bindings lack the call, but their extension module links the library that has it.
    used = ctypes.c_int(0)
    ctypes.CDLL(petsc.__file__).PetscOptionsUsed(None, name.encode(), ctypes.byref(used))
    return bool(used.value)
