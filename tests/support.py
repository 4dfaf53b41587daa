"""Launching the product as a user does."""

import os
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent


def launch(*arguments, ranks=1, timeout=120, cwd=None, env=None):
    """Run a command of lqo-petsc, or a script, through run_mpi.sh."""
    command = [ROOT / "run_mpi.sh", "-n", ranks, *arguments]
    # os.environ lacks what MPI_Init added to this process, which would confuse a new launcher.
    environment = {**os.environ, "PYTHON": sys.executable, **(env or {})}
    with subprocess.Popen(
        [str(word) for word in command],
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        cwd=cwd,
        env=environment,
    ) as process:
        try:
            out, err = process.communicate(timeout=timeout)
        except subprocess.TimeoutExpired:
            process.terminate()  # unlike SIGKILL, this lets the launcher end its ranks
            raise
    return subprocess.CompletedProcess(command, process.returncode, out, err)
