"""What a reduction method is given, and what it returns."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, ClassVar, TypeVar

from ..arrays import Array
from ..dense.realization import Realization
from ..optimize.descent import Step
from ..options import Options

if TYPE_CHECKING:
    from ..surrogate.approximation import Approximation

T = TypeVar("T")
Monitor = Callable[[Step], None]

# A descent works on a truncated surrogate whose error is this fraction of balanced truncation's at
# the requested order. The minimum then moves by about the square of that fraction.
COMPRESSION = 0.003


class StepLog:
    """The steps of descents that follow each other, numbered as one, and with relative costs."""

    def __init__(self, monitor: Monitor, squared_norm: float = 1.0) -> None:
        self.monitor, self.squared_norm = monitor, squared_norm
        self.steps: list[Step] = []

    def left_of(self, limit: int) -> int:
        """How many of `limit` iterations remain."""
        return limit - max(len(self.steps) - 1, 0)

    def add(self, step: Step) -> None:
        self.steps.append(
            step._replace(iteration=len(self.steps), cost=step.cost / self.squared_norm)
        )
        self.monitor(self.steps[-1])

    def resume(self, moved: bool = False) -> Monitor:
        """The monitor of the next descent, which starts at the last point unless `moved`."""
        spent = self.steps[-1].evaluations if self.steps else 0

        def monitor(step: Step) -> None:
            if step.iteration or moved or not spent:
                self.add(step._replace(evaluations=spent + step.evaluations))

        return monitor


@dataclass
class Outcome:
    """A reduced model, the same on every rank.

    `basis` makes this rank's rows of V, with x ≈ V x̂. It is collective, and called at most once.
    """

    rom: Realization
    basis: Callable[[], Array]
    stop_reason: str = "direct"
    history: list[Step] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    # The mass, damping and stiffness of a model whose state is [q; q'].
    matrices: dict[str, Any] = field(default_factory=dict)
    # How many of the last states of `rom` stand for the inputs (feedthrough), as in
    # `dense.instant`.
    instant: int = 0

    @property
    def order(self) -> int:
        return self.rom.order - self.instant

    @property
    def converged(self) -> bool:
        return self.stop_reason in ("direct", "gradient", "rounding", "fixed_point")


@dataclass
class Task:
    """One order to reduce to, with a surrogate that is accurate enough for it."""

    surrogate: Approximation
    order: int
    callback: Callable[[Step], Any] | None = None
    # A good model of another order, and whether a quick try from there will do.
    nearby: Realization | None = None
    hasty: bool = False

    def on_root(self, work: Callable[..., T], *services: Callable[..., Any]) -> T:
        """Run work(monitor, *services) on rank 0. The monitor shows a step to the user."""
        team = self.surrogate.team

        def guarded(step: Step) -> None:
            with team.guard():
                assert self.callback is not None
                self.callback(step)

        def run(call_back: Monitor, *others: Callable[..., Any]) -> T:
            def monitor(step: Step) -> None:
                if step.iteration % 10 ** len(str(step.iteration)[1:]) == 0:
                    team.tell(
                        f"order {self.order}, step {step.iteration}: error {step.cost**0.5:.4e}"
                    )
                if self.callback is not None:
                    call_back(step)

            return work(monitor, *others)

        with self.surrogate.profile.phase("optimize"):
            return team.on_root(run, guarded, *services)

    def lifted(self, T: Array) -> Callable[[], Array]:
        """A function that lifts T, given in the surrogate's present states, to the full basis."""
        engine = self.surrogate.engine
        coefficients = engine.coordinates(T)
        return lambda: engine.V.times(coefficients)


@dataclass(frozen=True)
class Method(Options):
    """A method's fields are its options. Building it checks them.

    The command line reads them before it starts PETSc. So a method imports what needs PETSc inside
    `run`.
    """

    # Whether the method's outcome has a history of steps.
    iterates: ClassVar[bool] = False
    # Whether the method promises an error that is not above balanced truncation's.
    beats_truncation: ClassVar[bool] = False
    # Whether the method works in a band. Otherwise it runs over all frequencies, and only its error
    # is measured in the band.
    any_norm: ClassVar[bool] = False
    # Whether the method can start from `Task.nearby`.
    resumes: ClassVar[bool] = False
    # Whether the method is made for second-order models.
    for_vibration: ClassVar[bool] = False
    # Whether the order may be lowered to one at which balanced truncation is already exact.
    minimal: ClassVar[bool] = True

    def run(self, task: Task) -> Outcome:
        """Reduce the task's surrogate to the task's order. Collective."""
        raise NotImplementedError
