"""Assemble a model with plain petsc4py, reduce it, and lift a reduced state back to a Vec.

mpirun -n 2 python examples/petsc_assembly.py
"""

from __future__ import annotations

import argparse

import numpy as np
from petsc4py import PETSc

import lqo_petsc as lqo


def assemble(side: int) -> tuple[PETSc.Mat, PETSc.Vec, PETSc.Mat]:
    """Heat in the unit square, with a source in one quarter. The output is the mean square."""
    n, h = side**2, 1 / (side + 1)
    A = PETSc.Mat().createAIJ((n, n), nnz=(5, 4))
    M = PETSc.Mat().createAIJ((n, n), nnz=(1, 0))
    B = A.createVecLeft()
    for row in range(*A.getOwnershipRange()):  # each rank fills its own rows
        i, j = divmod(row, side)
        A.setValue(row, row, -4 / h**2)
        for k, l in ((i - 1, j), (i + 1, j), (i, j - 1), (i, j + 1)):
            if 0 <= k < side and 0 <= l < side:
                A.setValue(row, k * side + l, 1 / h**2)
        B.setValue(row, 100.0 if max(i, j) < side / 2 else 0.0)
        M.setValue(row, row, 1 / n)
    for part in (A, B, M):
        part.assemble()
    return A, B, M


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--side", type=int, default=100, help="grid points along a side")
    parser.add_argument("--order", type=int, default=6)
    parser.add_argument("--save", metavar="FILE", help="the reduced model, as .npz or .mat")
    arguments = parser.parse_args()

    A, B, M = assemble(arguments.side)
    result = lqo.reduce(lqo.LQOSystem(A, B, M=M), order=arguments.order)
    rom = result.rom
    if arguments.save:
        rom.save(arguments.save)

    # The steady state for u = 1: from the reduced model, and from a solve with the full one.
    lifted = result.lift(np.linalg.solve(-rom.A, rom.B[:, 0]))
    exact = A.createVecRight()
    ksp = PETSc.KSP().create()
    ksp.setOperators(-A)
    ksp.setType("cg")
    ksp.setTolerances(rtol=1e-8)
    ksp.solve(B, exact)

    show = PETSc.Sys.Print  # from the first rank
    show(f"states: {A.getSize()[0]}, reduced to {result.order}")
    show(f"relative H2 error: {result.relative_error:.3e}")
    show(f"peak of the lifted steady state: {lifted.max()[1]:.4f}")
    show(f"relative error of the lifted state: {(lifted - exact).norm() / exact.norm():.3e}")


if __name__ == "__main__":
    main()
