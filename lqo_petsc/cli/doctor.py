"""Show what is installed and whether it works, for a bug report."""

from __future__ import annotations

import logging
import os
import platform
import shutil
import sys
from argparse import ArgumentParser, Namespace
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from importlib import metadata
from typing import Any

from ..errors import ComputationError
from ..host.cores import usable_cores
from ..host.launched import is_launched
from ..host.memory import memory_limits
from ..host.mpi import find_launcher, mpi_library
from ..scaling.launcher import Launcher
from ..version import __version__
from .report import Report, table
from .session import Session

PACKAGES = ("numpy", "scipy", "h5py", "threadpoolctl", "tqdm", "mpi4py", "petsc4py", "slepc4py")
# Variables that change which PETSc runs, or how.
SETTINGS = ("PETSC_DIR", "PETSC_ARCH", "SLEPC_DIR", "PETSC_OPTIONS", "MPIEXEC", "OMP_NUM_THREADS")
# The model of the trial reduction. It is just large enough to need sparse factorizations.
TRIAL_MODEL = "heat2d:30"
# The order to which the trial reduces it.
TRIAL_ORDER = 4
# Time limit for the trial on two ranks: a launcher that cannot reach its ranks may wait for ever.
LAUNCH_SECONDS = 120

Facts = dict[str, Any]


def add_arguments(parser: ArgumentParser) -> None:
    """The command has only the flags that all commands have."""


def run(arguments: Namespace, session: Session) -> Report:
    logging.getLogger("lqo_petsc").setLevel(logging.WARNING)
    facts: Facts = {**_host(), "launcher": None, "petsc": None, "reductions": [], "problems": []}
    # Within a job, the launcher has shown what it can do, and another cannot be started.
    in_job = is_launched()
    if not in_job:
        with _noting(facts):
            facts["launcher"] = _launcher()
    with _noting(facts):
        facts["petsc"] = _petsc(session)
        facts["reductions"].append(_reduce_here(session))
    if facts["launcher"] and facts["petsc"]:
        with _noting(facts):
            words = [TRIAL_MODEL, "--order", str(TRIAL_ORDER), *session.petsc_options]
            facts["reductions"].append(_outcome(Launcher().reduce(words, 2, LAUNCH_SECONDS)))
    return Report(facts, _text(facts, in_job), status=1 if facts["problems"] else 0)


@contextmanager
def _noting(facts: Facts) -> Iterator[None]:
    """Record an exception as a problem and go on, so that the other checks still report."""
    try:
        yield
    except Exception as failure:
        facts["problems"].append(str(failure) or type(failure).__name__)


def _host() -> Facts:
    library = mpi_library()
    system = platform.platform()
    with suppress(OSError):
        system = f"{platform.freedesktop_os_release()['PRETTY_NAME']}, {platform.machine()}"
    return {
        "version": __version__,
        "python": {"version": platform.python_version(), "path": sys.executable},
        "system": system,
        "cores": usable_cores(),
        "memory_limits": memory_limits(),
        "packages": {name: _version(name) for name in PACKAGES},
        "settings": {name: os.environ[name] for name in SETTINGS if name in os.environ},
        "mpi": {"version": library.version or None, "path": library.path or None},
    }


def _version(package: str) -> str | None:
    """Return a package's version from its metadata, or else by importing it, or else None.

    Debian's bindings have no metadata, and a broken package may have only metadata.
    """
    with suppress(Exception):
        return metadata.version(package)
    with suppress(Exception):
        return __import__(package).__version__
    return None


def _launcher() -> Facts:
    library = mpi_library()
    launcher = find_launcher(library, os.environ.get("MPIEXEC"))
    on_path = find_launcher(library, "mpiexec") if shutil.which("mpiexec") else None
    return {
        "command": list(launcher.words),
        "belongs": launcher.belongs_to(library),
        "mismatch_on_path": on_path.mismatch(library) if on_path else None,
    }


def _petsc(session: Session) -> Facts:
    _ = session.team
    from ..parallel.petsc import PETSc, SLEPc
    from ..solvers import available

    def version(of: Callable[[], tuple[int, ...]]) -> str:
        return ".".join(map(str, of()))

    return {
        "version": version(PETSc.Sys.getVersion),
        "slepc_version": version(SLEPc.Sys.getVersion),
        "scalars": PETSc.ScalarType(0).dtype.name,
        "indices": PETSc.IntType(0).dtype.name,
        "solvers": {name: available.has_package(name) for name in available.PACKAGES},
    }


def _reduce_here(session: Session) -> Facts:
    from ..io.load import load
    from ..methods.reduction import reduce

    result = reduce(load(TRIAL_MODEL, comm=session.team.comm), TRIAL_ORDER)
    return _outcome({**result.summary(), "ranks": session.team.size})


def _outcome(summary: Facts) -> Facts:
    if not (summary["error_established"] and summary["stable"]):
        raise ComputationError(
            f"{TRIAL_MODEL} on {summary['ranks']} rank(s) gave no stable model with a known error"
        )
    return {name: summary[name] for name in ("ranks", "relative_error", "solver")}


def _text(facts: Facts, in_job: bool) -> str:
    limits = sorted(facts["memory_limits"].items(), key=lambda item: item[1])
    mpi = facts["mpi"]
    rows = [
        ("lqo-petsc", facts["version"]),
        ("Python", "{version} ({path})".format(**facts["python"])),
        ("system", f"{facts['system']}, {facts['cores'] or 'unknown'} cores"),
        ("memory limit", ", ".join(f"{size / 2**30:.1f} GiB ({by})" for by, size in limits)),
        ("packages", ", ".join(f"{p} {v or 'missing'}" for p, v in facts["packages"].items())),
        *facts["settings"].items(),
        ("MPI library", mpi["version"] and f"{mpi['version']} ({mpi['path'] or 'path unknown'})"),
        ("launcher", "the one that started this job" if in_job else _launcher_text(facts)),
    ]
    if facts["launcher"] and (mismatch := facts["launcher"]["mismatch_on_path"]):
        rows.append(("note", f"on PATH, {mismatch}"))
    if petsc := facts["petsc"]:
        build = "PETSc {version}, SLEPc {slepc_version}, {scalars} scalars, {indices} indices"
        rows.append(("build", build.format(**petsc)))
        for label, works in (("solvers", True), ("solvers missing", False)):
            names = [name for name, found in petsc["solvers"].items() if found == works]
            rows.append((label, ", ".join(names) or "none"))
    for trial in facts["reductions"]:
        outcome = "error {relative_error:.4e}, by {solver}".format(**trial)
        rows.append((f"{trial['ranks']} rank(s)", f"{TRIAL_MODEL}, order {TRIAL_ORDER}: {outcome}"))
    rows += [("PROBLEM", text) for text in facts["problems"]] or [("problems", "none")]
    return table([(label, text or "not found") for label, text in rows])


def _launcher_text(facts: Facts) -> str | None:
    if not (launcher := facts["launcher"]):
        return None
    verdict = {True: "belongs to", False: "does NOT belong to", None: "may or may not belong to"}
    return f"{' '.join(launcher['command'])}, which {verdict[launcher['belongs']]} that library"
