"""Failing with a message where `ulimit -v` or `ulimit -d` leaves too little memory.

Under these limits a mapping fails, and libraries take that badly. OpenBLAS asks for its work buffer
again for ever, the dynamic linker's failure looks like a missing package, and MPI aborts.
"""

from __future__ import annotations

import ctypes
import errno
import mmap
import os
import re
from functools import cache

from .memory import process_limits
from .threads import THREAD_VARIABLES, openblas_paths

# OpenBLAS's work buffer takes up to 128 MiB on x86-64 and Arm. One more covers its alignment.
BLAS_BUFFER_BYTES = 129 * 2**20
# The code that is mapped along with a BLAS. It is about 70 MiB for Debian 13's NumPy.
BLAS_CODE_BYTES = 96 * 2**20
# LAPACK's Cholesky factorization, under the names that builds of OpenBLAS give it.
CHOLESKY_NAMES = ("dpotrf_", "dpotrf_64_", "scipy_dpotrf_", "scipy_dpotrf_64_")
# How the dynamic linker, the C++ library and Python's threads report a mapping that failed.
FAILED_MAPPING = re.compile(
    "failed to map segment|cannot map zero-fill|cannot allocate memory|bad_alloc"
    "|can't start new thread",
    re.IGNORECASE,
)
# A process with less room than this has reached its limit: few libraries would still load.
NO_ROOM_BYTES = 16 * 2**20


def limits_in_words() -> str:
    """Describe the limits as in "ulimit -v 600000", in KiB. Return "" if there is none."""
    return " and ".join(f"{name} {size // 1024}" for name, size in process_limits().items())


def prepare_for_blas() -> None:
    """Raise MemoryError unless a BLAS has room to load. Call under a limit, before its import.

    Newer versions of OpenBLAS map a buffer for each of their threads as they are loaded. So the
    number of threads is set to one here, unless the user asks for more.
    """
    if not any(map(os.environ.get, THREAD_VARIABLES)):
        os.environ["OMP_NUM_THREADS"] = "1"
    asked = os.environ.get("OPENBLAS_NUM_THREADS") or os.environ.get("OMP_NUM_THREADS", "")
    cores = os.cpu_count() or 1
    threads = min(int(asked), cores) if asked.isdecimal() else cores
    _require_room(BLAS_CODE_BYTES + threads * BLAS_BUFFER_BYTES)


def reserve_blas_buffers() -> None:
    """Under a limit, have each OpenBLAS map its buffer now, or raise MemoryError.

    OpenBLAS keeps that buffer for all later calls.
    """
    if process_limits():
        for path in openblas_paths():
            _reserve(path)


@cache
def _reserve(path: str) -> None:
    library = ctypes.CDLL(path)
    name = next((name for name in CHOLESKY_NAMES if hasattr(library, name)), None)
    if name is None:
        return
    _require_room(BLAS_BUFFER_BYTES)
    # A 1 × 1 matrix. On a little-endian machine, these integers also serve a 32-bit interface.
    size, entry, status = ctypes.c_int64(1), ctypes.c_double(1.0), ctypes.c_int64(0)
    arguments = ctypes.byref(size), ctypes.byref(entry), ctypes.byref(size), ctypes.byref(status)
    getattr(library, name)(b"L", *arguments, ctypes.c_size_t(1))


def _require_room(size: int) -> None:
    if not _has_room(size):
        raise MemoryError(f"{limits_in_words()} leaves no room for the work buffer of BLAS")


def _has_room(size: int) -> bool:
    try:
        mmap.mmap(-1, size, flags=mmap.MAP_PRIVATE).close()
    except (OSError, MemoryError):
        return False
    return True


def shortage(error: BaseException) -> str | None:
    """The message "out of memory: …", if a lack of memory caused this error."""
    if isinstance(error, MemoryError):
        return f"out of memory: {error}".removesuffix(": ")
    if not process_limits():
        return None
    cause: BaseException | None = error
    while cause is not None:
        if isinstance(cause, MemoryError) or _is_failed_mapping(cause):
            return f"out of memory: {limits_in_words()} is too low"
        cause = cause.__cause__
    return None


def _is_failed_mapping(error: BaseException) -> bool:
    if isinstance(error, OSError) and error.errno == errno.ENOMEM:
        return True
    # An import, an extension module or PETSc may lose the cause, and then fail in another way.
    if isinstance(error, ImportError | SystemError | RuntimeError) and not _has_room(NO_ROOM_BYTES):
        return True
    return bool(FAILED_MAPPING.search(str(error)))
