"""Proper orthogonal decomposition."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.linalg as la

from ..arrays import Array, whole_number
from ..errors import InputError
from ..options import Kind, option, positive
from .method import Method, Outcome, Task

# The largest COUNT in times given as FIRST:LAST:COUNT.
MOST_SNAPSHOTS = 100_000


def sample_times(text: str) -> Array:
    if ":" not in text:
        return np.array([float(word) for word in text.split(",")])
    first, last, count = text.split(":")
    size = whole_number(int(count), "the count of times", 2, MOST_SNAPSHOTS)
    return np.linspace(float(first), float(last), size)


@dataclass(frozen=True)
class POD(Method):
    """Project on the leading singular vectors of the states at `times`, driven by `input`.

    Without those, the snapshots are the whole impulse response, which the surrogate holds. `rtol`
    is the accuracy of the simulation.
    """

    input: Any = option(None, "the input of the snapshots: a signal, or a CSV file", Kind())
    times: Any = option(None, "their times, as FIRST:LAST:COUNT or a list", Kind(sample_times))
    rtol: float = option(1e-7, "their relative accuracy", positive(1))

    def __post_init__(self) -> None:
        super().__post_init__()
        if (self.input is None) != (self.times is None):
            raise InputError("pod needs both input and times, or neither")

    def run(self, task: Task) -> Outcome:
        from ..response.stepping import snapshots
        from ..systems.full import require_continuous
        from .subspace import Subspace, dominant_states

        surrogate, pencil = task.surrogate, task.surrogate.pencil
        if self.input is None:
            space = Subspace(pencil, task.order)
            space.add(dominant_states(surrogate, task.order))
            return space.outcome(task.order)
        require_continuous(surrogate.system, "pod with snapshots")
        states = pencil.space.states(
            snapshots(pencil.system, self.input, self.times, rtol=self.rtol)
        )
        space = Subspace(pencil, states.shape[1])
        if not space.add(states).shape[1]:
            raise InputError("the input leaves the states at zero, so pod has no snapshots")
        coefficients = space.coordinates(states)
        directions, sizes, _ = task.on_root(lambda _: la.svd(coefficients, lapack_driver="gesvd"))
        outcome = space.outcome(task.order, directions[:, : task.order])
        if sizes[: task.order][-1] < self.rtol * sizes[0]:
            outcome.notes.append("the last directions are under the snapshots' accuracy, rtol")
        return outcome
