"""The remaining error of a sequence of surrogates, and whether the sequence has stalled."""

from __future__ import annotations

import numpy as np

# The distances between successive surrogates are extrapolated as a geometric series. Its ratio is
# capped at this value, which keeps the sum finite if they do not shrink.
SLOWEST_RATIO = 0.9
# Remaining error ≥ SUDDEN_DROP · the last distance but one. This guards against a last distance
# that is small by chance.
SUDDEN_DROP = 0.01
# A sequence has stalled if min(recent entries) ≥ LEAST_GAIN · min(earlier entries).
LEAST_GAIN = 0.7


def _ratio(steps: list[float]) -> float:
    # Convergence is not monotone, so the rate is taken over two distances if possible.
    span = min(len(steps) - 1, 2)
    earlier = steps[-1 - span]
    return min((steps[-1] / earlier) ** (1 / span), SLOWEST_RATIO) if earlier > 0 else 0.0


def to_come(steps: list[float]) -> float:
    """The sum of all future distances, extrapolated from `steps` as a geometric series."""
    if len(steps) < 2:
        return np.inf
    ratio = _ratio(steps)
    return steps[-1] * ratio / (1 - ratio)


def remaining(steps: list[float]) -> float:
    """The error of the newest surrogate, taken as at least its distance from the previous one."""
    return max(to_come(steps), steps[-1], SUDDEN_DROP * steps[-2]) if len(steps) > 1 else np.inf


def stalled(history: list[float], patience: int) -> bool:
    """Whether the last `patience` entries have gained next to nothing."""
    recent, earlier = history[-patience:], history[:-patience]
    return bool(earlier) and np.isfinite(min(earlier)) and min(recent) >= LEAST_GAIN * min(earlier)
