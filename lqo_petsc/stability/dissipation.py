"""The test for E ≻ 0 and A + Aᵀ ≺ 0. It proves stability, and makes Galerkin projection safe."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from ..adi.opening import diffusion_rate, opening_shifts
from ..parallel import matrices
from ..parallel.operators import BlockMap, Operator, shell
from ..parallel.petsc import PETSc
from ..solvers.definite import Indefinite, probe_definite, solve_definite
from ..solvers.single import Cholesky
from ..systems.pencil import Pencil
from .signs import definite_by_signs

# The iteration cap of conjugate gradients in the test for definiteness, and in rough solves.
CG_ITERATIONS = 20_000
# The relative residual of solves that only estimate a norm.
ROUGH = 1e-5
# The steps of the power method that estimates `Dissipation.skew`.
SKEW_STEPS = 2


@dataclass(frozen=True)
class Dissipation:
    """Whether dissipation is `proven`, and an estimate of max |Im λ / Re λ| as `skew`.

    The maximum is over the field of values.
    """

    proven: bool
    skew: float = np.inf


def check_dissipation(pencil: Pencil) -> Dissipation:
    """Test for E ≻ 0 and A + Aᵀ ≺ 0. Collective.

    For a symmetric A, the factorization of −A stays in the pencil, as shift 0.
    """
    A, team = pencil.A, pencil.team
    with pencil.profile.phase("check"), team.scope() as keep:
        if not pencil.mass.definite or not (A.has_transpose or A.symmetric):
            return Dissipation(False)
        if A.explicit and not team.all(np.asarray(A.diagonal()) < 0):
            return Dissipation(False)
        solves = pencil.solves
        if A.symmetric and solves.direct and not solves.customized:
            definite = _by_shift_zero(pencil.knowing(definite=True))
            if definite is not None:
                return Dissipation(True, 0.0) if definite else Dissipation(False)
        if A.symmetric and A.explicit and definite_by_signs(A, -1.0):
            return Dissipation(True, 0.0)
        S = (
            matrices.symmetric_part(team, A.mat, -1.0)
            if A.explicit
            else shell(team, pencil.rows, lambda X: -A.symmetrized(X))
        )
        inverse = definite_inverse(pencil, keep(S), keep)
        if inverse is None:
            return Dissipation(False)
        return Dissipation(True, 0.0 if A.symmetric else _skew(A, inverse))


def _by_shift_zero(pencil: Pencil) -> bool | None:
    """Whether −A is definite, from its factorization, or None if that does not tell.

    The other groups of ranks meanwhile factor the shifts that a projection will start with.
    """
    shifts = opening_shifts(pencil, diffusion_rate(pencil))
    pencil.prepare(shifts)
    definite = pencil.solves.is_definite(0.0, pencil.facts)
    if definite is False:
        pencil.solves.release(*shifts)
    return definite


def definite_inverse(
    pencil: Pencil, S: PETSc.Mat, keep: Callable[[Cholesky], Cholesky]
) -> BlockMap | None:
    """A rough S⁻¹, if the symmetric S is positive definite. Its factor is given to `keep`."""
    operator = Operator(pencil.team, S, "the symmetric part of A")
    if pencil.solves.direct:
        factor = keep(Cholesky(operator, pencil.profile))
        if (definite := factor.is_definite()) is not None:
            return factor.solve if definite else None
        factor.destroy()
    with suppress(Indefinite):
        proven = operator.explicit and definite_by_signs(operator)
        if proven or probe_definite(operator, CG_ITERATIONS) is not None:
            return lambda b: solve_definite(operator, b, ROUGH, CG_ITERATIONS)[0]
    return None


def _skew(A: Operator, inverse: BlockMap) -> float:
    """The power method for ‖S^(−1/2) N S^(−1/2)‖, where A = N − S."""
    assert A.mat is not None
    diagonal, start = A.diagonal(), A.team.random(A.mat.getLocalSize()[0], 1, seed=3)
    z = inverse(start if diagonal is None else start * np.sqrt(-np.reshape(diagonal, (-1, 1))))
    ratio = 0.0
    for _ in range(SKEW_STEPS):
        forward, backward = A(z), A(z, transpose=True)
        energy, skewed = -A.team.dot(z, forward)[0, 0], (forward - backward) / 2
        solved = inverse(skewed / np.sqrt(energy))
        z, ratio = solved, np.sqrt(abs(A.team.dot(solved, skewed)[0, 0]) / np.sqrt(energy))
        if ratio == 0:
            break
    return float(ratio)
