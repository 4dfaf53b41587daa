"""Each run as an MPI job of its own. This process starts no MPI, and no shell is involved."""

from __future__ import annotations

import json
import os
import re
import shlex
import shutil
import signal
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

from ..atomic import exit_on_signals
from ..errors import ComputationError, InputError
from .study import Row

ERROR_MARK = "lqo-petsc: error: "
# Launchers act on these words wherever they stand.
LAUNCHER_WORDS = {":", "-mca", "-gmca", "-am", "-tune"}
# What a launcher tells its ranks. A second launcher would take it for its own.
JOB_VARIABLE = re.compile(
    r"PMIX?_|HYD[IR]|OMPI_(?!MCA_|ALLOW_)|OMPI_MCA_(ess|orte_|pmix|initial_wdir|mpi_oversub)"
)
# The same defaults as run_mpi.sh has. Version 4 reads OMPI_MCA_*, and version 5 PRTE_MCA_*.
OPEN_MPI = {
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
    "OMPI_MCA_hwloc_base_binding_policy": "none",
    "PRTE_MCA_hwloc_default_binding_policy": "none",
}
BLAS_THREADS = ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "BLIS_NUM_THREADS")


class Launcher:
    """`command` is a launcher with its options. By default it is $MPIEXEC, or else mpiexec.

    `nested` says that this process was itself started by a launcher.
    """

    def __init__(self, command: str | None = None, nested: bool = False) -> None:
        self.words = _find(command or os.environ.get("MPIEXEC"))
        inherited = {k: v for k, v in os.environ.items() if not (nested and JOB_VARIABLE.match(k))}
        own = _rank_variables()
        self.environment = {**inherited, **own}
        self._shown: set[str] = set()
        version = self._call([self.words[0], "--version"])
        if re.search("Open MPI|OpenRTE|open-mpi", version.stdout + version.stderr):
            self.environment = {**OPEN_MPI, **self.environment}
            self.words += [word for name in own for word in ("-x", name)]  # for other hosts

    def reduce(self, arguments: list[str], ranks: int) -> Row:
        """What `lqo-petsc reduce ARGUMENTS --json` prints on that many ranks."""
        if taken := LAUNCHER_WORDS.intersection(arguments):
            raise InputError(f"a launcher would take the argument {min(taken)!r} for its own")
        program = [sys.executable, "-m", "lqo_petsc", "reduce", "--json", "--quiet", *arguments]
        done = self._call([*self.words, "-n", str(ranks), *program])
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
                    f"{self.words[0]} made a job of {found['ranks']} instead of {ranks} ranks: "
                    "it may belong to another MPI than mpi4py does"
                )
        raise ComputationError(f"{self.words[0]} ended without a result")

    def _call(self, command: list[str]) -> subprocess.CompletedProcess[str]:
        try:
            process = subprocess.Popen(
                command,
                stdin=subprocess.DEVNULL,
                stdout=subprocess.PIPE,
                stderr=subprocess.PIPE,
                env=self.environment,
                text=True,
                errors="replace",
            )
        except OSError as error:
            raise InputError(f"cannot start {command[0]}: {error.strerror}") from error
        with process, exit_on_signals():
            try:
                out, err = process.communicate()
            except BaseException:
                process.terminate()  # unlike SIGKILL, this lets the launcher end its ranks
                process.communicate()
                raise
        return subprocess.CompletedProcess(command, process.returncode, out, err)

    def _failure(self, done: subprocess.CompletedProcess[str]) -> Exception:
        status = done.returncode
        lines = [line.strip() for line in done.stderr.splitlines() if line.strip("- \t")]
        for line in lines:
            if ERROR_MARK in line:
                kind = InputError if status == 2 else ComputationError
                return kind(line.partition(ERROR_MARK)[2])
        if status in (-signal.SIGKILL, 128 + signal.SIGKILL):
            return ComputationError("the run was killed by SIGKILL, perhaps for lack of memory")
        said = " ".join(lines)
        said = said if len(said) < 600 else f"{said[:300]} … {said[-300:]}"
        return ComputationError(
            f"{self.words[0]} ended with status {status}: {said or 'it gave no reason'}"
        )


def _find(command: str | None) -> list[str]:
    if not command:
        # A launcher beside the interpreter (conda, an MPI wheel) belongs to the MPI that it loads.
        path = os.pathsep.join([os.path.dirname(sys.executable), *os.get_exec_path()])
        found = shutil.which("mpiexec", path=path) or shutil.which("mpirun", path=path)
        if not found:
            raise InputError("there is no mpiexec: load an MPI module, or give --launcher")
        return [found]
    try:
        words = [command] if os.path.isfile(command) else shlex.split(command)
    except ValueError as error:
        raise InputError(f"cannot read the launcher {command!r}: {error}") from error
    if not words or not shutil.which(words[0]):
        raise InputError(f"there is no launcher {(words or [command])[0]!r}")
    return words


def _rank_variables() -> dict[str, str]:
    """One thread for each rank, and this copy of the package whatever the current folder holds."""
    threads = os.environ.get("OMP_NUM_THREADS") or "1"
    variables = {name: os.environ.get(name) or threads.split(",")[0] for name in BLAS_THREADS}
    root = Path(__file__).resolve().parents[2]
    # On PYTHONPATH, a folder of installed packages would come before the standard library.
    paths = [] if root.name in ("site-packages", "dist-packages") else [str(root)]
    if path := os.pathsep.join(filter(None, [*paths, os.environ.get("PYTHONPATH")])):
        variables["PYTHONPATH"] = path
    return {**variables, "OMP_NUM_THREADS": threads, "PYTHONSAFEPATH": "1"}
