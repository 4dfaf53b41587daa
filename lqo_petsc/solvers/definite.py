"""Tests of positive definiteness, by conjugate gradients or by a Cholesky factorization."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..arrays import EPS, HUGE, Array
from ..parallel.operators import Operator, map_columns, raise_stored_failure
from ..parallel.petsc import PETSc
from ..parallel.team import Team
from .linear import LinearSolver, SolveError

# K is taken as singular if zᵀKz ≤ SINGULAR · Σ K_ii z_i², since such a value is rounding noise.
SINGULAR = 10 * EPS
# The accepted chance that CG on a random vector misses an eigenvalue ≤ 0. CG runs to the relative
# tolerance MISS_PROBABILITY / √n.
MISS_PROBABILITY = 1e-5


class Indefinite(Exception):
    """The matrix has an eigenvalue that is not positive."""


def solve_definite(K: Operator, b: Array, tolerance: float, iterations: int) -> tuple[Array, bool]:
    """K⁻¹b by CG on a symmetric K, and whether that has converged.

    While all its curvatures are positive, CG cannot shrink the residual along an eigenvector with
    λ ≤ 0. So convergence from a random b, far below 1/√n, shows that K is definite. That needs a
    definite preconditioner: Jacobi is one, and multigrid on an indefinite matrix is not.
    """
    team, diagonal = K.team, K.diagonal()
    if not team.all(diagonal is None or diagonal > 0):
        raise Indefinite
    if diagonal is None and team.dot(b, K(b))[0, 0] <= 0:
        raise Indefinite
    with team.scope() as keep:
        ksp = keep(PETSc.KSP().create(team.comm))
        ksp.setOperators(K.mat)
        ksp.setType("cg")
        ksp.getPC().setType("none" if diagonal is None else "jacobi")
        ksp.setNormType(PETSc.KSP.NormType.NATURAL)
        ksp.setTolerances(rtol=tolerance, atol=0.0, divtol=HUGE, max_it=iterations)
        x = map_columns(team, K.mat, ksp.solve, b)
        raise_stored_failure(K.mat)
        reason = ksp.getConvergedReason()
    if reason == PETSc.KSP.ConvergedReason.DIVERGED_INDEFINITE_MAT:
        raise Indefinite
    return x, reason > 0


def probe_definite(K: Operator, iterations: int) -> Array | None:
    """K⁻¹ times a random vector, if that solve shows K to be definite. See `solve_definite`."""
    assert K.mat is not None
    (rows, n), diagonal = K.mat.getSizes()[0], K.diagonal()
    b = K.team.random(rows, 1, seed=3)
    if diagonal is not None:
        b *= np.sqrt(np.abs(diagonal))[:, None]
    z, converged = solve_definite(K, b, MISS_PROBABILITY / np.sqrt(n), iterations)
    if diagonal is None:  # a random vector shows a typical entry
        diagonal = K.team.dot(b, K(b))[0, 0] / K.team.norm(b) ** 2
    if not _is_regular(K.team, diagonal, z, b):
        raise Indefinite
    return z if converged else None


def _is_regular(team: Team, diagonal: Any, z: Array, b: Array) -> bool:
    """Whether z = K⁻¹b shows K to be nonsingular beyond rounding.

    Rounding can give a singular K a tiny positive eigenvalue. Then z is close to its eigenvector.
    """
    weighted = np.sqrt(np.abs(np.reshape(diagonal, (-1, 1)))) * z
    with np.errstate(over="ignore"):  # CG can run away along that vector
        return bool(team.dot(z, b)[0, 0] > SINGULAR * np.square(team.norm(weighted)))


def probe_factor(solver: LinearSolver) -> Array | None:
    """K⁻¹ times a random vector, if a Cholesky factorization shows K to be definite."""
    if solver.negative_pivots():
        return None
    team, diagonal = solver.team, solver.diagonal()
    root = np.sqrt(np.abs(diagonal))[:, None]
    b = root * team.random(len(root), 1, seed=3)
    try:
        z = solver.solve(b)
    except SolveError:
        return None
    return z if _is_regular(team, diagonal, z, b) else None
