"""A small system that stands in for the large one, and grows to the accuracy that is asked."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np

from ..arrays import Array
from ..dense.instant import with_instant
from ..dense.realization import Realization
from ..errors import InputError, RoundingError, UnstableError
from ..norms.all_frequencies import AllFrequencies
from ..norms.norm import Target
from ..parallel.profile import Profile
from ..restate.chain import Chain, restate
from ..restate.kept import SAME
from ..restate.restatement import Mismatch, Request
from ..solvers.linear import SolveError
from ..stability.causes import explained
from ..systems.full import LQOSystem
from ..systems.pencil import Pencil
from ..systems.reduced import ReducedModel, check_comparable, realization_of
from ..systems.second_order import require_viscous
from . import selection
from .audited import Audited
from .engine import ROUNDING_LIMITED, Engine, column_limit

# Keep the surrogate's uncertainty ≤ MARGIN · the error that it measures. This is below the 1% up to
# which an error counts as established (`measures.error.ESTABLISHED`).
MARGIN = 0.007
# The relative accuracy of a new surrogate, if no tolerance is given.
FIRST_ACCURACY = 0.05
# A measured error is trusted as a target for refinement only if error > TELLING · uncertainty. A
# smaller one may be mostly the surrogate's own error.
TELLING = 3.0
# Until the error is trusted, each refinement aims no lower than uncertainty / BLIND_GAIN, and the
# error is then measured again.
BLIND_GAIN = 30.0
# Refuse the model if rounding leaves a larger relative uncertainty: then not even the norm, to
# which errors are relative, is known.
NO_DIGIT = 0.25
# Two values of D or of an offset are equal within this fraction, unless they came from solves.
SAME_CONSTANT = 1e-12
# The key in `Approximation.findings` under which the last audit stores a raised uncertainty.
AUDITED_UNCERTAINTY = "uncertainty"


class Approximation:
    """What the library's own code sees of a `Surrogate`. Every method is collective.

    The pencil, and so every engine and method, works on the remainder: the model that is left after
    the preprocessing in `restatement`. `norm` is the norm for that remainder. With `as_given` there
    is no preprocessing.
    """

    def __init__(
        self,
        system: LQOSystem,
        request: Request,
        as_given: bool = False,
        profile: Profile | None = None,
    ) -> None:
        self.system, self.team, self.request = system, system.team, request
        if request.norm.weighting is None:
            require_viscous(system, "the norm over all frequencies")
        whole = Pencil(system, profile)
        self.profile = whole.profile
        with self.profile.phase("check"):
            self.restatement = Chain(whole) if as_given else restate(whole, self.request)
        self._unexamined, self.norm = self.restatement.last, self.restatement.norm(request.norm)
        self.destroyed = False
        self._unweighted: Approximation | None = None
        self._target: tuple[Realization, Target] | None = None
        self._findings: tuple[Realization | None, dict[str, Any]] = None, {}

    def start(self, tol: float | None) -> None:
        """Check the model, and become accurate enough for reductions down to `tol`."""
        with self._refusing():
            self._engines = selection.engines_for(self._unexamined, self.norm)
            first = self._engines.following()
        if first is None:
            raise RoundingError("the model is too stiff for double precision: no digit is left")
        self.audited = Audited(first)
        while self.system.n <= selection.SMALL and self.audited.advance(0.0):
            pass  # a small model's last digits cost next to nothing
        self.refine(FIRST_ACCURACY if tol is None else MARGIN * tol)

    @contextmanager
    def _refusing(self) -> Iterator[None]:
        """Restate an `UnstableError` for the user's model, after the notes that may explain it."""
        try:
            with self.team.guard():
                yield
        except UnstableError as error:
            if "radius" not in vars(error) and not self.system.dt:
                raise
            for note in self.restatement.notes:
                self.team.warn(note)
            own = self.restatement.pole(error)
            raise (explained(error, self._unexamined) if own is error else own) from None

    @property
    def engine(self) -> Engine:
        return self.audited.engine

    @property
    def notes(self) -> list[str]:
        """What a user should know about the model and how it was solved."""
        return [*self.restatement.notes, *self.pencil.notes]

    @property
    def pencil(self) -> Pencil:
        return self.engine.pencil

    @property
    def model(self) -> Realization:
        return self.engine.model

    @property
    def findings(self) -> dict[str, Any]:
        """What checks have found out about `model`, by name. It is emptied when `model` grows."""
        if self._findings[0] is not self.model:
            self._findings = self.model, {}
        return self._findings[1]

    @property
    def own_uncertainty(self) -> float:
        """The estimated relative error against the preprocessed model."""
        return max(self.audited.uncertainty, self.restatement.uncertainty)

    @property
    def uncertainty(self) -> float:
        """The estimated relative error against the model as given."""
        return max(self.own_uncertainty, self.findings.get(AUDITED_UNCERTAINTY, 0.0))

    @property
    def target(self) -> Target:
        """`model` as a `Target` in `norm`, for dense work. Not collective."""
        if self._target is None or self._target[0] is not self.model:
            self._target = self.model, self.engine.target(self.norm)
        return self._target[1]

    @property
    def has_cross_rows(self) -> bool:
        """Whether the remainder has extra outputs for cross terms, after the user's own."""
        return self.pencil.system.p > self.system.p

    @property
    def counts_direct_part(self) -> bool:
        """Whether a feedthrough part of the state was split off, and yet counts in the norm.

        That part counts wherever its norm is finite: in a band with an upper end, which every band
        in discrete time has.
        """
        ends = self.request.top is not None or self.system.dt is not None
        return self.norm.weighting is not None and ends and self.restatement.has_direct_part

    def target_of(self, rows: slice) -> Target:
        """`target`, with only some of the outputs."""
        if not self.has_cross_rows:
            return self.target
        model: Any = self.model
        parts = {"C": model.C[rows], "M": model.M[rows]}
        some = (
            Realization(model.A, model.B, **parts)
            if isinstance(model, Realization)
            else replace(model, **parts)
        )
        return self.norm.target(some)

    def part_of(self, rom: ReducedModel) -> Realization:
        """Extract from a user's reduced model the part that approximates the remainder.

        The result has the user's outputs. A model whose error is infinite raises `Mismatch`. Not
        collective.
        """
        rest, part = self.pencil.system, self.restatement.parted(rom)
        part = self.restatement.without_direct(part)
        D, same = rest.D[: rom.p], SAME if self.restatement.changes_response else SAME_CONSTANT
        if not np.allclose(rest.offset[: rom.p], part.offset, rtol=SAME_CONSTANT, atol=0):
            raise Mismatch("the offset")
        gap = np.where(np.abs(part.D - D) > same * np.abs(D), part.D - D, 0.0)
        if not (gap.any() or part.N.any() or part.R.any()):
            return realization_of(part)
        if self.request.top is None or self.system.dt is not None:
            raise Mismatch("D" if gap.any() else "the terms in the input, N and R")
        return with_instant(realization_of(part), gap, part.N, part.R, self.request.top)

    def start_from(self, rom: Any) -> Realization:
        """The part of a user's model from which a descent on the remainder can start."""
        check_comparable(self.system, rom)
        try:
            return self.team.on_root(lambda: realization_of(self.restatement.parted(rom)))
        except Mismatch as error:
            raise InputError(f"the start differs from the model in {error}") from None

    def refine(self, accuracy: float) -> bool:
        """Extend until the uncertainty is at most `accuracy`. False if that cannot be reached."""
        with self._refusing():
            while not self._reach(self.audited, accuracy, "surrogate"):
                if not self._change_engine(accuracy):
                    break
        if self.model.output_norm() == 0:
            raise InputError("the output is zero for every input, so there is no relative error")
        if self.own_uncertainty > NO_DIGIT and self.engine.met_rounding:
            raise RoundingError(
                "rounding leaves no digit of the output: it is too small beside the states, or the "
                "model is too stiff for double precision"
            )
        return self.uncertainty <= accuracy

    def _reach(self, audited: Audited, accuracy: float, name: str) -> bool:
        while True:
            if audited.uncertainty <= max(accuracy, FIRST_ACCURACY):
                audited.check(accuracy)
            if audited.uncertainty <= accuracy:
                return True
            if not audited.advance(accuracy):
                audited.check(accuracy)
                return audited.uncertainty <= accuracy
            order = audited.engine.model.order
            self.team.tell(
                f"{name}: {order} states, uncertainty {audited.uncertainty:.1e}, "
                f"aiming at {accuracy:.1e}"
            )

    def _change_engine(self, accuracy: float) -> bool:
        """Replace an engine that has stopped by a more accurate one. False if there is none."""
        if self.audited.uncertainty < max(ROUNDING_LIMITED, self.restatement.uncertainty):
            return False
        while (engine := self._engines.following()) is not None:
            other = Audited(engine, self.audited.audit)
            try:
                self._reach(other, accuracy, "another way")
            except SolveError as error:  # the surrogate at hand is still worth having
                self.team.tell(str(error))
                continue
            if other.uncertainty < self.audited.uncertainty:
                self.audited = other
                return True
        return False

    def settle(self, measure: Callable[[], float], margin: float = MARGIN) -> float:
        """Refine until uncertainty ≤ margin · error, and return the error.

        `measure` computes the error, on rank 0. A coarse surrogate understates errors, so `measure`
        is called again after each refinement.
        """
        while True:
            with self.profile.phase("estimate"):
                error = self.team.on_root(measure)
            if self.uncertainty <= margin * error:
                self.audited.check(margin * error)
            if self.uncertainty <= margin * error:
                return error
            before, wanted = self.model, margin * error
            telling = error > TELLING * self.uncertainty
            self.refine(wanted if telling else max(wanted, self.uncertainty / BLIND_GAIN))
            if self.model is before:
                return error

    def serve(self, order: int) -> float:
        """Refine enough for an order, and return the error of balanced truncation there."""
        self.check_order(order)
        return self.settle(lambda: self.target.balancing.error(order))

    def check_order(self, order: int) -> None:
        """Refuse an order above the surrogate's size limit, unless far fewer states are exact."""
        limit = column_limit(self.pencil)
        if min(order, self.pencil.system.n) <= limit:
            return
        while self.audited.advance(0.0):
            if self.model.order > selection.SMALL:
                raise InputError(
                    f"the order {order} cannot be reached: a surrogate of this model holds at most "
                    f"{limit} states. Ask for fewer, or for a tolerance"
                )

    def over_all_frequencies(self, user: str) -> Approximation:
        """Return an approximation in the plain H2 norm: this one, or a cached `sibling`.

        `user` names what needs that norm, for error messages.
        """
        if self.norm.weighting is None:
            return self
        if self._unweighted is None:
            require_viscous(self.system, f"{user}, which works over all frequencies,")
            try:
                self._unweighted = self.sibling(self.request._replace(norm=AllFrequencies()))
            except InputError as error:
                raise InputError(f"{user} works over all frequencies, but {error}") from error
        return self._unweighted

    def sibling(self, request: Request) -> Approximation:
        """A new, started approximation of the same system, for another request."""
        with self.team.guard():
            other = Approximation(self.system, request, profile=self.profile)
        try:
            with self.team.guard():
                other.start(None)
        except BaseException:
            other.destroy()
            raise
        return other

    def lift(self, T: Array) -> Array:
        """This rank's rows of the pencil's states that the columns of T stand for."""
        with self.profile.phase("project"):
            return self.engine.lift(T)

    def states(self, T: Array) -> Array:
        """`lift`, mapped back to the states of the user's system."""
        return self.restatement.lift(self.lift(T))

    def destroy(self) -> None:
        self.restatement.destroy()
        if self._unweighted is not None:
            self._unweighted.destroy()
        self.destroyed, self._target, self._findings = True, None, (None, {})
        for name in ("audited", "_engines"):
            vars(self).pop(name, None)
