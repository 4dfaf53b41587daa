"""Descent over all stable reduced models of one order, from the balanced truncation."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import scipy.linalg as la

from ..arrays import Array
from ..costs.input_normal import InputNormal, Pair
from ..dense.equations import real_span
from ..dense.realization import Realization, input_normal_form
from ..errors import ComputationError, InputError
from ..norms.all_frequencies import H2Target
from ..norms.band import BandTarget
from ..optimize.descent import Descent, Step, minimize
from ..optimize.problem import Settings
from ..options import Kind, option, whole
from .band_search import BandSearch, Share
from .method import COMPRESSION, Method, Monitor, Outcome, StepLog, Task

# The rough descents that rank the restarts stop at the tolerance max(epsilon, ROUGH).
ROUGH = 3e-3
# A restart replaces the best model only if it lowers the cost by more than this fraction.
WORTHWHILE = 1e-5
# The iteration cap of a rough descent.
ROUGH_STEPS = 60
# The iteration cap of a quick try from a model of a nearby order (`Task.hasty`).
HASTY_STEPS = 80
# The sizes, relative to ‖B‖, by which a start is moved until it is stable.
NUDGES = (0, 1e-6, 1e-4, 1e-2, 1)


@dataclass(frozen=True)
class Quotient(Settings, Method):
    """`start` is an earlier ReducedModel. `restarts` is the number of further starts."""

    iterates = any_norm = beats_truncation = resumes = True

    optimizer: str = "lbfgs"
    start: Any = option(None, "a saved reduced model", Kind(file="model"))
    restarts: int = option(6, "the number of further starts", whole(0))

    def run(self, task: Task) -> Outcome:
        surrogate, given = task.surrogate, task.nearby
        # The options go to other ranks, and a result's basis cannot.
        own = replace(self, start=None)
        if task.hasty:
            own = replace(own, restarts=0, max_iterations=min(self.max_iterations, HASTY_STEPS))
        if self.start is not None and given is None:
            given = surrogate.start_from(getattr(self.start, "rom", self.start))

        def work(monitor: Monitor, share: Share) -> tuple[Realization, Array, str, list[Step]]:
            target = surrogate.target
            search = SEARCHES[type(target)](own, own.restarts, target, task.order, monitor, share)
            return *search.run(given), search.history.steps

        rom, X, reason, history = task.on_root(work, surrogate.team.share)
        return Outcome(rom, task.lifted(X), reason, history, instant=max(rom.order - task.order, 0))


@dataclass
class _Scout:
    """Rough descents on a coarse target. They are independent, so any rank can take one."""

    options: Settings
    coarse: H2Target
    order: int

    def rough(self, start: Pair) -> tuple[Pair, float]:
        """Descend with a loose tolerance, and return the end point and its cost."""
        if not np.isfinite(self.coarse.cost(start).cost):
            return start, np.inf
        limit = min(self.options.max_iterations, ROUGH_STEPS)
        loose = replace(
            self.options, epsilon=max(self.options.epsilon, ROUGH), max_iterations=limit
        )
        end = minimize(InputNormal(), self.coarse.cost, start, loose, against_cost=True)
        return end.point, end.value.cost

    def larger(self, start: Pair) -> Realization:
        """Optimize with more states."""
        return self.coarse.fitted(self.rough(start)[0])[0]

    def cut(self, rom: Realization, by_poles: bool) -> tuple[Pair, float]:
        """Drop the least useful states of `rom`, by poles or by balancing, and call `rough`."""
        start = self._drop_poles(rom) if by_poles else self.truncation(H2Target(rom), self.order)
        return self.rough(start)

    def _drop_poles(self, rom: Realization) -> Pair:
        """Remove, one by one, the pole or pair whose loss costs least.

        The remaining states are orthogonal to those of the removed pole, so their best outputs stay
        as they are.
        """
        while rom.order > self.order:
            values, vectors = la.eig(rom.A)
            choices = []
            for value, vector in zip(values, vectors.T, strict=True):
                span = real_span(value, vector)
                if value.imag >= 0 and rom.order - span.shape[1] >= self.order:
                    gone, kept = np.hsplit(np.linalg.qr(span, mode="complete")[0], [span.shape[1]])
                    seen = rom.M @ gone
                    loss = sum(np.sum(part**2) for part in (rom.C @ gone, seen, kept.T @ seen))
                    choices.append((loss, kept))
            if not choices:
                return rom.A, np.nan * rom.B
            rom = rom.project(min(choices, key=lambda choice: choice[0])[1])
        return rom.A, rom.B

    def truncation(self, target: H2Target, order: int) -> Pair:
        """A balanced truncation, nudged where equal singular values put a pole on the axis."""
        A, B = target.balancing.truncate(order)[:2]
        nudge = np.random.default_rng(0).standard_normal(B.shape) * la.norm(target.model.B)
        for size in NUDGES:
            pair = InputNormal().retraction((A, B), size * nudge)
            if np.isfinite(self.coarse.cost(pair).cost):
                return pair
        raise ComputationError(f"rounding leaves no stable start of order {order}")


class _Search:
    """Descents from several starts. The history has the steps that were the best so far."""

    def __init__(
        self,
        options: Settings,
        restarts: int,
        target: H2Target,
        order: int,
        monitor: Monitor,
        share: Share,
    ) -> None:
        self.options, self.restarts, self.target, self.order = options, restarts, target, order
        self.scout, self.share = _Scout(options, target.coarse(order, COMPRESSION), order), share
        self.history = StepLog(monitor)

    def run(self, given: Realization | None) -> tuple[Realization, Array, str]:
        """The best model that is found, X of the map x ≈ X x̂, and why the descent ended."""
        target, truncated = self.target, self.scout.truncation(self.target, self.order)
        first = truncated if given is None else self._from_model(given)
        self.best = self._descend(first, self.options.max_iterations)
        if self._left >= 0:
            rivals = [] if given is None else [partial(self.scout.rough, truncated)]
            for start, cost in self.share([*rivals, *self._restarts()]):
                if self._left >= 0 and cost < (1 - WORTHWHILE) * self.best.value.cost:
                    self.best = self._descend(start, self._left)
        # The outputs are fitted on the whole surrogate, which also decides between the result of
        # the descent and balanced truncation.
        ends = self.best.point, truncated
        rom, X = target.fitted(min(ends, key=lambda end: target.cost(end).cost))
        V = H2Target(rom).balancing.basis(self.order)  # the strongest state comes first
        return rom.project(V), X @ V, self.best.stop_reason

    @property
    def _left(self) -> int:
        """The iterations that remain for a further descent."""
        return self.history.left_of(self.options.max_iterations) - 1

    def _descend(self, start: Pair, limit: int) -> Descent:
        settings, monitor = replace(self.options, max_iterations=limit), self.history.resume(True)
        cost = self.scout.coarse.cost
        return minimize(InputNormal(), cost, start, settings, monitor, against_cost=True)

    def _restarts(self) -> list[Callable[[], tuple[Pair, float]]]:
        """Two restarts from each larger model, with 1, 2, 4, … more states."""
        scout, starts, extra = self.scout, list[Pair](), 1
        while 2 * len(starts) < self.restarts:
            if self.order + extra > self.target.balancing.useful_order(self.order + extra):
                break
            starts.append(scout.truncation(self.target, self.order + extra))
            extra *= 2
        roms = self.share([partial(scout.larger, start) for start in starts])
        cuts = [partial(scout.cut, rom, by_poles) for rom in roms for by_poles in (False, True)]
        return [*cuts[: self.restarts]]

    def _from_model(self, given: Realization) -> Pair:
        normal = input_normal_form(given)
        if normal is None:
            raise InputError("the start is unstable")
        model = normal[0]
        if model.order >= self.order:
            return self.scout.truncation(H2Target(model), self.order)
        # The extra states are connected in series, which leaves the start's own states as they are.
        A, B = self.scout.truncation(self.target, self.order - model.order)
        zero = np.zeros((model.order, len(A)))
        return np.block([[model.A, zero], [-B @ model.B.T, A]]), np.vstack([model.B, B])


# Each norm has its own coordinates for the stable models.
SEARCHES: dict[type, Any] = {H2Target: _Search, BandTarget: BandSearch}
