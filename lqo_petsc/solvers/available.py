"""Which solver packages work in this PETSc.

Each is tried on a tiny matrix, since the names in PETSc's own list differ between builds.
"""

from __future__ import annotations

from functools import cache

import numpy as np

from ..parallel.petsc import PETSc

# The preconditioner through which each package is tried.
PACKAGES = {
    "cholmod": "cholesky",
    "umfpack": "lu",
    "klu": "lu",
    "mumps": "lu",
    "superlu_dist": "lu",
    "hypre": "hypre",
}
# A prefix of their own keeps the user's options away from the trials.
TRIAL_PREFIX = "lqo_trial_"
# A trial passes if its relative error is below this. One multigrid cycle must pass too, so the test
# only rejects nonsense.
TRIAL_TOLERANCE = 0.5


@cache
def has_package(name: str) -> bool:
    """Whether one of `PACKAGES` solves a system here. Each rank finds that out on its own."""
    kind = PACKAGES[name]
    indices = (np.array(part, dtype=PETSc.IntType) for part in ([0, 2, 4], [0, 1, 0, 1]))
    mat = PETSc.Mat().createAIJ(2, csr=(*indices, [4.0, -1.0, -1.0, 4.0]), comm=PETSc.COMM_SELF)
    mat.assemble()
    x, b = mat.createVecs()
    pc = PETSc.PC().create(PETSc.COMM_SELF)
    try:
        b.set(3.0)
        pc.setOptionsPrefix(TRIAL_PREFIX)
        pc.setOperators(mat)
        pc.setType(kind)
        if kind != name:
            pc.setFactorSolverType(name)
        pc.apply(b, x)
        return bool(np.all(abs(x.array_r - 1) < TRIAL_TOLERANCE))
    except PETSc.Error:
        return False
    finally:
        for item in (pc, x, b, mat):
            item.destroy()
