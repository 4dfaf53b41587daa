"""Step sizes that meet the Wolfe conditions."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from ..arrays import TINY, Array
from .manifolds import Manifold
from .problem import Cost, Evaluation, Settings

# The cost evaluations that one Wolfe search may take.
MAX_TRIALS = 40
# The least and the greatest factor by which the step grows until there is a bracket.
GROWTH = (1.5, 10.0)
# An interpolated step stays this fraction of the bracket's width away from either end.
END_GAP = 0.1


class Trial(NamedTuple):
    """A point on the line, with the direction transported there and the cost's slope along it."""

    size: float
    point: Any
    value: Evaluation
    direction: Array
    slope: float


class Line:
    """The cost along a retraction."""

    def __init__(self, manifold: Manifold, cost: Cost, start: Trial, settings: Settings) -> None:
        self.manifold, self.cost, self.start, self.settings = manifold, cost, start, settings
        self.evaluations = 0

    def attempt(self, size: float) -> tuple[float, Trial | None]:
        """Return the cost at a step, and its `Trial` if the Armijo condition holds, else None."""
        start, step = self.start, size * self.start.direction
        point = self.manifold.retraction(start.point, step)
        value = self.cost(point)
        self.evaluations += 1
        enough = start.value.cost + self.settings.c1 * size * start.slope
        if not (value.cost <= enough and value.cost < start.value.cost):
            return value.cost, None
        direction = self.manifold.transport(start.point, step, start.direction)
        slope = float(np.vdot(value.gradient, direction))
        if not np.isfinite(slope):
            return np.inf, None
        return value.cost, Trial(size, point, value, direction, slope)

    def is_flat(self, trial: Trial) -> bool:
        """Whether the trial meets Wolfe's curvature condition."""
        return trial.slope >= self.settings.c2 * self.start.slope

    def is_noise(self, size: float) -> bool:
        """Whether the first-order decrease of such a step is within the cost's rounding error."""
        return -size * self.start.slope <= self.start.value.noise


def wolfe(line: Line, size: float) -> Trial | None:
    """Bracket a Wolfe step from the guess `size`, and close in on it by interpolation."""
    low, high, high_cost = line.start, np.inf, np.inf
    for _ in range(MAX_TRIALS):
        cost, trial = line.attempt(size)
        if trial is None or cost > low.value.cost:
            high, high_cost = size, cost
        elif line.is_flat(trial):
            return trial
        else:
            low = trial
        if high == np.inf:
            bend = low.slope - line.start.slope
            size *= float(np.clip(-line.start.slope / bend, *GROWTH)) if bend > 0 else GROWTH[1]
            continue
        width = high - low.size
        if line.is_noise(width):
            break
        rise = high_cost - low.value.cost - low.slope * width
        fraction = -low.slope * width / (2 * rise) if 0 < rise < np.inf else 0.0
        size = low.size + width * float(np.clip(fraction, END_GAP, 1 - END_GAP))
    return None if low is line.start else low


def backtracking(line: Line, size: float) -> Trial | None:
    """The paper's rule: the first of γ, ωγ, ω²γ, … that decreases the cost enough.

    That step is accepted even if it fails the curvature condition, as smaller steps would fail too.
    """
    while not line.is_noise(size) and size > TINY:
        if (trial := line.attempt(size)[1]) is not None:
            return trial
        size *= line.settings.omega
    return None
