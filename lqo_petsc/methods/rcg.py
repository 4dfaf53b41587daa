"""Wang and Tian's Riemannian conjugate gradient methods, inside a subspace of the states."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from types import SimpleNamespace
from typing import Any, ClassVar, cast

from ..arrays import Array
from ..costs.general import Reference, SmallReference
from ..costs.projected import ProductCost, StiefelCost
from ..dense.realization import Realization, relative_error
from ..errors import InputError
from ..norms.all_frequencies import H2Target
from ..optimize.descent import Step, minimize
from ..optimize.problem import Settings
from ..options import Kind, choice, option, positive, whole
from .method import COMPRESSION, Method, Monitor, Outcome, StepLog, Task

# Each start gets max_iterations // PILOT_SHARE steps, before the best one goes on.
PILOT_SHARE = 5


@dataclass(frozen=True)
class SRCG(Settings, Method):
    """Algorithm 1: the best Galerkin projection, on the Stiefel manifold.

    `start` is an n × r basis, and `subspace` the dimension that the search runs in. `sylvester`
    says where X and K come from: the "surrogate", the paper's "series" with `alpha` and `terms`,
    or "exact" sparse solves. Given `gamma`, which is in the paper's units, the metric is the
    paper's too. Otherwise it is scaled by the Gramians.
    """

    iterates = True
    cost_type: ClassVar[Any] = StiefelCost

    c2: float = 0.5
    epsilon: float = 1e-3
    max_iterations: int = 1000
    start: Any = option(None, "a file with an n x r basis", Kind(file="basis"))
    subspace: int | None = option(None, "the dimension of the space that is searched", whole(1))
    sylvester: str | None = option(
        None, "surrogate, series or exact", choice("surrogate", "series", "exact")
    )
    alpha: float | None = option(None, "the shift of the Laguerre series", positive())
    terms: int | None = option(None, "its number of terms", whole(1))

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.sylvester not in (None, "series") and (self.alpha or self.terms):
            raise InputError(f"alpha and terms belong to the series, not to {self.sylvester!r}")

    def run(self, task: Task) -> Outcome:
        from ..laguerre.single_shift import single_shift_series
        from ..surrogate.approximation import MARGIN
        from ..systems.sylvester import ExactSylvester
        from .starts import search_space, stable_starts

        surrogate, team = task.surrogate, task.surrogate.team
        space, starts, notes = search_space(task, self.start, self.subspace)
        projected, series, missed = space.model(), None, None
        if self.sylvester == "series" or self.alpha or self.terms:
            tol = MARGIN * team.on_root(lambda: surrogate.target.balancing.error(task.order))
            series, alpha, _, missed = single_shift_series(surrogate, self.alpha, self.terms, tol)
            series.assemble()
            surrogate.pencil.solves.release(alpha)

        def work(
            monitor: Monitor, forward: Callable[..., Any], adjoint: Callable[..., Any]
        ) -> tuple[Realization, Array, str, list[Step]]:
            small = cast(H2Target, surrogate.target).coarse(task.order, COMPRESSION).model
            reference: Any = SmallReference(series.model if series else small)
            if self.sylvester == "exact":
                squared_norm = surrogate.model.output_norm() ** 2
                reference = SimpleNamespace(
                    squared_norm=squared_norm, forward=forward, adjoint=adjoint
                )
            history = StepLog(monitor, reference.squared_norm)
            choices = stable_starts(small, projected, starts, modal=self.start is None)
            V = (
                choices[0]
                if self.start is not None
                else self._pilot(small, projected, choices, history)
            )
            end, reason = self._descend(reference, projected, V, history)
            # The cost suffers from cancellation, so the end and the starts are compared by an error
            # formula that does not.
            ends = [(end.rom, end.V), *((projected.project(V), V) for V in (V, *choices))]
            rom, V = min(ends, key=lambda pair: relative_error(surrogate.model, pair[0]))
            return rom, V, reason, history.steps

        with team.scope() as keep:
            exact = keep(ExactSylvester(surrogate.pencil))
            rom, V, reason, steps = task.on_root(work, exact.forward, exact.adjoint)
        if missed:
            reason = "series"
            notes.append(missed)
        return Outcome(rom, lambda: space.V.times(V), reason, steps, notes)

    def _pilot(
        self, full: Realization, space: Realization, starts: list[Array], history: StepLog
    ) -> Array:
        """Against local minima, spend some steps on each start, and go on from the best."""
        cost = partial(StiefelCost, SmallReference(full), space, self.gamma is None)
        settings = replace(self, max_iterations=self.max_iterations // PILOT_SHARE)
        runs = [minimize(StiefelCost.manifold, cost, V, settings) for V in starts]
        best = min(runs, key=lambda run: run.value.cost)
        for step in best.history:
            history.add(step)
        return best.point

    def _descend(
        self, reference: Reference, space: Realization, V: Array, history: StepLog
    ) -> tuple[Any, str]:
        kind = self.cost_type
        cost = partial(kind, reference, space, self.gamma is None)
        settings = replace(self, max_iterations=history.left_of(self.max_iterations))
        descent = minimize(kind.manifold, cost, kind.point_of(space, V), settings, history.resume())
        return descent.value, descent.stop_reason


@dataclass(frozen=True)
class PRCG(SRCG):
    """Algorithm 2: Â = UᵀAU with free B̂, Ĉ and M̂, on a product manifold."""

    cost_type: ClassVar[Any] = ProductCost
