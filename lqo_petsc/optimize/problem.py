"""What is minimized, and the settings of a descent."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol

from ..arrays import Array, one_of, positive_number, whole_number
from ..errors import InputError


class Evaluation(Protocol):
    """A cost at a point. It is not negative, and infinite where the point is not allowed."""

    cost: float
    # The rounding error of `cost`.
    noise: float

    @property
    def gradient(self) -> Array:
        """Computed when first asked for, since a rejected trial does not need it."""

    def precondition(self, gradient: Array) -> Array:
        """The tangent vector that stands for `gradient` in the problem's own metric."""


Cost = Callable[[Any], Evaluation]


@dataclass(frozen=True)
class Settings:
    """Wang and Tian's ω, γ, c₁, c₂, ε and k_max, and which direction and line search to use."""

    optimizer: str = "cg"
    line_search: str = "wolfe"
    omega: float = 0.5
    gamma: float | None = None
    c1: float = 1e-4
    c2: float = 0.9
    epsilon: float = 1e-4
    max_iterations: int = 500

    def __post_init__(self) -> None:
        one_of(self.optimizer, "optimizer", ("cg", "lbfgs"))
        one_of(self.line_search, "line search", ("wolfe", "backtracking"))
        for name in ("omega", "c1", "c2", "epsilon"):
            positive_number(getattr(self, name), name, 1)
        if self.gamma is not None:
            positive_number(self.gamma, "gamma")
        if self.c1 >= self.c2:
            raise InputError(f"c1 must be under c2, but they are {self.c1} and {self.c2}")
        whole_number(self.max_iterations, "max_iterations", 0)
