"""Galerkin projection of a vibration model on a basis of its displacements."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy.linalg as la

from ..arrays import Array
from ..dense.vibration import Vibration
from ..errors import InputError
from ..parallel.tall import NARROW
from ..surrogate.equations import SecondOrderEquations, equations_of
from ..surrogate.projection import Projection
from .method import Outcome, Task

# Drop a new direction if orthogonalization leaves less than this fraction of its norm.
DEPENDENT = 1e-10
# Rigid-body modes are hung on springs with the natural frequency SUSPENSION · ω_low.
SUSPENSION = 1e-3
# `low_rate` = UNDER_POLES · max(median |pole| of the balanced truncation, ω_low).
UNDER_POLES = 1 / 3


def low_rate(task: Task) -> float:
    """A rate among the slow poles that matter, and above those of rigid motions. Collective."""
    surrogate = task.surrogate

    def find() -> float:
        return float(
            np.median(np.abs(la.eigvals(surrogate.target.balancing.truncate(task.order).A)))
        )

    return max(surrogate.team.on_root(find), _lower_end(task)) * UNDER_POLES


def _lower_end(task: Task) -> float:
    band = task.surrogate.norm.weighting
    return 0.0 if band is None else float(band.low)


def order_note(task: Task, order: int, cause: str) -> str:
    """The note for an order other than the one requested. Both orders count the kept states."""
    kept = task.surrogate.restatement.kept_states
    return f"the order is {order + kept}, not {task.order + kept}: {cause}"


class ModalForm(NamedTuple):
    """A model in its modes, and their shapes as coefficients of the basis."""

    model: Vibration
    shapes: Array


class Displacements:
    """A growing basis for a method that keeps the second order. Every method is collective."""

    def __init__(self, task: Task, method: str) -> None:
        self.task, self.team, equations = (
            task,
            task.surrogate.team,
            equations_of(task.surrogate.pencil),
        )
        if not isinstance(equations, SecondOrderEquations):
            if task.surrogate.system.structure.degree == 2:
                raise InputError(
                    f"the method {method} cannot keep the second order of this model: a load on a "
                    "massless unknown, or damping that couples the kept modes to the others, "
                    "leaves no such form. Use the method quotient, or a band above 0 Hz without "
                    "--keep-unstable"
                )
            raise InputError(
                f"the method {method} needs a second-order model, with a mass and a stiffness: "
                "build it with second_order, or load a file that has them"
            )
        self.equations, self.projection = equations, Projection(equations)
        self.count = max(task.order // 2, 1)
        self.shift = low_rate(task)

    def add(self, X: Array) -> None:
        for start in range(0, X.shape[1], NARROW):
            if self.projection.V.count < self.equations.size:
                self.projection.add(X[:, start : start + NARROW], DEPENDENT)

    @property
    def has_left_modes(self) -> bool:
        """Whether the left modes of the undamped model differ from its right modes."""
        structure = self.equations.structure
        return not (structure.stiffness.symmetric and structure.mass.symmetric)

    def in_modes(self, two_sided: bool = False) -> ModalForm:
        """The projected model in its own modes, from the lowest, as in `Vibration.in_modes`."""
        terms, *sides = self.projection.projected()
        kind, symmetric = self.equations.kind, self.equations.symmetric

        def work() -> ModalForm:
            model, shapes = Vibration.in_modes(
                terms, (sides[0], sides[1], sides[2]), kind, self.shift, two_sided
            )
            model = model.symmetrized() if symmetric else model
            return ModalForm(model.suspended(SUSPENSION * _lower_end(self.task)), shapes)

        return self.team.on_root(work)

    def outcome(self, form: ModalForm, V: Array) -> Outcome:
        """The projection of a form from `in_modes` on the orthonormal columns of V."""
        small = form.model.project(V)
        small = self.team.broadcast(small.symmetrized() if self.equations.symmetric else small)
        shapes, count = form.shapes @ V, V.shape[1]

        def basis() -> Array:
            X = np.zeros((2 * self.equations.rows, 2 * count), order="F")
            X[0::2, :count] = X[1::2, count:] = self.projection.V.times(shapes)
            return X

        found = Outcome(small.first_order, basis, matrices=small.matrices)
        if 2 * count != self.task.order:
            cause = "a mode has two states" if count == self.count else "no further mode adds to it"
            found.notes.append(order_note(self.task, 2 * count, cause))
        return found
