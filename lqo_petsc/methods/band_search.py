"""The search of `quotient` in a band: descents over poles and input directions."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import scipy.linalg as la

from ..arrays import EPS, Array
from ..costs.sampled import Samples
from ..costs.sections import Modes, SectionCost, Sections
from ..costs.selection import grown, thinned
from ..dense.harmonic import Descriptor
from ..dense.instant import instant_pair
from ..dense.realization import Realization
from ..norms.band import UNDAMPED, BandTarget
from ..norms.quadrature import FINE, WORKING, points_for
from ..optimize.descent import Descent, minimize
from ..optimize.manifolds import Euclidean
from ..optimize.problem import Settings
from .method import COMPRESSION, Monitor, StepLog

# A start is ranked after a descent this loose and short, and must win by this fraction of the cost.
ROUGH, ROUGH_STEPS, WORTHWHILE = 3e-2, 25, 1e-3
# The Gauss–Newton metric predicts the gain that is left, so a looser gradient than H2's will do.
LOOSER = 100.0
# No pole has under this part of the model's least damping ratio, or of the second if that is less.
RATIO_SHARE, ENOUGH_RATIO = 0.5, 0.02
# No pole is slower than this part of the band's lower end, or else of the model's slowest pole.
BELOW_BAND, BELOW_POLES = 1e-4, 1e-2
# No pole is faster than this multiple of the highest node. In the band, a pole there differs from
# a constant by the inverse of this factor.
ABOVE_BAND = 1e8
# The ridge of the fit, relative to the squared error, and the least that rounding allows.
RIDGE, LEAST_RIDGE = 1e-7, 1e-28
# The nodes are renewed if those for the result's own poles change its cost by this fraction.
UNRESOLVED, MOST_RENEWALS = 0.02, 3
# Candidates that the model does not have: so many rates, up to this multiple of its range.
SPARE_RATES, SPARE_REACH = 8, 30.0
# The samples' accuracy, and the rounding of the cost, relative to the error.
SAMPLE_ACCURACY, COST_NOISE = COMPRESSION / 10, 100 * EPS
# The real part of a spare resonance, relative to its frequency.
SPARE_DAMPING = 0.3

# Runs independent tasks on all ranks, and returns their results.
Share = Callable[[Sequence[Callable[[], Any]]], list[Any]]


@dataclass(frozen=True)
class _Scout:
    """Rough descents on fixed samples. They are independent, so any rank can take one."""

    settings: Settings
    limits: Sections
    pool: Modes
    samples: Samples
    ridge: float

    def sections(self, order: int) -> Sections:
        return replace(self.limits, odd=bool(order % 2))

    def resized(self, modes: Modes, order: int) -> Modes:
        modes = thinned(self.samples, self.limits.stable(modes), order, self.ridge)
        while modes.order < order:
            modes = grown(self.samples, modes, self.pool, order)
        return modes

    def descend(self, start: Modes, settings: Settings, monitor: Monitor | None = None) -> Descent:
        sections = self.sections(start.order)
        cost = partial(SectionCost, self.samples, sections, self.ridge)
        point = sections.point(start)
        return minimize(Euclidean(), cost, point, settings, monitor, against_cost=True)

    def rough(self, modes: Modes, *orders: int) -> tuple[Modes, float]:
        """The end and its cost, after a descent at each of the orders in turn."""
        limit = min(self.settings.max_iterations, ROUGH_STEPS)
        loose = replace(self.settings, epsilon=ROUGH, max_iterations=limit)
        for order in orders:
            end = self.descend(self.resized(modes, order), loose)
            modes = self.sections(order).modes(end.point)
        return modes, end.value.cost


class BandSearch:
    """Descents from the dominant modes, from balanced truncation, and from exchanges of poles."""

    def __init__(
        self,
        settings: Settings,
        restarts: int,
        target: BandTarget,
        order: int,
        monitor: Monitor,
        share: Share,
    ) -> None:
        self.settings = replace(settings, epsilon=min(LOOSER * settings.epsilon, ROUGH))
        self.restarts, self.target, self.order = restarts, target, order
        self.history, self.share = StepLog(monitor), share
        self._limits = _limits(target)
        self.pool = self._limits.stable(_candidates(target))
        self._aim(target.balancing.error(order))

    def _aim(self, error: float, poles: Array | None = None) -> None:
        """Take samples and a ridge that suit errors of this size, and models with these poles."""
        self._error = error = min(error, 1.0)
        samples = self.target.samples(
            poles, SAMPLE_ACCURACY * error, max(points_for(error) - FINE, WORKING)
        )
        ridge = max(RIDGE * error**2, COST_NOISE * error, LEAST_RIDGE)
        self.scout = _Scout(self.settings, self._limits, self.pool, samples, ridge)

    def run(self, given: Realization | None) -> tuple[Realization, Array, str]:
        """The best model that is found, T of the map x ≈ T x̂, and why the descent ended."""
        starts = [self.pool.take(np.zeros(0, int)), self._truncation(self.order)]
        if given is not None:
            starts.insert(0, Modes.of(given.A, given.B))
        self.best = self._descend(self.scout.resized(starts[0], self.order))
        self._settle()
        self._challenge(starts[1:], self.order)
        # A restart optimizes with more states, and drops the least useful ones again.
        left, extra = self.restarts, 2
        while left > 0 and extra <= 2 * self.order:
            pair = [self._best_modes, self._truncation(self.order + extra)]
            self._challenge(pair[:left], self.order + extra, self.order)
            left, extra = left - len(pair), 2 * extra
        found = self.scout.sections(self.order).pair(self.best.point)
        if self.target.instant:
            found = instant_pair(*found, self.target.weighting.high)
        ends = [self.target.fitted(*found, self.scout.ridge, self._error)]
        balancing = self.target.balancing
        if self._true_error(ends[0][0]) > balancing.error(self.order):
            ends.append((balancing.truncate(self.order), balancing.basis(self.order)))
        return *ends[-1], self.best.stop_reason

    def _true_error(self, rom: Realization) -> float:
        return float(np.hypot(*self.target.error_parts(rom)))

    def _truncation(self, order: int) -> Modes:
        return Modes.of(*self.target.balancing.pair(order))

    def _descend(self, start: Modes) -> Descent:
        monitor, limit = self.history.resume(moved=True), self.settings.max_iterations
        left = max(self.history.left_of(limit) - bool(self.history.steps), 0)
        return self.scout.descend(start, replace(self.settings, max_iterations=left), monitor)

    @property
    def _best_modes(self) -> Modes:
        return self.scout.sections(self.order).modes(self.best.point)

    def _cost(self, point: Array) -> SectionCost:
        scout = self.scout
        return SectionCost(scout.samples, scout.sections(self.order), scout.ridge, point)

    def _settle(self) -> None:
        """A pole may have moved between the nodes, or the error under what the samples resolve."""
        for _ in range(MOST_RENEWALS):
            seen, modes = self.best.value.cost, self._best_modes
            self._aim(np.sqrt(seen), modes.poles)
            self.best.value = self._cost(self.best.point)
            if abs(self.best.value.cost - seen) <= UNRESOLVED * seen:
                return
            self.best = self._descend(modes)

    def _challenge(self, starts: list[Modes], *orders: int) -> None:
        if not self._may_go_on:
            return
        ends = self.share([partial(self.scout.rough, start, *orders) for start in starts])
        for modes, cost in ends:
            if self._may_go_on and cost < (1 - WORTHWHILE) * self.best.value.cost:
                before = self.best
                self.best = self._descend(modes)
                self._settle()
                if self.best.value.cost > before.value.cost:
                    self.best = before
                    self._settle()

    @property
    def _may_go_on(self) -> bool:
        return self.history.left_of(self.settings.max_iterations) >= 1


def _limits(target: BandTarget) -> Sections:
    weighting, poles = target.weighting, target.model.poles
    sizes = np.abs(poles)
    inside = (sizes > weighting.low / 2) & (sizes < 2 * weighting.high)
    ratios = np.abs(poles.real[inside]) / sizes[inside]
    ratio = RATIO_SHARE * float(ratios[ratios > UNDAMPED].min(initial=ENOUGH_RATIO))
    slowest = BELOW_BAND * weighting.low or BELOW_POLES * sizes.min(initial=weighting.high)
    fastest = ABOVE_BAND * float(target.nodes().omega.max())
    return Sections(ratio, float(slowest), fastest, weighting.inputs, odd=False)


def _candidates(target: BandTarget) -> Modes:
    """The model's own modes, and well damped ones for a background that no single mode gives."""
    form: Descriptor = target.model.descriptor
    values, left = la.eig(form.F.T)
    finite = np.abs(values) > np.sqrt(EPS) * np.abs(values).max()
    own = Modes(form.shift - 1 / values[finite], (left.T @ form.b)[finite])
    omega = target.nodes().omega
    low = max(omega.min(), np.abs(own.poles).min(initial=omega.max()) / SPARE_REACH)
    rates = np.geomspace(min(low, omega.max()), SPARE_REACH * omega.max(), SPARE_RATES)
    poles = np.concatenate([-rates, rates * (1j - SPARE_DAMPING)])
    directions = np.random.default_rng(0).standard_normal((len(poles), form.b.shape[1]))
    return own.take(own.poles.imag >= 0).joined(Modes(poles, directions + 0j))
