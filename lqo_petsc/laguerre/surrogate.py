"""A small system that stands in for the large one, to a known accuracy."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from ..arrays import Array, positive_number, whole_number
from ..dense.balancing import Balancing
from ..dense.realization import Realization
from ..errors import InputError
from ..systems.full import LQOSystem
from . import stability
from .dissipation import check_dissipation, second_order_is_stable
from .engine import Engine
from .galerkin import Galerkin
from .pencil import Pencil
from .series import Series
from .whole import AFFORDABLE, SMALL, Whole

# The surrogate's uncertainty is kept under this fraction of the error that it measures.
MARGIN = 0.005
# A small model's digits cost next to nothing.
SMALL_MARGIN = 1e-6
# An optimizer is expected to end at about this fraction of the balanced truncation's error.
EXPECTED_GAIN = 0.7
# With more skew than this, poles may lie too near the axis for real shifts.
SKEW_LIMIT = 50.0
# A Krylov method serves no complex shift, so there Galerkin projection is kept for longer.
SKEW_LIMIT_ITERATIVE = 1000.0


class Surrogate:
    """One visit to a large model, from which any number of reductions follow at small cost.

    Pass it in place of the system to `reduce`, `h2_norm` or `h2_error`. It is extended when a call
    needs more accuracy, and keeps its factorizations for that until `destroy`, or the end of a
    `with` block. Everything is collective.

    Args:
        system: The full model. An unstable one, or one with a singular E, is refused here.
        order: Make it accurate enough now for reductions up to this order.
        tol: Or for reductions down to this relative H2 error.
    """

    def __init__(
        self, system: LQOSystem, *, order: int | None = None, tol: float | None = None
    ) -> None:
        if not isinstance(system, LQOSystem):
            raise InputError(f"an LQOSystem is needed, not {type(system).__name__}")
        self.system, self._team = system, system.team
        self._notes: list[str] = []
        self._doubtful = False
        self._balanced: tuple[Realization, Balancing] | None = None
        self._destroyed = False
        with self._team.public_call():
            self._pencil = Pencil(system)
        try:
            with self._team.public_call():
                order = None if order is None else whole_number(order, "order", 1, system.n)
                tol = None if tol is None else positive_number(tol, "tol", 1)
                self._engine = self._start()
                self._refine(0.05 if tol is None else MARGIN * EXPECTED_GAIN * tol)
                if order is not None:
                    self._serve(order)
        except BaseException:
            self.destroy()
            raise

    @property
    def order(self) -> int:
        """Its number of states."""
        return self._model.order

    @property
    def uncertainty(self) -> float:
        """Its estimated relative H2 distance from the full model."""
        return float(self._engine.uncertainty)

    @property
    def kind(self) -> str:
        """How it is built: "galerkin", "series" or "dense"."""
        return self._engine.kind

    @property
    def factorizations(self) -> int:
        """The sparse factorizations and preconditioners set up so far."""
        return self._pencil.profile.calls["factor"]

    def destroy(self) -> None:
        """Free the factorizations and the basis."""
        self._pencil.destroy()
        self._destroyed, self._balanced = True, None
        vars(self).pop("_engine", None)

    def __enter__(self) -> Surrogate:
        return self

    def __exit__(self, *_: object) -> None:
        self.destroy()

    @property
    def _model(self) -> Realization:
        return self._engine.model

    def _start(self) -> Engine:
        pencil, n = self._pencil, self.system.n
        small = n <= SMALL and not pencil.customized
        if small and not (pencil.A.symmetric and pencil.E.symmetric):
            return Whole(pencil)
        dissipation = check_dissipation(pencil)
        if (
            dissipation.skew <= (SKEW_LIMIT if pencil.direct else SKEW_LIMIT_ITERATIVE)
            and dissipation.proven
        ):
            pencil.fastest_rate = self._fastest_dissipative_rate()
            return Galerkin(pencil)
        if small:
            return Whole(pencil)
        series = self._new_series()
        if dissipation.proven or second_order_is_stable(pencil):
            return series
        if n <= SMALL:
            Whole(pencil)  # the whole spectrum decides
        # The probe meets every mode, so its shifts guard the series against a weakly driven one.
        elif not stability.probe(pencil, series.step):
            if n <= AFFORDABLE:
                return Whole(pencil)
            self._doubtful = True
            self._notes.append("no unstable eigenvalue was found, but stability is not established")
        return series

    def _fastest_dissipative_rate(self) -> float:
        pencil = self._pencil
        if not pencil.explicit:
            return stability.spectral_radius(pencil)
        rates = -np.asarray(pencil.A.diagonal()) / np.asarray(pencil.E.diagonal())
        return 2 * float(self._team.max(rates.max(initial=0.0)))

    def _new_series(self) -> Series:
        pencil, n = self._pencil, self.system.n
        with pencil.profile.phase("check"):
            pencil.fastest_rate = stability.spectral_radius(pencil)
        return Series(pencil, limit=max(n // 2, 200) if n <= AFFORDABLE else None)

    def _refine(self, target: float) -> bool:
        """Extend until the uncertainty is at most `target`. False if that cannot be reached."""
        while self.uncertainty > target:
            if not self._engine.advance(target) and not self._change_engine():
                break
            self._team.tell(f"surrogate: {self.order} states, uncertainty {self.uncertainty:.1e}")
        if self._model.output_norm() == 0:
            raise InputError("the output is zero for every input, so there is no relative error")
        return self.uncertainty <= target

    def _change_engine(self) -> bool:
        """Leave an engine that has run out of room, rather than of digits, if there is another."""
        if self.uncertainty < 1e-9 or self.kind == "dense":
            return False
        if self.system.n <= AFFORDABLE:
            self._engine = Whole(self._pencil)
        elif self.kind == "galerkin" and not self._pencil.A.symmetric and self._pencil.direct:
            self._engine = self._new_series()
            self._engine.advance(1.0)
        else:
            return False
        return True

    def _settle(self, measure: Callable[[], float], margin: float = MARGIN) -> float:
        """Extend until the uncertainty is within `margin` of an error, and return that error.

        `measure` runs on rank 0. A coarse surrogate understates errors, so it is asked again
        after each gain in accuracy.
        """
        if self.system.n <= SMALL:
            margin = min(margin, SMALL_MARGIN)
        while True:
            with self._pencil.profile.phase("estimate"):
                error = self._team.on_root(measure)
            if self.uncertainty <= margin * error:
                return error
            before = self._model
            trusted = error > 3 * self.uncertainty
            self._refine(margin * error if trusted else max(margin * error, self.uncertainty / 30))
            if self._model is before:
                return error

    def _serve(self, order: int) -> None:
        self._settle(lambda: self._balancing().error(order), MARGIN * EXPECTED_GAIN)

    def _balancing(self) -> Balancing:
        if self._balanced is None or self._balanced[0] is not self._model:
            self._balanced = self._model, Balancing(self._model)
        return self._balanced[1]

    def _lift(self, T: Array) -> Array:
        with self._pencil.profile.phase("project"):
            return self._engine.lift(T)


def system_of(model: Any) -> LQOSystem:
    """The full system behind the first argument of a public function."""
    if not isinstance(model, LQOSystem | Surrogate):
        raise InputError(f"an LQOSystem or a Surrogate is needed, not {type(model).__name__}")
    return model.system if isinstance(model, Surrogate) else model


@contextmanager
def surrogate_of(model: Any) -> Iterator[Surrogate]:
    """The scope of a public function that takes a system, or a surrogate that the user keeps."""
    if isinstance(model, Surrogate):
        with model._team.public_call():
            if model._destroyed or not model.system.A:
                raise InputError("this surrogate, or its system, has been destroyed")
            yield model
    else:
        with Surrogate(model) as surrogate, surrogate._team.public_call():
            yield surrogate
