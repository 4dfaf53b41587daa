"""SRCG on the displacements of a vibration model: a reduced mass, damping and stiffness."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
import scipy.linalg as la

from ..arrays import EPS, Array
from ..costs.displacement import DisplacementCost, shares
from ..dense.equations import real_span
from ..dense.realization import Realization
from ..dense.vibration import Vibration
from ..errors import ComputationError
from ..norms.norm import Norm, Target
from ..optimize.descent import Step, minimize
from ..optimize.problem import Settings
from .method import COMPRESSION, Method, Monitor, Outcome, StepLog, Task

# The search space holds the displacements and the velocities of the leading
# SPACE_FACTOR · order + SPACE_EXTRA balanced directions.
SPACE_FACTOR = 3
# The constant term of that count.
SPACE_EXTRA = 60
# Each start gets this many steps, before the best goes on.
PILOT_STEPS = 15
# The descent runs in rounds of this many steps.
ROUND = 40
# The descent ends when a whole round lowers the cost by less than this fraction.
SLIGHT = 0.01
# A start takes a direction of a complex mode if more than one of these fractions of the mode is
# new. The largest lets a forward and a backward whirl share two shapes, and the smallest keeps the
# pole of a sharp resonance exact.
NEW_PARTS = (0.3, 3e-2, 1e-4)
# A Galerkin projection keeps more of the structure. So the two-sided projection, with left modes,
# is chosen only if its best start has under this fraction of the Galerkin start's error.
CLEARLY_BETTER = 0.5


@dataclass(frozen=True)
class SecondOrderSRCG(Settings, Method):
    """The best projection VᵀKV, VᵀDV, Vᵀ·mass·V that is found, from the dominant modes.

    It keeps symmetry and definiteness. A loss factor or a damping ratio becomes the viscous
    damping that gives each mode the same resonance. Where the stiffness or the mass is not
    symmetric, the equations may be projected on the left modes instead.
    """

    iterates = any_norm = for_vibration = True
    minimal = False

    optimizer: str = "lbfgs"
    epsilon: float = 1e-3

    def run(self, task: Task) -> Outcome:
        from .displacements import Displacements

        surrogate, space = task.surrogate, Displacements(task, "second-order")
        size = SPACE_FACTOR * task.order + SPACE_EXTRA
        X = surrogate.lift(surrogate.team.on_root(lambda: surrogate.target.balancing.basis(size)))
        space.add(X[0::2])
        space.add(X[1::2])
        del X
        forms, coupled = [space.in_modes()], not space.equations.symmetric
        if space.has_left_modes:
            forms.append(space.in_modes(two_sided=True))

        def work(monitor: Monitor) -> tuple[int, Array, str, list[Step]]:
            log, norm, target = StepLog(monitor), surrogate.norm, surrogate.target
            searches = [
                _Search(self, norm, target, form.model, space.count, coupled, log) for form in forms
            ]
            errors = [search.starts[0][0] for search in searches]
            chosen = len(forms) - 1 if errors[-1] < CLEARLY_BETTER * errors[0] else 0
            return chosen, *searches[chosen].run(), log.steps

        chosen, V, reason, history = task.on_root(work)
        return replace(space.outcome(forms[chosen], V), stop_reason=reason, history=history)


class _Search:
    """The search for `count` shapes.

    In a `coupled` model, such as a rotor, an undamped mode may be driven or seen only through other
    modes. Such a mode cannot be judged on its own, so the complex modes are ranked too.
    """

    def __init__(
        self,
        settings: Settings,
        norm: Norm,
        target: Target,
        model: Vibration,
        count: int,
        coupled: bool,
        history: StepLog,
    ) -> None:
        self.count = min(count, len(model.K))
        self.settings, self.target, self.model, self.history = settings, target, model, history
        self.unit = model._replace(C=model.C / target.size, M=model.M / target.size)
        variances = np.array([self._variances(norm, j) for j in range(len(model.K))])
        self.variances, self.share = variances[:, 0], shares(self.unit, variances.T.ravel())
        self.complex_shapes = None
        if coupled:
            self.complex_shapes, parts = _complex_modes(self.unit, norm)
            self.share = np.abs(self.complex_shapes) ** 2 @ parts

    def _variances(self, norm: Norm, j: int) -> list[float]:
        """The variances of the displacement and the velocity of mode j, taken on its own."""
        alone = self.model.project(np.eye(len(self.model.K))[:, [j]]).first_order
        sizes = [norm.of(alone._replace(C=C[None], M=np.zeros((1, 2, 2)))) for C in np.eye(2)]
        return [size**2 if np.isfinite(size) else 0.0 for size in sizes]

    def error(self, V: Array) -> float:
        return float(np.hypot(*self.target.error_parts(self.model.project(V).first_order)))

    def _starts(self, count: int) -> Iterator[Array]:
        """The dominant modes, and fewer of them with the static response of the others."""
        K, B, unit = self.model.K, self.model.B, np.eye(len(self.model.K))
        means = np.abs(np.diagonal(self.unit.M, axis1=1, axis2=2)).sum(axis=0).reshape(2, -1)
        squares = np.abs(np.diag(K))
        by_mean = self.variances * (means[0] + squares * means[1])
        ranked = np.argsort(-self.share, kind="stable")
        yield unit[:, np.sort(ranked[:count])]
        yield unit[:, np.sort(np.argsort(-by_mean, kind="stable")[:count])]
        yield unit[:, :count]
        if self.complex_shapes is not None:
            for least in NEW_PARTS:
                yield _spanning(np.hstack([self.complex_shapes, unit]), count, least)
        typical = squares[ranked[0]]
        for sides in ([True], [False], [True, False]):
            kept = ranked[: max(count - len(sides) * B.shape[1], 0)]
            others = ~np.isin(np.arange(len(K)), kept)
            # Modes above the strongest one answer like springs, and those below it like masses.
            columns = [
                (others & ((squares > typical) == above))[:, None]
                * B
                / np.maximum(squares, typical)[:, None]
                for above in sides
            ]
            V = np.hstack([unit[:, kept], *columns])
            V = V[:, np.linalg.norm(V, axis=0) > 0]
            if V.shape[1] == count:
                yield la.qr(V, mode="economic")[0]

    @cached_property
    def starts(self) -> list[tuple[float, Array]]:
        """The distinct starts, each with its error, the best first."""
        distinct = {V.tobytes(): V for V in self._starts(self.count)}.values()
        return sorted(((self.error(V), V) for V in distinct), key=lambda start: start[0])

    def run(self) -> tuple[Array, str]:
        count, starts = self.count, self.starts
        if not np.isfinite(starts[0][0]):
            raise ComputationError(
                f"no stable second-order projection of order {2 * count} was found. The method "
                "quotient has a stable model"
            )
        if count == len(self.model.K) or starts[0][0] < np.sqrt(EPS):
            return starts[0][1], "direct"
        accuracy = COMPRESSION * starts[0][0]
        ends = [self._descend(V, accuracy, PILOT_STEPS)[0] for error, V in starts if error < 1]
        V = min([starts[0][1], *ends], key=self.error)
        error, reason = self.error(V), "max_iterations"
        while reason == "max_iterations" and self.history.left_of(self.settings.max_iterations):
            steps = min(ROUND, self.history.left_of(self.settings.max_iterations))
            end, reason = self._descend(V, accuracy, steps, record=True)
            before, (error, V) = error, min((error, V), (self.error(end), end), key=lambda e: e[0])
            if steps == ROUND and error**2 > (1 - SLIGHT) * before**2 or reason == "line_search":
                reason = "fixed_point"
        return self._in_modes(V), reason

    def _descend(
        self, V: Array, accuracy: float, steps: int, record: bool = False
    ) -> tuple[Array, str]:
        misfit = self.target.model_costs(self.unit.project(V).first_order, accuracy)
        cost = partial(DisplacementCost, misfit, self.unit, self.share)
        settings = replace(self.settings, max_iterations=min(steps, self.settings.max_iterations))
        monitor = self.history.resume() if record else None
        if not np.isfinite(cost(V).cost):
            return V, "rounding"
        end = minimize(DisplacementCost.manifold, cost, V, settings, monitor, against_cost=True)
        return end.point, end.stop_reason

    def _in_modes(self, V: Array) -> Array:
        K = V.T @ self.model.K @ V
        return V @ np.linalg.eigh(K + K.T)[1]


def _complex_modes(model: Vibration, norm: Norm) -> tuple[Array, Array]:
    """The unit shapes of the stable damped modes, and their squared norms, from the largest."""
    whole = model.first_order
    poles, right = la.eig(whole.A)
    inputs = np.linalg.solve(right, whole.B)
    stable = np.flatnonzero((poles.real < 0) & (poles.imag >= 0))
    sizes = np.zeros(len(stable))
    for i, j in enumerate(stable):
        # x = 2 Re(φ z) with z' = λ z + b u, in the states Re z and −Im z. A real pole has x = φ z.
        pole, width = poles[j], 1 + int(poles[j].imag > 0)
        A = np.array([[pole.real, pole.imag], [-pole.imag, pole.real]])[:width, :width]
        B = real_span(pole, inputs[j].conj()).T
        sizes[i] = norm.of(Realization(A, B, *whole.outputs(width * real_span(pole, right[:, j]))))
    sizes[~np.isfinite(sizes)] = 0.0
    ranked = np.argsort(-sizes, kind="stable")
    shapes = right[: len(model.K), stable[ranked]]
    return shapes / np.linalg.norm(shapes, axis=0), sizes[ranked] ** 2


def _spanning(shapes: Array, count: int, least: float) -> Array:
    """Orthonormal columns for the real and imaginary parts of the first of these unit shapes.

    A direction is skipped if the shape's part in it, outside the earlier columns, is under `least`.
    """
    V = np.zeros((len(shapes), 0))
    for threshold in (least, np.sqrt(EPS)):  # a second pass fills what the first has left open
        for shape in shapes.T:
            X = np.column_stack([shape.real, shape.imag])
            for _ in range(2):
                X = X - V @ (V.T @ X)
            directions, sizes, _ = np.linalg.svd(X, full_matrices=False)
            V = np.hstack([V, directions[:, sizes > threshold]])
            if V.shape[1] >= count:
                return V[:, :count]
    return V
