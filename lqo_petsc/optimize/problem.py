"""What is minimized, and the settings of a descent."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol

from ..arrays import Array
from ..errors import InputError
from ..options import Options, choice, option, positive, whole


class Evaluation(Protocol):
    """The cost at a point: nonnegative, and infinite at an infeasible point."""

    cost: float
    # The rounding error of `cost`.
    noise: float

    @property
    def gradient(self) -> Array:
        """The gradient, computed on first use, since a rejected trial does not need it."""

    def precondition(self, gradient: Array) -> Array:
        """Convert the Euclidean `gradient` to the gradient in the problem's own metric."""


Cost = Callable[[Any], Evaluation]


@dataclass(frozen=True)
class Settings(Options):
    """Wang and Tian's ω, γ, c₁, c₂, ε and k_max, and which direction and line search to use."""

    optimizer: str = option("cg", "lbfgs or cg", choice("cg", "lbfgs"))
    line_search: str = option(
        "wolfe", "wolfe, or the paper's backtracking", choice("wolfe", "backtracking")
    )
    omega: float = option(0.5, "the factor by which backtracking shrinks a step", positive(1))
    gamma: float | None = option(
        None, "the first step; it also selects the paper's metric", positive()
    )
    c1: float = option(1e-4, "the constant of sufficient decrease", positive(1))
    c2: float = option(0.9, "the constant of the curvature condition", positive(1))
    epsilon: float = option(1e-4, "the relative gradient at which to stop", positive(1))
    max_iterations: int = option(500, "the iteration cap", whole(0))

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.c1 >= self.c2:
            raise InputError(f"c1 must be under c2, but they are {self.c1} and {self.c2}")
