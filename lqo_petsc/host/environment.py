"""Repair what MPI needs and a scheduler, cron or a remote shell may leave missing."""

from __future__ import annotations

import os
import sys
import tempfile

from ..errors import InputError


def prepare_for_mpi() -> None:
    """Repair the environment before MPI or its launcher starts. Valid variables are kept."""
    for name in ("TMPDIR", "TEMP", "TMP"):
        if name in os.environ and not _takes_files(os.environ[name]):
            del os.environ[name]
    os.environ.setdefault("PATH", os.defpath)
    if not os.environ.get("HOME"):
        os.environ.pop("HOME", None)  # an empty HOME would hide the account's home folder
        home = os.path.expanduser("~")
        os.environ["HOME"] = home if os.path.isabs(home) else os.sep
    # Ranks of one machine talk through shared memory. Yet Open MPI 5 looks for TCP routes between
    # them, and on some networks each rank then reports that it found none.
    size = os.environ.get("OMPI_COMM_WORLD_SIZE")
    if size and size == os.environ.get("OMPI_COMM_WORLD_LOCAL_SIZE"):
        os.environ.setdefault("OMPI_MCA_reachable", "^netlink")


def check_current_folder() -> None:
    """Refuse a current folder that was removed: neither PETSc nor a launcher starts there."""
    try:
        os.getcwd()
    except OSError as error:
        raise InputError(f"cannot use the current folder: {error.strerror}") from error


def open_standard_streams() -> None:
    """Open closed standard streams on the null device, or later files would get their numbers."""
    for number, name, mode in ((0, "stdin", "r"), (1, "stdout", "w"), (2, "stderr", "w")):
        if getattr(sys, name) is None:
            discard(number)
            setattr(sys, name, os.fdopen(number, mode, errors="replace", closefd=False))


def discard(descriptor: int) -> None:
    """From now on, drop what is written to this file descriptor."""
    nowhere = os.open(os.devnull, os.O_RDWR)
    if nowhere != descriptor:
        os.dup2(nowhere, descriptor)
        os.close(nowhere)
    os.set_inheritable(descriptor, True)


def _takes_files(folder: str) -> bool:
    try:
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return False
    return bool(folder)
