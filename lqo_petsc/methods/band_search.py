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

# The stopping tolerance `epsilon` of the rough descents that rank the starts.
ROUGH = 3e-2
# The iteration cap of a rough descent.
ROUGH_STEPS = 25
# A start replaces the best model only if it lowers the cost by more than this fraction.
WORTHWHILE = 1e-3
# The factor on `epsilon` in a band. The Gauss–Newton metric predicts the remaining gain, so a
# looser tolerance will do than over all frequencies.
LOOSER = 100.0
# Every reduced pole has a damping ratio ≥ RATIO_SHARE · min(ζ, ENOUGH_RATIO), where ζ is the least
# damping ratio of the model near the band.
RATIO_SHARE = 0.5
# The cap on ζ in that bound.
ENOUGH_RATIO = 0.02
# Every reduced pole has |λ| ≥ BELOW_BAND · ω_low.
BELOW_BAND = 1e-4
# If the band starts at 0, the bound is BELOW_POLES · |the model's slowest pole| instead.
BELOW_POLES = 1e-2
# No pole is faster than this multiple of the highest node. In the band, a pole there differs from
# a constant by the inverse of this factor.
ABOVE_BAND = 1e8
# The regularization of the least-squares fit of the outputs is max(RIDGE · error²,
# COST_NOISE · error, LEAST_RIDGE).
RIDGE = 1e-7
# The least regularization that rounding allows.
LEAST_RIDGE = 1e-28
# Descend again if new quadrature nodes, chosen for the result's own poles, change its cost by more
# than this fraction.
UNRESOLVED = 0.02
# The most such renewals of the nodes after one descent.
MOST_RENEWALS = 3
# Besides the model's own poles, the candidates include a real pole and a damped pair at each of
# this many geometrically spaced rates.
SPARE_RATES = 8
# Spare rates extend up to this factor below the model's slowest pole and above the highest node.
SPARE_REACH = 30.0
# The samples leave out states whose share of the output is under SAMPLE_ACCURACY · error.
SAMPLE_ACCURACY = COMPRESSION / 10
# The rounding error of the cost is about COST_NOISE · error.
COST_NOISE = 100 * EPS
# A candidate pair at the rate ω has the poles (−SPARE_DAMPING ± i) ω.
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
        """Descend roughly at each of the orders in turn. Return the last modes and their cost."""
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
        """Renew the samples, and descend again if that changes the cost.

        A pole may have moved between the nodes, or the error may have fallen below what the samples
        resolve.
        """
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
