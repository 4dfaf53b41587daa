"""Settings of NumPy and BLAS that hold for the length of a public call."""

from __future__ import annotations

import ctypes
import os
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cache, lru_cache

from threadpoolctl import ThreadpoolController

THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")


def _thread_pools() -> ThreadpoolController:
    return _pools_among(len(sys.modules))


@lru_cache(maxsize=1)
def _pools_among(modules: int) -> ThreadpoolController:
    """Find the thread pools. The search is slow, so it is cached by the number of modules.

    It is thus repeated only after an import, which may load another BLAS.
    """
    return ThreadpoolController()


def openblas_paths() -> list[str]:
    """The copies of OpenBLAS that are loaded. NumPy, SciPy and PETSc may each bring one."""
    pools = _thread_pools().select(internal_api="openblas").lib_controllers
    return sorted(pool.filepath for pool in pools)


def _without_teams(stack: ExitStack) -> None:
    """Disable OpenMP parallel regions until `stack` closes.

    CHOLMOD explicitly asks OpenMP for four threads, whatever the limit, and they slow it down.
    """
    if any(os.environ.get(name, "1") != "1" for name in THREAD_VARIABLES[1:]):
        return  # a threaded BLAS may be built on OpenMP
    for pool in _thread_pools().select(user_api="openmp").lib_controllers:
        runtime = _runtime(pool.filepath)
        if hasattr(runtime, "omp_set_max_active_levels"):
            stack.callback(runtime.omp_set_max_active_levels, runtime.omp_get_max_active_levels())
            runtime.omp_set_max_active_levels(0)


@cache
def _runtime(path: str) -> ctypes.CDLL:
    return ctypes.CDLL(path)


@contextmanager
def tuned_process() -> Iterator[None]:
    """Use one thread and no huge pages in NumPy, unless environment variables say otherwise."""
    with ExitStack() as stack:
        # Threaded BLAS in every rank oversubscribes a node.
        if not any(map(os.environ.get, THREAD_VARIABLES)):
            stack.enter_context(_thread_pools().limit(limits=1))
        if os.environ.get("OMP_NUM_THREADS", "").strip() in ("", "1"):
            _without_teams(stack)
        # On a virtual machine, the first touch of a huge page can cost more than the work on it.
        core = sys.modules.get("numpy._core.multiarray") or sys.modules.get("numpy.core.multiarray")
        switch = getattr(core, "_set_madvise_hugepage", None)
        if switch is not None and "NUMPY_MADVISE_HUGEPAGE" not in os.environ:
            stack.callback(switch, switch(False))
        yield
