"""The peer: balanced truncation from two of pyMOR's low-rank ADI solves, at its best settings.

usage: peer.py MATRICES.mat ORDER ROM.npz. It runs in pyMOR's own environment, on A, B, C, M and E,
and prints one JSON object.
"""

from __future__ import annotations

import json
import sys
import time

import numpy as np
import pymor
import scipy.io
import scipy.linalg as la
from pymor.core.logger import set_log_levels
from pymor.operators.numpy import NumpyMatrixOperator
from pymor.solvers.matrix_equations.adi import ADILyapunovSolver
from pymor.solvers.matrix_equations.equations import LyapunovEquation

TOLERANCE = 1e-8


def compressed(Z: np.ndarray) -> np.ndarray:
    """Fewer columns, with the same Z Zᵀ to within the tolerance."""
    squares, directions = la.eigh(Z.T @ Z)
    return Z @ directions[:, squares > TOLERANCE * squares[-1]]


def main(matrices: str, order: int, output: str) -> None:
    set_log_levels({"pymor": "WARNING"})
    A, B, C, M, E = (scipy.io.loadmat(matrices)[name] for name in "ABCME")
    start = time.perf_counter()
    operator, mass = NumpyMatrixOperator(A), NumpyMatrixOperator(E)
    solver = ADILyapunovSolver(adi_tol=TOLERANCE, adi_shifts="wachspress_shifts")

    def factor(R: np.ndarray, transposed: bool) -> np.ndarray:
        equation = LyapunovEquation(operator, mass, operator.source.from_numpy(R), trans=transposed)
        return solver.solve(equation).to_numpy()

    F = factor(B, False)
    G = factor(compressed(np.hstack([C.T, M @ F])), True)
    left, values, right = la.svd(G.T @ (E @ F), full_matrices=False)
    scale = values[:order] ** -0.5
    W, V = G @ (left[:, :order] * scale), F @ (right[:order].T * scale)
    rom = {"A": W.T @ (A @ V), "B": W.T @ B, "C": C @ V, "M": V.T @ (M @ V)}
    seconds = time.perf_counter() - start
    np.savez(output, **rom)
    print(json.dumps({"seconds": seconds, "version": pymor.__version__}))


if __name__ == "__main__":
    main(sys.argv[1], int(sys.argv[2]), sys.argv[3])
