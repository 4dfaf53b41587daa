"""Each run as an MPI job of its own. This process starts no MPI, and no shell is involved."""

from __future__ import annotations

import json
import os
import re
import signal
import subprocess
import sys
from contextlib import suppress

from ..atomic import ending_children_on_signals
from ..errors import ComputationError, InputError
from ..host.launch import prepare_launch
from ..host.mpi import find_launcher, mpi_library
from .study import Row

ERROR_MARK = "lqo-petsc: error: "
# Launchers act on these words wherever they stand.
LAUNCHER_WORDS = {":", "-mca", "-gmca", "-am", "-tune"}
# Variables that a launcher sets for its ranks. A nested launcher would mistake them for its own.
JOB_VARIABLE = re.compile(
    r"PMIX?_|HYD[IR]|OMPI_(?!MCA_|ALLOW_)|OMPI_MCA_(ess|orte_|pmix|initial_wdir|mpi_oversub)"
)


class Launcher:
    """Starts reductions as separate MPI jobs.

    `command` is a launcher with its options. The default is $MPIEXEC, or else the launcher of
    mpi4py's MPI. `nested` says that this process was itself started by a launcher.
    """

    def __init__(self, command: str | None = None, nested: bool = False) -> None:
        self._launcher = find_launcher(mpi_library(), command or os.environ.get("MPIEXEC"))
        self._name = self._launcher.words[0]
        self._inherited = {
            name: value
            for name, value in os.environ.items()
            if not (nested and JOB_VARIABLE.match(name))
        }
        self._shown: set[str] = set()

    def reduce(self, arguments: list[str], ranks: int, seconds: float | None = None) -> Row:
        """What `lqo-petsc reduce ARGUMENTS --json` prints on that many ranks, within `seconds`."""
        if taken := LAUNCHER_WORDS.intersection(arguments):
            raise InputError(f"a launcher would take the argument {min(taken)!r} for its own")
        program = [sys.executable, "-m", "lqo_petsc", "reduce", "--json", "--quiet", *arguments]
        # The safe path keeps whatever the current folder holds from being imported.
        words, variables = prepare_launch(
            self._launcher, ranks, self._inherited, PYTHONSAFEPATH="1"
        )
        try:
            done = _call([*words, *program], variables, seconds)
        except subprocess.TimeoutExpired:
            raise ComputationError(f"{self._name} gave no result in {seconds:g} s") from None
        if done.returncode:
            raise self._failure(done)
        if done.stderr not in self._shown:  # warnings, and what PETSc was asked to view
            self._shown.add(done.stderr)
            print(done.stderr, end="", file=sys.stderr, flush=True)
        for line in done.stdout.splitlines():
            with suppress(ValueError, KeyError):  # a launcher may add lines and labels
                found = json.loads(line[line.index("{") :])
                if found["ranks"] == ranks:
                    return found
                raise ComputationError(
                    f"{self._name} made a job of {found['ranks']} instead of {ranks} ranks: "
                    "it may belong to another MPI than mpi4py does"
                )
        raise ComputationError(f"{self._name} ended without a result")

    def _failure(self, done: subprocess.CompletedProcess[str]) -> Exception:
        status = done.returncode
        mismatch = self._launcher.mismatch(mpi_library())
        lines = [line.strip() for line in done.stderr.splitlines() if line.strip("- \t")]
        for line in lines:
            if ERROR_MARK in line:
                kind = InputError if status == 2 else ComputationError
                return kind(line.partition(ERROR_MARK)[2])
        if status in (-signal.SIGKILL, 128 + signal.SIGKILL):
            return ComputationError("the run was killed by SIGKILL, perhaps for lack of memory")
        said = " ".join([f"{mismatch}.", *lines] if mismatch else lines)
        said = said if len(said) < 600 else f"{said[:300]} … {said[-300:]}"
        return ComputationError(
            f"{self._name} ended with status {status}: {said or 'it gave no reason'}"
        )


def _call(
    command: list[str], environment: dict[str, str], seconds: float | None
) -> subprocess.CompletedProcess[str]:
    try:
        process = subprocess.Popen(
            command,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            env=environment,
            text=True,
            errors="replace",
        )
    except OSError as error:
        raise InputError(f"cannot start {command[0]}: {error.strerror}") from error
    with process, ending_children_on_signals():
        try:
            out, err = process.communicate(timeout=seconds)
        except BaseException:
            process.terminate()  # unlike SIGKILL, this lets the launcher end its ranks
            process.communicate()
            raise
    return subprocess.CompletedProcess(command, process.returncode, out, err)
