"""The one place that imports PETSc, SLEPc and MPI, and says what to do when they are missing."""

from __future__ import annotations

import numpy as np

from ..errors import InputError, LQOError


class MissingPETScError(LQOError, ImportError):
    """petsc4py, slepc4py or mpi4py does not import."""


try:
    from mpi4py import MPI
    from petsc4py import PETSc
    from slepc4py import SLEPc
except ImportError as error:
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

__all__ = ["MPI", "PETSc", "SLEPc"]
