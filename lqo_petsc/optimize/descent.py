"""The descent loop that all optimizing methods share."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .directions import LBFGS, DaiYuan
from .line_search import Line, Trial, backtracking, wolfe
from .manifolds import Manifold
from .problem import Cost, Evaluation, Settings

# A failed line search is attributed to rounding if the recent decrease of the cost, or the cost
# itself, is at most NOISE_LEVELS times the cost's rounding error.
NOISE_LEVELS = 1000
# The recent decrease is measured over this many of the last entries in the history.
RECENT = 3


class Step(NamedTuple):
    """One entry of a history. `gradient` is the gradient's norm over its norm at the start."""

    iteration: int
    cost: float
    gradient: float
    evaluations: int


@dataclass
class Descent:
    """The end point of a descent, and why it stopped.

    `stop_reason` is "gradient", "rounding", "max_iterations", "line_search", or "breakdown" if the
    cost at the start is not finite.
    """

    point: Any
    value: Evaluation
    history: list[Step]
    stop_reason: str

    @property
    def converged(self) -> bool:
        return self.stop_reason in ("gradient", "rounding")


def _steepest(point: Any, value: Evaluation) -> Trial:
    direction = -value.precondition(value.gradient)
    return Trial(0.0, point, value, direction, float(np.vdot(value.gradient, direction)))


def minimize(
    manifold: Manifold,
    cost: Cost,
    point: Any,
    settings: Settings,
    monitor: Callable[[Step], Any] | None = None,
    *,
    against_cost: bool = False,
) -> Descent:
    """Descend from a point until ‖g‖ ≤ ε‖g₀‖, or with `against_cost` ‖g‖² ≤ ε²·cost.

    Norms are taken in the problem's metric. After a failed line search, the descent restarts once
    in the direction of steepest descent.
    """
    rule_type = LBFGS if settings.optimizer == "lbfgs" else DaiYuan
    search = wolfe if settings.line_search == "wolfe" else backtracking
    # Rounding can make the starting point infeasible.
    if not np.isfinite((value := cost(point)).cost):
        return Descent(point, value, [], "breakdown")
    here = steepest = _steepest(point, value)
    first, evaluations = -steepest.slope, 1
    rule, size = rule_type(manifold), None
    history: list[Step] = []
    while True:
        squared, value = -steepest.slope, here.value
        ratio = float(np.sqrt(abs(squared / first))) if first else 0.0
        history.append(Step(len(history), value.cost, ratio, evaluations))
        if monitor is not None:
            monitor(history[-1])
        if squared <= settings.epsilon**2 * (value.cost if against_cost else first):
            return Descent(here.point, value, history, "gradient")
        if len(history) > settings.max_iterations:
            return Descent(here.point, value, history, "max_iterations")
        trial = None
        for attempt in (here, steepest) if here is not steepest else (here,):
            if attempt is steepest:
                # With this step size, the linear model of the cost reaches zero.
                rule, size = rule_type(manifold), value.cost / squared
                size = min(size, 1.0) if against_cost else size
            if settings.gamma is not None and (search is backtracking or attempt is steepest):
                size = settings.gamma
            line = Line(manifold, cost, attempt, settings)
            trial = search(line, size) if size and 0 < size < np.inf else None
            evaluations += line.evaluations
            if trial is not None:
                break
        if trial is None:
            gain = (
                history[max(0, len(history) - RECENT)].cost - value.cost
                if len(history) > 1
                else squared
            )
            at_noise = min(gain, value.cost) <= NOISE_LEVELS * value.noise
            return Descent(here.point, value, history, "rounding" if at_noise else "line_search")
        direction = rule.direction(line.start, trial)
        slope = float(np.vdot(trial.value.gradient, direction))
        here = steepest = _steepest(trial.point, trial.value)
        if slope < 0:
            here = Trial(0.0, trial.point, trial.value, direction, slope)
            size = rule.first_size(line.start, trial.size, slope)
