"""Small chains of springs or conductances, and their errors from dense solves on a fine grid."""

import numpy as np
import scipy.sparse as sp
from petsc4py import PETSc

import lqo_petsc as lqo


def springs(n, fixed=(True, False)):
    """The stiffness of n nodes with unit links. `fixed` ties the first or last to the ground."""
    stretch = np.diff(np.eye(n + 2)[:, 1:-1], axis=0)[int(not fixed[0]) : n + fixed[1]]
    return stretch.T @ stretch


def at(n, node):
    return np.eye(n)[node]


def in_first_order(mass, damping, K, force, sensor):
    """A vibration model as a user writes it with the state [q; q']."""
    unit, zero = np.eye(len(K)), 0 * K
    A, E = np.block([[zero, unit], [-K, -damping]]), np.block([[unit, zero], [zero, mass]])
    return lqo.LQOSystem(
        sp.csr_matrix(A), np.r_[0 * force, force], np.r_[sensor, 0 * sensor], E=sp.csr_matrix(E)
    )


def response(terms, force, sensor, omega):
    """sensor · (Σ sᵏ terms[k])⁻¹ force at s = iω. Rows are scaled first, for the pivots' sake."""
    matrices = sum(np.multiply.outer((1j * omega) ** k, K) for k, K in enumerate(terms))
    rows = np.abs(matrices).max(axis=2, keepdims=True)
    return np.linalg.solve(matrices / rows, force[:, None] / rows)[..., 0] @ sensor


def error(exact, rom, omega):
    """The relative error of a model with one linear output, by the trapezoidal rule."""
    weights = np.convolve(np.diff(omega), [1, 1])
    gap = exact - lqo.transfer_function(rom, 1j * omega).ravel()
    return np.sqrt(weights @ np.abs(gap) ** 2 / (weights @ np.abs(exact) ** 2))


def assert_established(result, true, most):
    assert result.error_established
    assert abs(result.relative_error / true - 1) < 0.02
    assert true < most


def direct_solver(matrix, shift):
    """A user's `solver`."""
    ksp = PETSc.KSP().create(matrix.comm)
    ksp.setOperators(matrix)
    ksp.setType("preonly")
    ksp.getPC().setType("redundant")
    return ksp
