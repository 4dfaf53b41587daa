"""This interpreter's MPI library, the launcher that belongs to it, and that launcher's settings.

Nothing here starts MPI. A launcher of another MPI makes jobs of one rank each, or crashes them.
"""

from __future__ import annotations

import os
import re
import shlex
import shutil
import subprocess
import sys
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from pathlib import Path

from ..errors import InputError

# The name of Open MPI's family of libraries and launchers.
OPEN_MPI = "Open MPI"
# The name of the family of MPICH and its descendants.
MPICH = "MPICH"
# How libraries and launchers describe themselves. MPICH's descendants share its launcher, Hydra.
FAMILIES = {OPEN_MPI: "Open MPI|OpenRTE|open-mpi", MPICH: r"MPICH|HYDRA|MVAPICH|Intel\(R\) MPI"}
# Debian gives the plain names to the default MPI, and a suffixed name to each installed MPI.
LAUNCHER_NAMES = ("mpiexec", "mpirun", "mpiexec.openmpi", "mpiexec.mpich")
# How long a program may take to tell its version, perhaps from a cold network file system.
ANSWER_SECONDS = 60

# Prints the MPI library's version, and on a second line the file that the dynamic linker loaded.
_ASK_LIBRARY = """
import sys
sys.path[:] = filter(None, sys.path)
import ctypes, mpi4py, os
mpi4py.rc.initialize = False
from mpi4py import MPI
print(MPI.Get_library_version().strip("\\0").splitlines()[0], flush=True)
found = (ctypes.c_char_p * 4)()
if ctypes.CDLL(None).dladdr(ctypes.CDLL(MPI.__file__).MPI_Init, found):
    os.write(1, found[0])
"""


@dataclass(frozen=True)
class Library:
    """An MPI library. A field is empty, or None, where that could not be found out."""

    version: str
    path: str
    family: str | None


@dataclass(frozen=True)
class LaunchCommand:
    """A launcher with the user's options for it."""

    words: tuple[str, ...]
    family: str | None

    def belongs_to(self, library: Library) -> bool | None:
        """Whether launcher and library are of one MPI family. None if unknown, as for srun."""
        return self.family == library.family if self.family and library.family else None

    def mismatch(self, library: Library) -> str | None:
        if self.belongs_to(library) is not False:
            return None
        return (
            f"{self.words[0]} is {self.family}'s launcher, "
            f"but {sys.executable} uses {library.family}"
        )


@cache
def mpi_library() -> Library:
    """Identify the MPI library that mpi4py loads.

    A subprocess does the import, since importing mpi4py settles who initializes and finalizes MPI.
    """
    version, _, path = _answer(sys.executable, "-c", _ASK_LIBRARY)[0].partition("\n")
    real = path and os.path.realpath(path)
    return Library(" ".join(version.split(",")[0].split()), real, _family(version))


def find_launcher(library: Library, command: str | None = None) -> LaunchCommand:
    """The user's `command`, or else the first launcher that may belong to `library`."""
    if command:
        return _identified(_split(command))
    refused = []
    for path in _installed_launchers(library):
        launcher = _identified([path])
        if launcher.belongs_to(library) is not False:
            return launcher
        refused.append(launcher)
    cause = refused[0].mismatch(library) if refused else "there is no mpiexec"
    raise InputError(f"{cause}: activate the environment, load its MPI module, or set MPIEXEC")


def _installed_launchers(library: Library) -> Iterator[str]:
    """Yield launchers beside the interpreter (conda, MPI wheels), the library, then on PATH."""
    folders = [os.path.dirname(sys.executable)]
    if library.path:
        folders.append(str(Path(library.path).parent.parent / "bin"))
    for folder in dict.fromkeys([*folders, *os.get_exec_path()]):
        for name in LAUNCHER_NAMES:
            if folder and (path := shutil.which(name, path=folder)):
                yield path


def _split(command: str) -> list[str]:
    try:
        words = [command] if os.path.isfile(command) else shlex.split(command)
    except ValueError as error:
        raise InputError(f"cannot read the launcher {command!r}: {error}") from error
    if not words or not shutil.which(words[0]):
        raise InputError(f"there is no launcher {(words or [command])[0]!r}")
    return words


def _identified(words: list[str]) -> LaunchCommand:
    return LaunchCommand(tuple(words), _family("".join(_answer(words[0], "--version"))))


def _family(text: str) -> str | None:
    return next((name for name, marks in FAMILIES.items() if re.search(marks, text)), None)


def _answer(*command: str) -> tuple[str, str]:
    """The standard output and error of a program, which are empty if it does not run."""
    try:
        done = subprocess.run(
            command, stdin=subprocess.DEVNULL, capture_output=True, timeout=ANSWER_SECONDS
        )
    except (OSError, subprocess.TimeoutExpired):
        return "", ""
    return os.fsdecode(done.stdout), os.fsdecode(done.stderr)
