"""Unstable, marginal and rigid-body modes, which are kept as they are."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import scipy.linalg as la
from scipy.optimize import linear_sum_assignment

from ..arrays import Array
from ..dense.realization import Realization, balance
from ..parallel.tall import times
from ..stability.modes import Found, rigid_modes, unstable_modes
from ..stability.verdict import examined
from ..systems.deflated import Modes, without_modes
from ..systems.pencil import Pencil
from ..systems.reduced import ReducedModel
from ..systems.second_order import require_viscous
from .algebraic import confined, finite_space
from .kept import CANCELLED, SAME, Split, changed, second_order_parts, sight_of
from .restatement import Mismatch, Request, Restatement

# The least accuracy of a mode's shape, relative to its largest entry.
SHAPE_ERROR = CANCELLED
KEEPING = "keeping the modes that seem not to be stable"


class KeptModes(Split):
    def __init__(self, pencil: Pencil, modes: Modes, change: str | None = None) -> None:
        team, rest = pencil.team, without_modes(pencil, modes)
        b = team.dot(modes.W, pencil.B)
        B = pencil.B - times(pencil.E(modes.U), b)
        B *= team.norm(B) > SHAPE_ERROR * team.norm(pencil.B)
        super().__init__(rest, B, modes.U, sight_of(pencil, modes.U), (modes.rates, b))
        self.change = change
        self._gap, count = modes.gap, self.kept_states
        rigid = f" ({count // 2} rigid-body or buckled)" * modes.paired
        self.notes.append(
            f"{count} state{'s' * (count > 1)} of unstable or marginal modes{rigid} "
            f"{'are' if count > 1 else 'is'} kept exactly. The error is that of the stable rest"
        )

    def _in_halves(self, order: int) -> Array:
        """The places of all displacements, and then of all velocities."""
        k = self.kept_states // 2
        r = order // 2 - k
        return np.r_[:r, 2 * r : 2 * r + k, r : 2 * r, 2 * r + k : order]

    def joined(self, rom: ReducedModel) -> ReducedModel:
        whole, k, kept = super().joined(rom), self.kept_states // 2, self.part.A
        if rom.mass is None:
            return whole
        own = {"mass": np.eye(k), "damping": -kept[k:, k:], "stiffness": -kept[k:, :k]}
        matrices = {
            name: la.block_diag(K, own[name]) for name, K in second_order_parts(rom).items()
        }
        T = np.eye(whole.order)[:, self._in_halves(whole.order)]
        return _projected(whole, T, T, **matrices)

    def basis(self, X: Array, halves: bool = False) -> Array:
        X = super().basis(X)
        return X[:, self._in_halves(X.shape[1])] if halves else X

    def parted(self, rom: ReducedModel) -> ReducedModel:
        k, kept = self.kept_states, self.part
        if rom.order <= k:
            raise Mismatch("the modes that are kept exactly")
        # Without the floor, a Jordan block would be balanced to nothing.
        scale = balance(np.abs(rom.A) + self._gap / rom.order)[1]
        A = rom.A * scale / scale[:, None]
        poles, wanted = la.eigvals(A), la.eigvals(kept.A)
        chosen = linear_sum_assignment(np.abs(wanted[:, None] - poles))[1]
        T, Q, count = la.schur(A, sort=lambda x, y: np.argmin(abs(poles - complex(x, y))) in chosen)
        if count != k:
            raise Mismatch("the modes that are kept exactly")
        X = la.solve_sylvester(T[:k, :k], -T[k:, k:], -T[:k, k:])
        V = scale[:, None] * np.hstack([Q[:, :k], Q[:, :k] @ X + Q[:, k:]])
        W = np.hstack([Q[:, :k] - Q[:, k:] @ X.T, Q[:, k:]]) / scale[:, None]
        whole = Realization(rom.A, rom.B, rom.C, rom.M)
        points = (np.abs(wanted).max() + self._gap / 10) * (2 + 1j * np.linspace(0, 2, k + 1))
        ours = _responses(kept._replace(C=kept.C[: rom.p], M=kept.M[: rom.p]), points)
        theirs = _responses(whole.project(V[:, :k], W[:, :k]), points)
        if la.norm(ours - theirs) > SAME * (la.norm(ours) + la.norm(_responses(whole, points))):
            raise Mismatch("the modes that are kept exactly")
        return _projected(rom, V[:, k:], W[:, k:])


def _responses(model: Realization, points: Array) -> Array:
    X = np.hstack([np.linalg.solve(s * np.eye(model.order) - model.A, model.B) for s in points])
    return np.concatenate([(model.C @ X).ravel(), (X.T @ model.M @ X).ravel()])


def _projected(rom: ReducedModel, V: Array, W: Array, **more: Array) -> ReducedModel:
    small = Realization(rom.A, rom.B, rom.C, rom.M).project(V, W)
    return changed(rom, **small._asdict(), N=V.T @ rom.N, **more)


def without_unstable(pencil: Pencil, request: Request) -> Restatement | None:
    """Split off the modes that are not stable, if the request asks for that. Collective."""
    if not request.keep_unstable or KEEPING in request.undone:
        return None
    found = _search_for_a_band(pencil) if request.top else unstable_modes(pencil)
    modes, facts = found
    if modes is None:
        return None
    if not request.top and np.isinf(facts.fastest_rate):
        facts = replace(examined(pencil).facts, energy=None, stable=True, definite=facts.definite)
    if request.top:  # a band also takes an unstable model, so it could not show the modes stable
        return KeptModes(pencil, modes)
    return KeptModes(pencil.replaced(facts=facts), modes, KEEPING)


def _search_for_a_band(pencil: Pencil) -> Found:
    """Find the unstable modes for a band, which leaves a singular E in place.

    The search needs the finite poles apart from the algebraic part.
    """
    kind = getattr(pencil.system.structure, "kind", None)
    if kind is not None and (found := rigid_modes(pencil)) is not None and found.facts.stable:
        return found
    require_viscous(pencil.system, "the search for the unstable modes of a nonsymmetric model")
    space = finite_space(pencil)
    return unstable_modes(pencil if space is None else confined(pencil, space))
