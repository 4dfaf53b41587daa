"""The options and environment with which a launcher starts our ranks. The user's own values win."""

from __future__ import annotations

import os
import re
from collections.abc import Mapping
from itertools import accumulate
from pathlib import Path

from .cores import usable_cores
from .mpi import MPICH, OPEN_MPI, LaunchCommand

# Version 4 reads OMPI_MCA_*, and version 5 PRTE_MCA_*. MPICH behaves this way by default.
OPEN_MPI_DEFAULTS = {
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
    # Every launch would otherwise pin its first rank to the first core.
    "OMPI_MCA_hwloc_base_binding_policy": "none",
    "PRTE_MCA_hwloc_default_binding_policy": "none",
}
# Make idle ranks yield. A waiting rank otherwise spins, and takes a shared core from the rank that
# it waits for.
YIELDING = {
    OPEN_MPI: {"OMPI_MCA_mpi_yield_when_idle": "1"},
    MPICH: {"MPIR_CVAR_CH4_PROGRESS_THROTTLE": "1"},
}
# With one of these, a launcher spreads the ranks over the machines that a scheduler allotted.
ALLOCATIONS = ("SLURM_JOB_ID", "PBS_JOBID", "LSB_JOBID", "PE_HOSTFILE")
# With one of these options of srun, the user places the ranks.
SRUN_PLACEMENT = ("-N", "--nodes", "-w", "--nodelist", "--ntasks-per-node", "-m", "--distribution")
BLAS_THREADS = (
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "BLIS_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
)


def prepare_launch(
    launcher: LaunchCommand, ranks: int, inherited: Mapping[str, str], **extra: str
) -> tuple[list[str], dict[str, str]]:
    """Return the launcher's command line and environment. Each rank also gets `extra`."""
    shared = {**_threads(inherited), **_python_path(inherited), **extra}
    words, defaults = list(launcher.words), {}
    if launcher.family == OPEN_MPI:
        defaults.update(OPEN_MPI_DEFAULTS)
        words += [word for name in shared for word in ("-x", name)]  # for ranks on other hosts
    if Path(words[0]).name == "srun":
        words += _fewest_nodes(words, ranks, inherited)
    is_local = len(launcher.words) == 1 and not any(map(inherited.get, ALLOCATIONS))
    if launcher.family and is_local and ranks > (usable_cores() or ranks):
        defaults.update(YIELDING[launcher.family])
    return [*words, "-n", str(ranks)], {**defaults, **inherited, **shared}


def _fewest_nodes(words: list[str], ranks: int, inherited: Mapping[str, str]) -> list[str]:
    """Return the --nodes option that packs the ranks: srun would use all nodes of the job."""
    if any(word.startswith(SRUN_PLACEMENT) for word in words[1:]):
        return []
    # As in "32(x3),16": three nodes with 32 tasks, and one with 16.
    groups = re.findall(r"(\d+)(?:\(x(\d+)\))?", inherited.get("SLURM_TASKS_PER_NODE", ""))
    tasks = [int(count) for count, nodes in groups for _ in range(int(nodes or 1))]
    enough = (nodes for nodes, total in enumerate(accumulate(tasks), 1) if total >= ranks)
    return [f"--nodes={nodes}"] if (nodes := next(enough, None)) else []


def _threads(inherited: Mapping[str, str]) -> dict[str, str]:
    threads = inherited.get("OMP_NUM_THREADS") or "1"
    blas = {name: inherited.get(name) or threads.split(",")[0] for name in BLAS_THREADS}
    return {**blas, "OMP_NUM_THREADS": threads}


def _python_path(inherited: Mapping[str, str]) -> dict[str, str]:
    """Return the PYTHONPATH with which the ranks import this copy of the package."""
    root = Path(__file__).resolve().parents[2]
    # On PYTHONPATH, a folder of installed packages would come before the standard library.
    paths = [] if root.name in ("site-packages", "dist-packages") else [str(root)]
    path = os.pathsep.join(filter(None, [*paths, inherited.get("PYTHONPATH")]))
    return {"PYTHONPATH": path} if path else {}
