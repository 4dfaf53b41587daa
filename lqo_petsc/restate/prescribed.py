"""Held unknowns that follow the input, as a boundary temperature does."""

from __future__ import annotations

import numpy as np

from ..arrays import Array
from ..parallel import matrices
from ..parallel.operators import BlockMap, Operator
from ..parallel.petsc import PETSc
from ..parallel.profile import Profile
from ..parallel.rows import scaled_rows
from ..solvers.mass import MassSolver
from ..systems.full import LQOSystem
from ..systems.pencil import Pencil
from ..systems.reduced import ReducedModel
from .constraints import zeros_of
from .kept import Sight, Split
from .restatement import Restatement
from .substitution import Substitution

# A matrix does not see the prescribed part if it gives under this fraction of what it could.
UNSEEN = 1e-8
SHAKEN_SUPPORT = (
    "the input prescribes a displacement through a penalty, and the mass, the damping or an output "
    "sees its rate. Drive the model by the acceleration instead, in coordinates relative to that "
    "support"
)


class Prescribed(Restatement):
    """x = R z + N u, where LᵀE N = 0. `found` is the substitution x = R z.

    `values` are the held unknowns for a unit of each input, and zero elsewhere. `driven` marks
    the inputs for which they move the others. For any other input, only an output sees them.
    """

    changes_response = has_direct_part = True

    def __init__(
        self, system: LQOSystem, found: Substitution, values: Array, driven: Array, profile: Profile
    ) -> None:
        super().__init__(system)
        self.found, degree = self.keep(found), system.structure.degree
        N = np.zeros((degree * len(values), values.shape[1]), order="F")
        N[::degree] = values
        with system.team.scope() as keep:
            whole, pencil = keep(Pencil(system, profile)), keep(Pencil(found.rest, profile))
            inner = -through_mass(pencil, found.forces(whole.E(N * driven)))
            N += found.lift(inner)
            forms = [
                M.symmetrized(N) if M and _sees(whole, M.symmetrized, N) else None for M in whole.M
            ]
            sight = Sight(system.team.dot(whole.Ct, N), forms)
            B = pencil.B + pencil.A(inner)
            self.split = self.keep(Split(pencil, B, N, sight, None, found.sensors))
        self.rest, self.change = self.split.rest, found.change
        reason = (
            "the input prescribes those unknowns"
            if driven.any()
            else "an output sees the load on those unknowns"
        )
        self.notes = [
            *found.notes,
            f"{reason}. That part is kept exactly, and the basis leaves it out",
        ]

    def lift(self, X: Array) -> Array:
        return self.found.lift(X)

    def restrict(self, X: Array) -> Array:
        return self.found.restrict(X)

    def joined(self, rom: ReducedModel) -> ReducedModel:
        return self.split.joined(rom)

    def direct(self, N: Array | None) -> Array | None:
        return self.split.direct(super().direct(N))

    def without_direct(self, rom: ReducedModel) -> ReducedModel:
        return self.split.without_direct(rom)

    def pencil(self, whole: Pencil) -> Pencil:
        return self.found.pencil(whole).on(self.rest)


def through_mass(pencil: Pencil, W: Array, transpose: bool = False) -> Array:
    """A solution of E x = W or Eᵀx = W. W has no force on unknowns without mass, which stay 0."""
    team, zeros, mat = pencil.team, zeros_of(pencil), pencil.system.E
    if mat is None or team.all(W == 0):
        return W
    with team.scope() as keep:
        if zeros is not None:
            unit = matrices.local_rows(keep(matrices.identity(team, pencil.rows)))
            rows = matrices.local_rows(mat) + scaled_rows(1.0 * zeros.rows[:, 0], unit)
            mat = keep(matrices.from_local_rows(team, rows))
        E = Operator(team, keep(mat.transpose(PETSc.Mat())) if transpose else mat, "E")
        return keep(MassSolver(E, pencil.rows, pencil.profile)).solve(W)


def rate_is_seen(
    system: LQOSystem, found: Substitution, velocities: Array | None, moved: Array
) -> bool:
    """Whether the velocity or acceleration of a prescribed displacement acts. Neither is an input.

    Args:
        velocities: In a first-order form, the velocities of the held unknowns.
        moved: The unknowns that are prescribed.
    """
    team, every = system.team, np.ones(system.A.getLocalSize()[0], bool)
    if system.structure.degree > 1:
        velocities, every[0::2] = np.kron(moved, [False, True]).astype(bool), False
    if velocities is None:
        return False
    rates = (1 + np.abs(team.random(len(every), 1, seed=12))) * velocities[:, None]
    with team.scope() as keep:
        whole = keep(Pencil(system))

        def on_free_unknowns(K: Operator) -> BlockMap:
            return lambda X: found.restrict(K(X))

        seen = [*map(on_free_unknowns, (whole.A, whole.E)), *(M.symmetrized for M in whole.M if M)]
        sensed = bool(team.dot(whole.Ct, rates).any())
        return sensed or any(_sees(whole, K, rates, every) for K in seen)


def _sees(pencil: Pencil, K: BlockMap, N: Array, like: Array | bool = True) -> bool:
    """Whether K N is more than rounding, beside K times any state on the unknowns `like`."""
    team = pencil.team
    peaks = team.max(np.abs(N).max(axis=0, initial=0.0))
    anything = team.random(pencil.rows, 1, seed=12) * np.reshape(like, (-1, 1))
    return team.norm(K(N / np.where(peaks, peaks, 1))) > UNSEEN * team.norm(K(anything))
