"""The interfaces of the norms in which errors are measured. All is dense work, on one rank."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, Protocol

from ..arrays import Array
from ..dense.realization import Realization
from .weighting import Weighting


class Truncations(Protocol):
    """The balanced truncations of a target's model."""

    def basis(self, order: int) -> Array:
        """The leading balanced directions, in the states of the model."""

    def truncate(self, order: int) -> Realization: ...

    def error(self, order: int) -> float:
        """The relative error of `truncate`."""

    def order_for(self, error: float) -> int:
        """An order whose truncation meets `error`, while the one before does not."""

    def useful_order(self, order: int) -> int:
        """`order`, or a smaller one at which the truncation is already exact to rounding."""


class Misfit(Protocol):
    """The squared relative error of a small system, which is infinite for an unstable one."""

    cost: float
    noise: float

    @property
    def partials(self) -> Realization:
        """The gradients with respect to Â, B̂, Ĉ and M̂."""


class Target(Protocol):
    """A small system that a reduced model is to match, as one norm sees it."""

    @property
    def size(self) -> float:
        """The norm of the target's model."""

    @property
    def balancing(self) -> Truncations: ...

    def error_parts(self, rom: Realization) -> tuple[float, float]:
        """The linear and the quadratic error over `size`. Infinite for an unstable `rom`."""

    def rounding_of(self, rom: Realization) -> float:
        """How far rounding in a stiff `rom` itself may move `error_parts`."""

    def model_costs(self, start: Realization, accuracy: float) -> Callable[[Realization], Misfit]:
        """The cost of models like `start`, to about that accuracy. Outputs are over `size`."""


class Norm(Protocol):
    """A weight on the frequencies of the input."""

    @property
    def weighting(self) -> Weighting | None:
        """The band or the spectrum, or None if every frequency counts alike."""

    @property
    def record(self) -> dict[str, Any]:
        """The entries for a reduced model's `info`. There are none for all frequencies."""

    def of(self, rom: Realization) -> float:
        """The norm of any small system. It is infinite where it does not exist."""

    def target(self, model: Realization) -> Target:
        """The model of an engine in this norm."""

    def factor_of(self, rom: Realization) -> Array | None:
        """L with L Lᵀ the Gramian of a small system, if that exists."""
