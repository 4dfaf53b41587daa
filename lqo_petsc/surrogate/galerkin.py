"""A surrogate by projection on a rational Krylov space."""

from __future__ import annotations

import numpy as np
import scipy.linalg as la

from ..adi.opening import ladder_of, opening_shifts
from ..adi.shifts import reusing
from ..arrays import EPS, Array
from ..dense.realization import Realization, input_normal_form
from ..errors import RoundingError
from ..parallel.operators import Operator
from ..parallel.tall import Basis, side_by_side, times
from ..systems.pencil import Pencil
from .audit import AuditedByLaguerre
from .bound import OutputBound
from .comparison import Comparison, compare
from .engine import Outputs, column_limit
from .progress import stalled

# Give up on a nonsymmetric model after this many steps: it then has poles near the imaginary axis,
# which other engines handle better. A symmetric model has no such limit.
NONSYMMETRIC_STEPS = 300
# Steps between two error estimates ≈ max(FEWEST_STEPS, GROWTH · steps so far), rounded to whole
# cycles of the shifts.
FEWEST_STEPS = 4
# The relative growth of the step count between two error estimates.
GROWTH = 0.1
# The most by which a Krylov solve's tolerance is loosened.
MOST_SLACK = 1e6
# Up to this many columns are solved for in a row, and then orthogonalized and projected together.
BLOCK_COLUMNS = 8
# The block width if a rank has few rows, so that there is memory for it. BLAS is faster on it.
WIDE_BLOCK_COLUMNS = 32
# Orthogonalize with the lumped mass matrix as long as it is within this factor of the true one.
LUMPED_RANGE = 30.0
# Stop after this many error estimates without progress, if rounding could be the cause.
SHORT_PATIENCE = 3
# Otherwise stop after this many estimates without progress.
PATIENCE = 12
# If the relative change of the states has fallen below this, rounding could explain a stall, and
# SHORT_PATIENCE applies.
AT_ROUNDING = 1e-7
# No stall is declared until the relative change of the states has fallen below this. By then the
# basis holds the directions that carry most of their energy.
SETTLING = 3e-2


