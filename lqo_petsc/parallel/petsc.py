"""The one place that imports PETSc, SLEPc and MPI, and says what to do when they are missing."""

from __future__ import annotations

import atexit
import gc
from contextlib import suppress

import numpy as np

from ..errors import ComputationError, InputError, LQOError
from ..host.address_space import shortage
from ..host.environment import prepare_for_mpi


class MissingPETScError(LQOError, ImportError):
    """petsc4py, slepc4py or mpi4py does not import."""


prepare_for_mpi()
try:
    from mpi4py import MPI
    from petsc4py import PETSc
    from slepc4py import SLEPc
# mpi4py raises RuntimeError if it finds no MPI library.
except (ImportError, RuntimeError) as error:
    if message := shortage(error):
        raise ComputationError(message) from error
    raise MissingPETScError(
        f"full models need petsc4py, slepc4py and mpi4py ({error}). Load your cluster's modules, "
        "or run `conda install -c conda-forge petsc4py slepc4py mpi4py`, or run `make setup` "
        "(`make setup-pip` without root) in the lqo_petsc checkout. "
        "A saved ReducedModel works without them."
    ) from error

if np.dtype(PETSc.ScalarType) != np.float64:
    raise InputError(
        f"this PETSc was built for {np.dtype(PETSc.ScalarType)} scalars: lqo_petsc needs a real "
        "double-precision build. Point PETSC_DIR and SLEPC_DIR at one."
    )


def _outlive_python() -> None:
    """Keep whatever may hold a Python shell from being destroyed after the interpreter has ended.

    What Python drops at its exit is queued for PetscFinalize, where older petsc4py then crashes
    on taking the GIL. An extra reference keeps an object out of that queue.
    """
    if PETSc.Sys.isFinalized() or MPI.Is_finalized():
        return
    # A program that is out of memory here has already failed for that reason, and reported it.
    with suppress(MemoryError):
        for item in gc.get_objects():
            if issubclass(type(item), (PETSc.Mat, PETSc.KSP, PETSc.PC)):
                item.incRef()
    if hasattr(PETSc, "garbage_cleanup"):
        PETSc.garbage_cleanup(PETSc.COMM_SELF)  # petsc4py empties the world's queue itself


if PETSc.Sys.getVersion() < (3, 26):
    atexit.register(_outlive_python)

__all__ = ["MPI", "PETSc", "SLEPc"]
