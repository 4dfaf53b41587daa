"""The paper's factors F and G, and the Sylvester solutions from the same recurrence."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

import numpy as np

from ..adi.recurrence import laguerre_step
from ..arrays import Array, positive_number, whole_number
from ..errors import InputError
from ..norms.all_frequencies import AllFrequencies
from ..parallel.petsc import SLEPc
from ..parallel.tall import compress, from_bv, side_by_side, times, to_bv
from ..restate.restatement import Request
from ..surrogate.approximation import Approximation
from ..systems.full import LQOSystem, checked_system, matching, require_continuous
from ..systems.reduced import ReducedModel
from .single_shift import cayley, single_shift_series

# Where N is automatic, the series for G, X and K may run to this many times N terms.
LONGEST = 20
# Compressions for G use the tolerance CUT · tol, and those of its partial sums CUT² · tol. So each
# leaves out a fraction CUT of what the next step may leave out.
CUT = 0.1
# Convergence is judged on the last 1/TAIL of a series' terms.
TAIL = 10
# The least relative tolerance for the series of X and K. Smaller terms are rounding noise.
PRODUCT_FLOOR = 1e-14


class LaguerreFactors:
    """Low-rank factors of the Gramians, from solves with one factorization of αE − A.

    F Fᵀ ≈ P, where A P Eᵀ + E P Aᵀ + B Bᵀ = 0. Its blocks are F_i = √(2α) (αE − A)⁻¹W_i, with
    W_0 = B and W_(i+1) = W_i − √(2α) E F_i. The factorization is kept until `destroy`, or the
    end of a `with` block. Everything is collective.

    Args:
        system: The full model.
        alpha: The shift. By default, the one that needs the fewest terms.
        terms: N. By default, as many as `tol` needs.
        tol: The part of the states, and of the H2 norm, that the series may leave out.

    Attributes:
        F: A BV with N·m columns, which belongs to this object.
        alpha, terms: The α and N that were used.
        converged: False once a series has missed `tol`. That is also logged as a warning.

    Raises:
        UnstableError: The model is not stable.
        InputError: An argument is not valid, E is singular, or the model is in discrete time.

    Example:
        >>> system = lqo.load("heat:30")
        >>> factors = lqo.LaguerreFactors(system, terms=12)
        >>> X, K = factors.solve(lqo.reduce(system, order=3).rom)
        >>> factors.F.getSizes()[1], X.getSizes()[1]
        (12, 3)
        >>> factors.destroy()
    """

    def __init__(
        self,
        system: LQOSystem,
        alpha: float | None = None,
        terms: int | None = None,
        *,
        tol: float = 1e-6,
    ) -> None:
        with ExitStack() as stack:
            self._team = checked_system(system).team
            with self._team.public_call():
                require_continuous(system, "the Laguerre series")
                # F and G are those of the user's own unknowns and equations.
                surrogate = Approximation(system, Request(AllFrequencies()), as_given=True)
                stack.callback(surrogate.destroy)
                if alpha is not None:
                    positive_number(alpha, "alpha")
                if terms is not None:
                    whole_number(terms, "terms", 1)
                self._tol, self._fixed = positive_number(tol, "tol", 1), terms is not None
                surrogate.start(None)
                self._pencil = surrogate.pencil
                series, self.alpha, self.terms, missed = single_shift_series(
                    surrogate, alpha, terms, tol, states=True
                )
                self._pencil.solves.release(
                    *(s for s in self._pencil.solves.live_shifts if s != self.alpha)
                )
                self.F = to_bv(self._team, side_by_side(series.V.panels()))
                self._G: SLEPc.BV | None = None
                self.converged = True
                if missed:
                    self._miss(missed)
            stack.pop_all()

    @property
    def G(self) -> SLEPc.BV:
        """G Gᵀ ≈ Q of AᵀQ E + EᵀQ A + CᵀC + 2 Σ M_k P M_k = 0.

        [Cᵀ, √2 M F] is compressed before the solves, and G after them. It is computed at its first
        use, so all ranks must ask for it. It belongs to this object.
        """
        with self._call():
            if self._G is None:
                team, pencil, cut = self._team, self._pencil, CUT * self._tol
                F = compress(team, from_bv(self.F), cut)
                forms = [np.sqrt(2) * M.symmetrized(F) for M in pencil.M if M is not None]
                R = compress(team, side_by_side([pencil.Ct, *forms]), cut)
                blocks: list[Array] = []
                for term in self._series(R, None, transpose=True):
                    blocks.append(term)
                    if sum(block.shape[1] for block in blocks[1:]) > 2 * blocks[0].shape[1]:
                        blocks = [compress(team, side_by_side(blocks), CUT * cut)]
                self._G = to_bv(team, compress(team, side_by_side(blocks), cut))
            return self._G

    def solve(self, rom: ReducedModel) -> tuple[SLEPc.BV, SLEPc.BV]:
        """X = F F̂ᵀ and K = −G Ĝᵀ, the series for `solve_sylvester`.

        Args:
            rom: A stable reduced model with the system's inputs and outputs.

        Returns:
            X and K, as new BVs with n rows and r columns.

        Raises:
            InputError: `rom` does not match the system or is unstable, or the factors are gone.
        """
        with self._call():
            pencil = self._pencil
            small = matching(pencil.system, rom)
            if not self._team.broadcast(rom.stable):
                raise InputError("the reduced model is unstable, so the series has no sum")
            X = self._sum(pencil.B, small.A, small.B, transpose=False)
            R = pencil.adjoint_source(X, small)
            K = -self._sum(R, small.A.T, np.eye(small.order), transpose=True)
            return to_bv(self._team, X), to_bv(self._team, K)

    def _sum(self, W: Array, A: Array, B: Array, transpose: bool) -> Array:
        step = cayley(A, self.alpha)
        first = (B - step @ B) / np.sqrt(2 * self.alpha)
        total = np.zeros((len(W), len(A)), order="F")
        for term in self._series(W, (first, step), transpose):
            total += term
        return total

    def _series(
        self, W: Array, small: tuple[Array, Array] | None, transpose: bool
    ) -> Iterator[Array]:
        """The terms F_i from W, or F_i F̂_iᵀ given F̂_0 and the step from one F̂ to the next."""
        sizes: list[float] = []
        # The terms of a factor are summed by their squared norms, and those of a product of two
        # factors by their norms. Either sum stops at the relative tolerance tol².
        limit = max(self._tol**2, 0.0 if small is None else PRODUCT_FLOOR)
        for count in range(1, self.terms * (1 if self._fixed else LONGEST) + 1):
            term, W = laguerre_step(self._pencil, self.alpha, W, transpose)
            if small is not None:
                term, small = times(term, small[0].T), (small[1] @ small[0], small[1])
            yield term
            sizes.append(self._team.norm(term) ** (2 if small is None else 1))
            if sum(sizes[-max(2, count // TAIL) :]) <= limit * sum(sizes):
                return
        if not self._fixed and sum(sizes[-len(sizes) // TAIL :]) > self._tol * sum(sizes):
            self._miss(f"a Laguerre series has not met its tolerance after {len(sizes)} terms")

    @property
    def factorizations(self) -> int:
        """The sparse factorizations and preconditioners set up so far."""
        return self._pencil.profile.calls["factor"]

    def _miss(self, text: str) -> None:
        self.converged = False
        self._team.warn(text)

    @contextmanager
    def _call(self) -> Iterator[None]:
        with self._team.public_call():
            if not self.F or not self._pencil.system.A:
                raise InputError("these factors, or their system, have been destroyed")
            yield

    def destroy(self) -> None:
        """Free F, G and the factorization."""
        for item in (self.F, self._G, self._pencil):
            if item is not None:
                item.destroy()

    def __enter__(self) -> LaguerreFactors:
        return self

    def __exit__(self, *_: object) -> None:
        self.destroy()