class Galerkin(AuditedByLaguerre):
    """Galerkin projection on a rational Krylov space with real shifts.

    The space is that of the Laguerre terms, but the poles come from the model and not from the
    shifts. The model must be dissipative, so that every projection is stable.
    """

    kind = "galerkin"
    V: Basis

    def __init__(self, pencil: Pencil) -> None:
        self.pencil, self.team = pencil, pencil.team
        form = pencil.facts.energy
        A, metric, B = (pencil.A, pencil.E, pencil.B) if form is None else form[:3]
        self.V = Basis(self.team, pencil.rows, metric)
        self.V.lumped = _lumped(metric) if pencil.facts.diffusive else None
        self._outputs = Outputs(pencil, self.V, (A, metric), B)
        self._limit = column_limit(pencil)
        self._right_side, self._gram = pencil.B, np.zeros((0, 0))
        self._steps, self._invariant, self._slack = 0, False, 1.0
        self._last: Comparison | None = None
        self._bound = OutputBound(pencil, self.V)
        self._best: tuple[float, Comparison] | None = None
        self._begin()
        self._estimate(0.0)

    def _begin(self) -> None:
        pencil, fastest = self.pencil, self.pencil.facts.fastest_rate
        opening = opening_shifts(pencil, fastest)
        self._extend(opening if len(opening) > 1 else 2 * opening)
        self._shifts = reusing(ladder_of(pencil, self._slowest_rate(), fastest), opening)
        pencil.solves.release(*(shift for shift in opening if shift not in self._shifts))
        if not self._invariant:
            pencil.prepare(self._shifts[::-1])

    def _slowest_rate(self) -> float:
        rates = self.team.on_root(lambda: np.abs(la.eigvals(self._projected.A, self._gram)))
        fastest = self.pencil.facts.fastest_rate
        return float(np.clip(rates.min(), EPS**2 * fastest, fastest))

    def _next_shifts(self) -> list[float]:
        """The shifts up to the next estimate. All are used, to cover the whole spectrum."""
        if not self.pencil.A.symmetric and self._steps > NONSYMMETRIC_STEPS:
            return []
        steps = max(FEWEST_STEPS, int(GROWTH * self._steps))
        return self._shifts[::-1] * max(round(steps / len(self._shifts)), 1)

    def advance(self, target: float) -> bool:
        assert self._last is not None
        self.met_rounding = self.met_rounding or self._invariant or self._has_stalled()
        done = self.met_rounding or self.V.count >= self._limit
        if not done and (planned := self._next_shifts()):
            # New columns correct the states by less and less, so they need fewer digits themselves.
            self._slack = min(1 / max(self._last.moved, EPS), MOST_SLACK)
            try:
                self._extend(planned)
                self._estimate(target)
                return True
            except RoundingError:
                self.met_rounding = True
        if self.met_rounding and self._best is not None:  # later columns only added noise
            self._adopt(*self._best)
        return False

    def _has_stalled(self) -> bool:
        """Whether outputs and states have both stalled. A wave may not yet show in the outputs."""
        distances = self._bound.distances
        moves = [movement.change / movement.states for movement, *_ in self._bound.movements]
        moved, distance = min(moves, default=1), min(distances, default=1)
        patience = SHORT_PATIENCE if moved < AT_ROUNDING or distance < self.noise else PATIENCE
        both = stalled(distances, patience) and stalled(moves, patience)
        return moved < SETTLING and both

    def _extend(self, planned: list[float]) -> None:
        while planned and not self._invariant:
            width = self._right_side.shape[1]
            # Terms of one block cancel in part, which only exact solves can afford.
            together = self.pencil.solves.direct and width <= self.pencil.system.m
            count = max(self.pencil.solves.width, self._block_columns // width) if together else 1
            block = self._together(planned[:count])
            self._block(block)
            planned = planned[len(block) :]

    @property
    def _block_columns(self) -> int:
        return WIDE_BLOCK_COLUMNS if self.V.is_short else BLOCK_COLUMNS

    def _together(self, planned: list[float]) -> list[float]:
        """The leading shifts that can make one block: here, those that differ."""
        repeats = (i for i, shift in enumerate(planned) if shift in planned[:i])
        return planned[: next(repeats, len(planned))]

    def _terms(self, planned: list[float]) -> Array:
        """Solve at each shift, always with the newest basis direction as the right-hand side.

        A solve that started from another term would mostly repeat the slow states, and lose its
        digits in the orthogonalization.
        """
        return side_by_side(self.pencil.solve_each(planned, self._right_side, slack=self._slack))

    def _block(self, planned: list[float]) -> None:
        pencil, held, width = self.pencil, [self._terms(planned)], self._right_side.shape[1]
        known, offered = self.V.count, held[0].shape[1]
        with pencil.profile.phase("orthogonalize"):
            new, mix = self.V.extend(held, gram=self._gram, most=len(planned) * pencil.system.m)
            if len(planned) > 1 and new.shape[1] == offered:
                # The next right-hand side is the part of the new columns that only the last term
                # added.
                new = times(new, self.team.on_root(lambda: np.linalg.qr(mix[-width:].T)[0]))
        (A, self._gram), B, C, M = self._outputs.update()
        self._projected = Realization(A, B, C, M)
        if self.V.lumped is not None and self.team.on_root(
            lambda: _is_skewed(self._gram[known:, known:])
        ):
            self.V.lumped = None
        self._right_side = pencil.E(new)
        self._invariant = new.shape[1] == 0 or self.V.count >= pencil.system.n
        self._steps += len(planned)

    def _estimate(self, target: float) -> None:
        earlier, slow = self._last, len(self._bound.measures) > 1
        arguments = self._projected, self._gram, self._normal_form, earlier, self._invariant, slow
        with self.pencil.profile.phase("estimate"):
            self._last = now = self.team.on_root(lambda: compare(*arguments))
        if self._invariant:
            uncertainty = self._bound.final(now)
        else:
            uncertainty = np.inf if earlier is None else self._bound.after(now, self._gram, target)
        if self._best is not None and self._best[1] is earlier and not self._invariant:
            self._best = max(self._best[0], now.distance), self._best[1]  # its error is now seen
        if self._best is None or uncertainty <= self._best[0]:
            self._best = uncertainty, now
        self._adopt(uncertainty, now)

    def _adopt(self, uncertainty: float, chosen: Comparison) -> None:
        self.uncertainty, self.model, self._T = uncertainty, chosen.model, chosen.T

    def _normal_form(self, plain: Realization) -> tuple[Realization, Array]:
        symmetric = self.pencil.facts.symmetric
        normal = input_normal_form(plain, _eigen_form(plain.A) if symmetric else None)
        if normal is None:
            raise RoundingError("rounding made the projected model unstable: A is too stiff")
        return normal

    def coordinates(self, T: Array) -> Array:
        return self._T @ T


def _lumped(E: Operator) -> Array | None:
    """The row sums of a consistent mass matrix. They save a product in each block. Collective."""
    if E.mat is None or not E.explicit:
        return None
    diagonal = np.asarray(E.diagonal())[:, None]
    sums = E(np.ones_like(diagonal))
    return sums if E.team.all((sums >= diagonal) & (sums < LUMPED_RANGE * diagonal)) else None


def _is_skewed(gram: Array) -> bool:
    """Whether columns that are orthonormal in the lumped mass are far from it in the true mass."""
    return bool(np.any(np.abs(np.log(np.abs(np.linalg.eigvalsh(gram)))) > np.log(LUMPED_RANGE)))


def _eigen_form(A: Array) -> tuple[Array, Array, Array]:
    """The Schur form of a negative definite A, by an SVD that keeps its slow poles accurate."""
    vectors, roots, _ = la.svd(la.cholesky(-(A + A.T) / 2, lower=True))
    return np.diag(-(roots**2)), vectors, vectors
