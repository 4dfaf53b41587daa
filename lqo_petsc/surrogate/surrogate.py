"""The surrogate as users keep it between calls."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from ..arrays import positive_number, whole_number
from ..errors import InputError
from ..host.interrupts import shared_interrupts
from ..norms.norm import Norm
from ..restate.restatement import Request
from ..systems.agreement import shared_norm
from ..systems.full import LQOSystem, checked_system
from .approximation import Approximation


class Surrogate:
    """One visit to a large model, from which any number of reductions follow at small cost.

    Pass it in place of the system to `reduce`, `h2_norm` or `h2_error`. It is extended when a call
    needs more accuracy, and keeps its factorizations for that until `destroy`, or the end of a
    `with` block. Everything is collective.

    Args:
        system: The full model.
        order: Make it accurate enough now for reductions up to this order.
        tol: Or for reductions down to this relative H2 error.
        band: As in `reduce`. Every call with this surrogate then uses that norm.
        spectrum: Likewise.
        keep_unstable: As in `reduce`, and likewise for every call.

    Raises:
        UnstableError: The model is not stable.
        InputError: It has no such norm, or an argument is not valid.

    Example:
        >>> with lqo.Surrogate(lqo.load("heat")) as surrogate:
        ...     [f"{lqo.reduce(surrogate, order).relative_error:.0e}" for order in (4, 8)]
        ['4e-03', '8e-05']
    """

    @shared_interrupts()
    def __init__(
        self,
        system: LQOSystem,
        *,
        order: int | None = None,
        tol: float | None = None,
        band: Any = None,
        spectrum: Any = None,
        keep_unstable: bool = False,
    ) -> None:
        self.system = checked_system(system)
        with system.team.public_call():
            order = None if order is None else whole_number(order, "order", 1, system.n)
            tol = None if tol is None else positive_number(tol, "tol", 1)
            norm = _shared_norm(system, band, spectrum)
            keep_unstable = shared_flag(system, keep_unstable, "keep_unstable")
            self.internal = Approximation(system, Request(norm, keep_unstable))
        try:
            with system.team.public_call():
                self.internal.start(tol)
                if order is not None:
                    self.internal.serve(order)
        except BaseException:
            self.destroy()
            raise

    @property
    def order(self) -> int:
        """Its number of states."""
        return self.internal.model.order

    @property
    def uncertainty(self) -> float:
        """Its estimated relative H2 distance from the full model."""
        return self.internal.uncertainty

    @property
    def kind(self) -> str:
        """How it is built: "galerkin", "resonant", "series", "dense" or "band"."""
        return self.internal.engine.kind

    @property
    def factorizations(self) -> int:
        """The sparse factorizations and preconditioners set up so far."""
        return self.internal.profile.calls["factor"]

    def destroy(self) -> None:
        """Free the factorizations and the basis, as the end of a `with` block does.

        Example:
            >>> lqo.Surrogate(lqo.load("heat"), order=4).destroy()
        """
        self.internal.destroy()

    def __enter__(self) -> Surrogate:
        return self

    def __exit__(self, *_: object) -> None:
        self.destroy()


def _shared_norm(system: LQOSystem, band: Any, spectrum: Any, white: bool = False) -> Norm:
    """Return rank 0's norm, and refuse ranks that ask for another. Collective."""
    return shared_norm(system.team, band, spectrum, system.m, white)


def shared_flag(system: LQOSystem, value: Any, name: str) -> bool:
    """A switch that is the same on every rank. Collective."""
    if not isinstance(value, bool | np.bool_ | int):
        raise InputError(f"{name} must be True or False, not {value!r}")
    if len(set(system.team.gather(bool(value)))) > 1:
        raise InputError(f"the ranks differ in {name}")
    return bool(value)


def system_of(model: Any) -> LQOSystem:
    """The full system behind the first argument of a public function."""
    if not isinstance(model, LQOSystem | Surrogate):
        raise InputError(f"an LQOSystem or a Surrogate is needed, not {type(model).__name__}")
    return model.system if isinstance(model, Surrogate) else model


@contextmanager
def surrogate_of(
    model: Any,
    band: Any = None,
    spectrum: Any = None,
    white: bool = False,
    keep_unstable: bool = False,
) -> Iterator[Surrogate]:
    """The scope of a public function that takes a system, or a surrogate that the user keeps.

    `white` is as in `norm_of`.
    """
    if isinstance(model, Surrogate):
        with model.system.team.public_call():
            if model.internal.destroyed or not model.system.A:
                raise InputError("this surrogate, or its system, has been destroyed")
            if band is not None or spectrum is not None:
                own, asked = model.internal.request.norm, _shared_norm(model.system, band, spectrum)
                if not (
                    own.weighting.same_as(asked.weighting) if own.weighting else not asked.weighting
                ):
                    raise InputError(
                        f"this surrogate was built for {own}, and cannot serve another band or "
                        "spectrum: give those to Surrogate"
                    )
            if keep_unstable and not model.internal.request.keep_unstable:
                raise InputError(
                    "this surrogate was built without keep_unstable: give that to Surrogate"
                )
            yield model
    else:
        if white:
            with checked_system(model).team.public_call():
                band, spectrum = _shared_norm(model, band, spectrum, white), None
        surrogate = Surrogate(model, band=band, spectrum=spectrum, keep_unstable=keep_unstable)
        with surrogate, model.team.public_call():
            yield surrogate
