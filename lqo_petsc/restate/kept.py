"""A part of the state that is kept exactly: x = x_s + U z + N u, with z' = Λ z + b u.

The cross terms 2 x_sᵀM (U z + N u) are linear in x_s. So their rows join C as further outputs of
x_s, and come back as blocks of the reduced model's M and N.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
import scipy.linalg as la

from ..arrays import Array
from ..dense.realization import Realization
from ..errors import InputError
from ..parallel.operators import BlockMap, term_sizes
from ..parallel.tall import side_by_side
from ..parallel.team import Team
from ..systems.full import LQOSystem, with_sides
from ..systems.pencil import Pencil
from ..systems.reduced import ReducedModel
from .restatement import Restatement

# A product counts as zero if it is under this fraction of the sum of its absolute terms.
CANCELLED = 1e-10
# A product is also zero if a second, differently rounded computation of its factor changes it by
# more than this fraction.
IRREPRODUCIBLE = 1e-3
# Two models keep the same part if it differs by under this fraction.
SAME = 1e-6


class Sight(NamedTuple):
    """What the outputs see of tall columns Y: C Y, and for each output M Y, or None."""

    linear: Array
    forms: list[Array | None]

    @property
    def blind(self) -> bool:
        return not self.linear.any() and all(MY is None for MY in self.forms)


def sight_of(pencil: Pencil, Y: Array, twin: Array | None = None) -> Sight:
    """Compute C Y and M Y, with zero for what is only rounding. Collective.

    `twin` is a second computation of Y, with other rounding errors.
    """
    team = pencil.team
    linear = team.dot(pencil.Ct, Y)
    noise = CANCELLED * team.dot(np.abs(pencil.Ct), np.abs(Y))
    if twin is not None:
        noise += np.abs(team.dot(pencil.Ct, Y - twin)) / IRREPRODUCIBLE
    forms = [None if M is None else _product(team, M.symmetrized, Y, twin) for M in pencil.M]
    return Sight(np.where(np.abs(linear) > noise, linear, 0.0), forms)


def _product(team: Team, M: BlockMap, Y: Array, twin: Array | None) -> Array | None:
    MY = M(Y)
    noise = CANCELLED * column_norms(team, term_sizes(team, M, Y))
    if twin is not None:
        noise += column_norms(team, M(Y - twin)) / IRREPRODUCIBLE
    seen = column_norms(team, MY) > noise
    return MY * seen if seen.any() else None


def column_norms(team: Team, X: Array) -> Array:
    return np.sqrt(team.sum(np.einsum("ij,ij->j", X, X)))


class Split(Restatement):
    """Splits off the modes Y = U with `modes` = (Λ, b), or else the feedthrough Y = N.

    The matrices stay as they are. `inner` has the solvers and the space of the remainder, and B is
    the remainder's input. If its unknowns are not those of Y, `sensors` carries outputs over to
    them.
    """

    changes_response = True

    def __init__(
        self,
        inner: Pencil,
        B: Array,
        Y: Array,
        sight: Sight,
        modes: tuple[Array, Array] | None,
        sensors: BlockMap = lambda rows: rows,
    ) -> None:
        super().__init__(inner.system)
        self.system, team = inner.system, inner.team
        self._inner, self._Y, self._of_input = inner, Y, modes is None
        p, k, m = self.system.p, Y.shape[1], self.system.m
        if team.all(B == 0):
            raise InputError(
                "the input drives only the part of the model that is kept exactly, so nothing is "
                "left to reduce"
            )
        self.has_direct_part = self._of_input and not sight.blind
        M, self._places, rows = np.zeros((p, k, k)), list[tuple[int, int]](), [inner.Ct]
        for output, MY in enumerate(sight.forms):
            if MY is not None:
                seen = np.flatnonzero(column_norms(team, MY))
                M[output][np.ix_(seen, seen)] = team.dot(Y[:, seen], MY[:, seen])
                self._places += [(output, int(j)) for j in seen]
                rows.append(sensors(MY[:, seen]))
        A, b = modes or (np.zeros((0, 0)), np.zeros((0, m)))
        self.part, self.kept_states = Realization(A, b, sight.linear, M), len(A)
        D = self.system.D + sight.linear if self._of_input else self.system.D
        D = np.pad(D, ((0, len(self._places)), (0, 0)))
        self.rest = on_sides(self, self.system, B, side_by_side(rows), D)

    def pencil(self, whole: Pencil) -> Pencil:
        return self._inner.on(self.rest)

    def restrict(self, X: Array) -> Array:
        return self._inner.space.states(X)

    def joined(self, rom: ReducedModel) -> ReducedModel:
        kept, p = self.part, self.system.p
        r, n = rom.order, rom.order + self.kept_states
        # The quadratic outputs, as one form in the states of the rest, those kept, and the input.
        form = np.zeros((p, n + rom.m, n + rom.m))
        form[:, :r, :r], form[:, :r, n:], form[:, n:, n:] = rom.M[:p], 2 * rom.N[:p], rom.R[:p]
        own = slice(r, r + self._Y.shape[1])
        form[:, own, own] += kept.M
        for row, (output, j) in enumerate(self._places, p):
            form[output, :r, r + j] += 2 * rom.C[row]
            form[output, n:, r + j] += 2 * rom.D[row]
        form = (form + form.transpose(0, 2, 1)) / 2
        return ReducedModel(
            la.block_diag(rom.A, kept.A) if self.kept_states else rom.A,
            np.vstack([rom.B, kept.B]),
            np.hstack([rom.C[:p], kept.C[:, : self.kept_states]]),
            form[:, :n, :n],
            D=rom.D[:p],
            offset=rom.offset[:p],
            N=form[:, :n, n:],
            R=form[:, n:, n:],
            dt=rom.dt,
            **({} if self.kept_states else second_order_parts(rom)),
        )

    def basis(self, X: Array, halves: bool = False) -> Array:
        return X if self._of_input else side_by_side([X, self._Y])

    def direct(self, N: Array | None) -> Array | None:
        if not self._of_input or self.system.team.all(self._Y == 0):
            return N
        return self._Y if N is None else self._Y + N

    def without_direct(self, rom: ReducedModel) -> ReducedModel:
        """Subtract the split-off feedthrough from `rom`. Any difference stays in D, N and R."""
        if not self._of_input:
            return rom
        R = self.part.M[: rom.p]
        R = rom.R - (R + R.transpose(0, 2, 1)) / 2
        R[np.abs(R) <= SAME * np.abs(rom.R).max(axis=(1, 2), keepdims=True)] = 0
        N = rom.N.copy()
        for output, j in self._places:
            N[output : output + 1, :, j] = 0
        return changed(rom, N=N, R=R)


def on_sides(owner: Restatement, system: LQOSystem, B: Array, Ct: Array, D: Array) -> LQOSystem:
    """`with_sides`, for a remainder whose B and C `owner` frees."""
    rest = with_sides(system, B, Ct, D)
    owner.keep(rest.B)
    owner.keep(rest.C)
    return rest


def second_order_parts(rom: ReducedModel) -> dict[str, Any]:
    return {name: getattr(rom, name) for name in ("mass", "damping", "stiffness")}


def changed(rom: ReducedModel, **parts: Any) -> ReducedModel:
    """The model with some parts replaced. A new A drops its mass, damping and stiffness."""
    names = ("A", "B", "C", "M", "D", "offset", "N", "R", "dt", "info")
    own = {name: getattr(rom, name) for name in names}
    return ReducedModel(**(own | ({} if "A" in parts else second_order_parts(rom)) | parts))
