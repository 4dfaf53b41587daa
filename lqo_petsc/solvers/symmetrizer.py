"""The weights on a matrix's rows that make it as symmetric as it can be."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from ..arrays import Array
from ..parallel import matrices
from ..parallel.operators import Operator
from ..parallel.petsc import PETSc
from ..parallel.profile import Profile
from ..parallel.rows import scaled_rows
from ..parallel.team import Team
from .choice import CHECK_PREFIX, can_factor, direct_options, krylov_options, measure_sparsity
from .linear import LinearSolver

# The multiple of I that makes the graph Laplacian nonsingular. An edge has the weight 1.
GRAPH_SHIFT = 1e-12
# The steps of iterative refinement with the unshifted Laplacian, which remove the shift's error.
GRAPH_SOLVES = 8


def log_ratios(team: Team, K: PETSc.Mat) -> sp.csr_matrix:
    """This rank's rows of log(K_ji / K_ij), stored where that ratio is positive. Collective."""
    with team.scope() as keep:
        team.check()
        own, mirrored = map(matrices.local_rows, (K, keep(K.transpose(PETSc.Mat()))))
    own.eliminate_zeros()
    ratios = sp.csr_matrix(mirrored.multiply(own.power(-1)))
    ratios.data = np.maximum(ratios.data, 0.0)
    ratios.eliminate_zeros()
    ratios.data = np.log(ratios.data)
    return ratios


def log_symmetrizer(team: Team, K: PETSc.Mat, profile: Profile) -> Array:
    """log w, with w_i K_ij = w_j K_ji if such weights exist, else by least squares. Collective."""
    ratios = log_ratios(team, K)
    edges = sp.csr_matrix((np.ones(ratios.nnz), ratios.indices, ratios.indptr), ratios.shape)
    wanted = np.asarray(ratios.sum(axis=1))
    with team.scope() as keep:
        unit = matrices.local_rows(keep(matrices.identity(team, len(wanted))))
        degrees = scaled_rows(np.diff(edges.indptr), unit)
        laplacian = Operator(team, keep(matrices.from_local_rows(team, degrees - edges)))
        shifted = matrices.from_local_rows(team, degrees - edges + GRAPH_SHIFT * unit)
        solver = keep(LinearSolver(team, shifted, "the graph of A", profile))
        sparsity = measure_sparsity(team, shifted)
        if can_factor(team, sparsity.n) and sparsity.prefers_direct(GRAPH_SOLVES):
            solver.set_up(direct_options(team, True, CHECK_PREFIX), CHECK_PREFIX)
        else:
            solver.set_up(krylov_options(True, True, False), CHECK_PREFIX)
        logs = np.zeros_like(wanted)
        for _ in range(GRAPH_SOLVES):
            logs += solver.solve(wanted - laplacian(logs))
    return logs[:, 0]
