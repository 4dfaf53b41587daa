"""Galerkin projection for models with many poles near the axis."""

from __future__ import annotations

import numpy as np
import scipy.linalg as la

from ..arrays import Array
from ..dense.equations import sylvester
from ..dense.realization import Realization, input_normal_form
from ..errors import RoundingError
from ..parallel.tall import side_by_side
from ..stability.spectrum import refuse
from .galerkin import BLOCK_COLUMNS, Galerkin

# Shifts lie on a geometric grid with this ratio, so that their factorizations are used again.
GRID = 4.0
# Steps between two error estimates = max(FEWEST_STEPS, GROWTH · steps so far).
GROWTH = 0.2
# The fewest such steps, not counting two at a higher shift that look for faster motion.
FEWEST_STEPS = 8
# Shifts cover the quantiles TAIL to 1 − TAIL of the states' last change, ordered by frequency.
TAIL = 0.15
# An unstable pole has settled if it moves by less than this fraction of its real part.
SETTLED = 1e-3


class Resonant(Galerkin):
    """A projection that finds resonances itself, where a series needs a factorization for each.

    Without an energy inner product, a projection also has spurious unstable poles. They carry less
    and less of the response as the space grows, and are left out.
    """

    kind = "resonant"

    def _begin(self) -> None:
        self._suspects: list[Array] = []
        self._extend([0.0])
        self._extend([0.0])
        slowest, fastest = self._slowest_rate(), self.pencil.facts.fastest_rate
        self._grid = slowest * GRID ** np.arange(-1, 1 + np.log(fastest / slowest) / np.log(GRID))

    def _next_shifts(self) -> list[float]:
        """Shifts at the frequencies where the states still change, and two at a higher one."""
        count = max(FEWEST_STEPS, int(GROWTH * self._steps))
        last = self._last
        assert last is not None
        shares = self.team.on_root(lambda: slow_shares(last.model.A, last.direction, self._grid))
        # A grid point serves the frequencies around it. The two tails are left out.
        places = np.searchsorted((shares[1:] + shares[:-1]) / 2, np.linspace(TAIL, 1 - TAIL, count))
        # Mixing the shifts keeps a block well conditioned. It is done only if all their solvers fit
        # in memory together.
        if len(set(places)) < self.pencil.solves.capacity:
            places = np.random.default_rng(0).permutation(places)
        scouts = [min(places.max() + 1, len(self._grid) - 1)] * 2
        return [float(self._grid[place]) for place in (*scouts, *places)]

    @property
    def _block_columns(self) -> int:
        """The narrow width: each term starts from the one before, so more would cancel."""
        return BLOCK_COLUMNS

    def _together(self, planned: list[float]) -> list[float]:
        return planned

    def _terms(self, planned: list[float]) -> Array:
        """Laguerre terms, whose recurrence turns a vector near the axis and hardly shrinks it."""
        pencil, W, terms = self.pencil, self._right_side, []
        for shift in planned:
            terms += pencil.solve_each([shift], W, slack=self._slack)
            W = W - 2 * shift * pencil.E(terms[-1])
        return side_by_side(terms)

    def _normal_form(self, plain: Realization) -> tuple[Realization, Array]:
        if self.pencil.facts.energy is not None and (normal := input_normal_form(plain)):
            return normal
        T, Q, count = la.schur(plain.A, sort="lhp")
        self._watch(la.eigvals(T[count:, count:]) if count < len(T) else np.zeros(0))
        if count == 0:
            T, count = -np.eye(len(T)) * la.norm(T), len(T)
        W = Q[:, :count]
        if count < len(T):
            # The left invariant subspace, so that the stable poles keep their residues.
            blocks = T[:count, :count], T[count:, count:], T[:count, count:]
            part, scale, _ = la.lapack.dtrsyl(*blocks, isgn=-1)
            W = W + Q[:, count:] @ part.T / scale
        normal = input_normal_form(plain, (T[:count, :count], Q[:, :count], W))
        if normal is None:
            raise RoundingError("the stable part of the projected model overflows")
        return normal

    def _watch(self, unstable: Array) -> None:
        """Refuse the model if an unstable pole stays put between estimates."""
        # In a proper subspace, an unstable pole that the stability probe did not find has entered
        # from outside the subspace by rounding.
        facts = self.pencil.facts
        known = facts.stable or not (self.pencil.space.whole or facts.stability_is_open)
        for pole in () if known else unstable:
            gaps = [np.abs(old - pole).min(initial=np.inf) for old in self._suspects[-2:]]
            if self._invariant or (len(gaps) == 2 and max(gaps) <= SETTLED * pole.real):
                refuse(pole, self.pencil.facts.fastest_rate)
        self._suspects.append(unstable)


def slow_shares(A: Array, rows: Array, rates: Array) -> Array:
    """The share of the outputs rows·x, in input-normal form, that is slower than each rate."""
    repeated = np.repeat(rates, len(rows))
    filtered = sylvester(A, -np.diag(repeated), np.tile(rows.T, len(rates)) * repeated, True)
    shares = np.sum(filtered**2, axis=0).reshape(len(rates), -1).sum(axis=1) / np.sum(rows**2)
    return np.maximum.accumulate(shares)
