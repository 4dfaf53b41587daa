"""The energy of a vibration model, as an inner product in which Galerkin projection is stable.

Half of such a model's equations only say that a velocity is the rate of a position, q' = S v. The
others read mass v' = −stiffness q − damping v. Multiplied from the left by a matrix J that turns
the first half into the rate of the potential energy, J E is definite and J A + (J A)ᵀ ⪯ 0.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..arrays import Array
from ..parallel import matrices
from ..parallel.operators import BlockMap, Operator
from ..parallel.petsc import PETSc
from ..parallel.rows import scaled_rows
from ..solvers.symmetrizer import log_symmetrizer
from ..systems.facts import EnergyForm
from ..systems.pencil import Pencil
from .dissipation import definite_inverse


class _Rows:
    """Sparse algebra on matrices that are given by each rank's rows. Every method is collective."""

    def __init__(self, pencil: Pencil, keep: Callable[[Any], Any]) -> None:
        self.pencil, self.team, self.keep = pencil, pencil.team, keep
        self.unit = self.of(keep(matrices.identity(self.team, pencil.rows)))

    def of(self, mat: PETSc.Mat) -> sp.csr_matrix:
        self.team.check()
        rows = matrices.local_rows(mat)
        rows.eliminate_zeros()
        return rows

    def mat(self, rows: Any) -> PETSc.Mat:
        return self.keep(matrices.from_local_rows(self.team, rows))

    def diagonal(self, entries: Array) -> sp.csr_matrix:
        return scaled_rows(entries, self.unit)

    def product(self, left: Any, right: Any) -> sp.csr_matrix:
        with self.team.scope() as keep:
            first, second = (keep(matrices.from_local_rows(self.team, K)) for K in (left, right))
            return self.of(keep(first.matMult(second)))

    def inverse(self, rows: Any, keep: Callable[[Any], Any]) -> BlockMap | None:
        """A rough inverse of the symmetric part, if that is definite. `keep` gets its solver."""
        S = keep(matrices.symmetric_part(self.team, self.mat(rows)))
        if not self.team.all(np.asarray(Operator(self.team, S).diagonal()) > 0):
            return None
        return definite_inverse(self.pencil, S, keep)


def energy_form(pencil: Pencil) -> tuple[EnergyForm, bool] | None:
    """The energy form of a vibration model, however its states are ordered. Collective.

    The second value says whether every motion loses energy, which proves stability. A model without
    that structure gives None.
    """
    team, system = pencil.team, pencil.system
    if not pencil.explicit or not pencil.mass.definite:
        return None
    with pencil.profile.phase("check"), team.scope() as keep:
        rows = _Rows(pencil, keep)
        A, E = rows.of(system.A), rows.unit if system.E is None else rows.of(system.E)
        single = (np.diff(A.indptr) == 1) & (np.diff(E.indptr) == 1)
        is_q = 1.0 * (single & (pencil.A.diagonal() == 0))
        if 2 * team.sum(is_q.sum()) != system.n:
            return None
        rates, is_v = scaled_rows(is_q, A), 1 - is_q
        partner = Operator(team, rows.mat(rates != 0))
        if not team.all(partner(is_q[:, None], transpose=True)[:, 0] == is_v):
            return None
        diagonal = np.asarray(pencil.E.diagonal())
        forces = rows.product(scaled_rows(diagonal * is_q, rates.power(-1)), A)
        J = rows.diagonal(is_v) - rows.product(forces, rows.diagonal(is_q / diagonal))
        H = rows.product(J, E)
        if not Operator(team, rows.mat(H)).symmetric and pencil.solves.direct:
            # The equations may have been divided by lumped masses.
            weights = is_q * np.exp(
                log_symmetrizer(team, rows.mat(scaled_rows(is_q, H)), pencil.profile)
            )
            weights += partner(weights[:, None], transpose=True)[:, 0]
            J, H = scaled_rows(weights, J), scaled_rows(weights, H)
        if not Operator(team, rows.mat(H)).symmetric:
            return None
        if (inverse := rows.inverse(H, pencil.keep)) is None:
            return None
        JA = rows.product(J, A)
        friction = rows.product(scaled_rows(-is_v, JA), rows.diagonal(is_v))
        damped = rows.inverse(friction + rows.diagonal(is_q), keep) is not None
        pair = [pencil.keep(matrices.from_local_rows(team, K)) for K in (JA, H)]
        B = Operator(team, rows.mat(J))(pencil.B)
        return EnergyForm(Operator(team, pair[0]), Operator(team, pair[1]), B, inverse), damped
