"""The error of a projection's outputs, from how its outputs and its states have moved so far."""

from __future__ import annotations

import numpy as np

from ..arrays import Array
from ..parallel.tall import DEPENDENT, Basis
from ..systems.pencil import Pencil
from .comparison import Comparison, Movement
from .engine import LEAST_UNCERTAINTY
from .progress import remaining, to_come
from .sensitivity import Sensitivity, mass_sensitivity

# M x is measured on this many random combinations of the surrogate's states.
SAMPLES = 2


class OutputBound:
    """An estimate of the output error, from the changes between successive projections.

    The outputs can seem converged while a wave has not yet reached the sensors, but the states
    cannot. So the error of the states is extrapolated from their changes, and multiplied by the
    outputs' sensitivity. The states of a vibration model are measured in two norms, one suited to
    velocities and one to displacements.
    """

    def __init__(self, pencil: Pencil, V: Basis) -> None:
        self.pencil, self.V, form = pencil, V, pencil.facts.energy
        if form is None:
            self.measures = [mass_sensitivity(pencil)]
        else:
            self.measures = [Sensitivity(pencil, form.E, form.inverse, A) for A in (None, form.A)]
        self.distances: list[float] = []
        self.movements: list[list[Movement]] = []

    def final(self, now: Comparison) -> float:
        """The uncertainty once the basis cannot grow, allowing for directions dropped as noise."""
        states, size = now.movements[0].states, now.model.output_norm()
        dropped = DEPENDENT * states * (self.V.count < self.pencil.system.n)
        unseen = self.measures[0].anywhere(states) * dropped / size if size else 0.0
        return max(now.distance, unseen, LEAST_UNCERTAINTY)

    def after(self, now: Comparison, gram: Array, target: float) -> float:
        """Record one more projection, and return its uncertainty. Collective.

        A bound that is already under `target` is not sharpened.
        """
        self.distances.append(now.distance)
        self.movements.append(now.movements)
        seen, size = max(remaining(self.distances), LEAST_UNCERTAINTY), now.model.output_norm()
        if size == 0 or seen == np.inf:
            return np.inf
        # Under diffusion the error is a smooth function of real poles, so its change between
        # projections is not much smaller than the error itself, wherever the sensor lies. A skew
        # part of A weakens this argument.
        shown = (1 + self.pencil.facts.skew) * seen
        terms = [self._terms(i) for i in range(len(self.measures))]
        first, second = np.min(terms, axis=0) / size
        first = min(first, shown)
        if first > max(seen, second, target) and not max(seen, second) > target > 0:
            with self.pencil.profile.phase("project"):
                first = min(first, self._outside(now, gram) * self._errors(0)[1] / size)
        return float(max(seen, first, second))

    def _errors(self, i: int) -> tuple[float, float]:
        """The error of the states in measure i: in total, and in its worst direction.

        Successive changes are nearly orthogonal, so their squares add.
        """
        changes, peaks = np.array([(each[i].change, each[i].peak) for each in self.movements]).T
        return np.sqrt(to_come(list(changes**2))), np.sqrt(to_come(list(peaks**2)))

    def _terms(self, i: int) -> tuple[float, float]:
        """The terms of the output error that are of first and second order in the state error.

        For an output that lies inside the basis, only the second-order term remains.
        """
        measure, states, (error, peak) = (
            self.measures[i],
            self.movements[-1][i].states,
            self._errors(i),
        )
        second = (measure.linear / states + measure.quadratic) * peak * error
        return measure.anywhere(states) * peak, second

    def _outside(self, now: Comparison, gram: Array) -> float:
        V, measure = self.V, self.measures[0]
        mixed = np.random.default_rng(0).standard_normal((now.model.order, SAMPLES))
        x = V.times(now.T @ mixed / np.sqrt(SAMPLES))
        return measure.outside(x, lambda F: F - V.E(V.times(np.linalg.solve(gram, V.dot(F)))))
