"""A parent process that ends a command at once on a signal, and removes its unfinished files.

The working process cannot do that itself. METIS, which orders a matrix for its factorization, takes
SIGTERM for its own error code and drops it. And no Python handler runs inside PETSc or MPI.
"""

from __future__ import annotations

import ctypes
import os
import shutil
import signal
import sys
from contextlib import suppress
from typing import NoReturn

from .. import atomic
from ..host.address_space import limits_in_words
from .report import print_error

PR_SET_PDEATHSIG = 1
# The signals with which a library crashes when an allocation fails.
CRASHES = (signal.SIGABRT, signal.SIGSEGV)


def supervise() -> None:
    """Fork, and return in the child. The parent supervises it, and exits with its status."""
    # A running MPI does not survive a fork, and only Linux ends a child along with its parent.
    if sys.platform != "linux" or {"mpi4py.MPI", "petsc4py.PETSc"} & sys.modules.keys():
        return
    stopping = {signal.SIGINT, signal.SIGTERM, signal.SIGHUP}
    stopping = {number for number in stopping if signal.getsignal(number) == signal.SIG_DFL}
    signal.signal(signal.SIGCHLD, signal.SIG_DFL)  # ignoring it would discard the child's status
    parent, (reader, writer) = os.getpid(), os.pipe()
    mask = signal.pthread_sigmask(signal.SIG_BLOCK, stopping)
    try:
        child = os.fork()
    except OSError:  # at the limit of processes, work without a parent
        os.close(writer)
    else:
        if child:
            os.close(writer)
            watch = _Watch(child)
            for number in stopping:
                signal.signal(number, watch.stop)
            signal.pthread_sigmask(signal.SIG_SETMASK, mask)
            _end_with(watch.outcome(reader))
        ctypes.CDLL(None).prctl(PR_SET_PDEATHSIG, ctypes.c_ulong(signal.SIGKILL))
        if os.getppid() != parent:
            os._exit(1)
        atomic.report_to(writer)
    os.close(reader)
    signal.pthread_sigmask(signal.SIG_SETMASK, mask)


class _Watch:
    def __init__(self, child: int) -> None:
        self.child: int | None = child
        self.temporaries: list[bytes] = []
        self.is_patient = False
        self.has_ended = False
        self.killed_for = 0

    def stop(self, number: int, _frame: object) -> None:
        if self.child is None:
            return
        if self.is_patient:
            os.kill(self.child, number)
            return
        self.killed_for = number
        os.kill(self.child, signal.SIGKILL)
        self._remove_files()  # now, since a launcher's SIGKILL may come before the child has gone

    def outcome(self, reader: int) -> int:
        """Read the child's notes until it ends. Return its exit status, or −(fatal signal)."""
        rest = b""
        while received := os.read(reader, 2**16):
            *notes, rest = (rest + received).split(b"\0")
            for note in notes:
                if note in (atomic.PATIENT, atomic.IMPATIENT):
                    self.is_patient = note == atomic.PATIENT
                elif note == atomic.ENDED:
                    self.has_ended = True
                else:
                    self.temporaries.append(note)
        child = self.child
        assert child is not None
        os.waitid(os.P_PID, child, os.WEXITED | os.WNOWAIT)
        self.child = None  # once it is reaped, its pid may be reused
        status = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
        self._remove_files()
        is_abrupt = not self.has_ended and (status > 0 or -status in CRASHES)
        if is_abrupt and (limits := limits_in_words()):
            print_error(f"lqo-petsc: error: a library gave up, perhaps out of memory: {limits}")
        return -self.killed_for or status

    def _remove_files(self) -> None:
        for path in self.temporaries:
            with suppress(OSError):
                shutil.rmtree(path) if os.path.isdir(path) else os.unlink(path)


def _end_with(status: int) -> NoReturn:
    if status < 0:
        import resource

        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))  # keep the child's core dump
        with suppress(OSError):  # SIGKILL has no handler
            signal.signal(-status, signal.SIG_DFL)
        signal.raise_signal(-status)
    os._exit(status if status >= 0 else 128 - status)
