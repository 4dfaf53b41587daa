"""What `reduce` returns."""

from __future__ import annotations

from dataclasses import dataclass, field, fields
from functools import wraps
from typing import Any, TypeVar

from ..arrays import shaped
from ..errors import InputError
from ..host.interrupts import shared_interrupts
from ..optimize.descent import Step
from ..parallel.petsc import PETSc, SLEPc
from ..parallel.tall import to_vec
from ..parallel.team import Team
from ..systems.agreement import check_same
from ..systems.reduced import ReducedModel, modal_summary

LARGE = ("rom", "basis", "input_basis", "history")

T = TypeVar("T")


def _taking_reductions(cls: type[T]) -> type[T]:
    """Let a dataclass's constructor take `reductions` as another name for `collectives`.

    `dataclasses.replace` passes the old `collectives` beside a new `reductions`, so that one wins.
    """
    generated = cls.__init__

    @wraps(generated)
    def initialize(self: T, **values: Any) -> None:
        if "reductions" in values:
            values["collectives"] = values.pop("reductions")
        generated(self, **values)

    cls.__init__ = initialize  # type: ignore[method-assign, assignment]
    return cls


@_taking_reductions
@dataclass(frozen=True, kw_only=True, eq=False)
class Result:
    """A reduced model, its error, and how it was found. Only the bases differ by rank.

    Attributes:
        relative_error: ‖Σ − Σ̂‖ / ‖Σ‖ against the full system. It includes `uncertainty`, so it errs
            on the high side. It is infinite for an unstable model.
        linear_error, quadratic_error: The parts from C and from M, with
            relative_error² = linear_error² + quadratic_error².
        uncertainty: The estimated relative error of the surrogate that measured it.
        error_established: Whether the uncertainty is under 1% of the error, or both are rounding.
        bt_error: The error of balanced truncation at this order, measured in the same way.
        converged: False after an iteration cap, a failed line search, a missed tolerance, or an
            unstable result.
        stop_reason: "gradient", "rounding", "fixed_point" or "direct" if it converged. Otherwise
            "max_iterations", "line_search", "breakdown", "series", "tolerance" or "unstable".
        history: For each step, its `iteration`, `cost` (the squared relative error), `gradient`
            (relative to the start) and the `evaluations` so far.
        notes: What a user should know about this result. They are also logged as warnings.
        seconds: The time of the call, on the slowest rank.
        phases: The `seconds` and `calls` of each phase, in this call.
        factorizations: The sparse factorizations and preconditioners set up in this call.
        collectives: The library's own collective steps, without those inside PETSc's solvers.
        solver: The sparse solvers that were used.
        basis: A BV with n rows, such that x ≈ basis · x̂. For `quotient` it is the best such map.
        input_basis: If a part of the state follows the input at once, a BV with n rows such that
            x ≈ basis · x̂ + input_basis · u. Otherwise None.
        kept_states: How many states belong to modes that are kept exactly. If there are any, the
            errors are those of the stable rest.
        cross_error: The relative H2 error of the factors of the cross terms between a part that is
            kept exactly and the rest, or None if M has no such terms.
        second_order: Whether the full model's state takes displacements and velocities in turn.

    Example:
        >>> result = lqo.reduce(lqo.load("heat"), order=5)
        >>> result.relative_error < result.bt_error, result.rom.A.shape
        (True, (5, 5))
    """

    rom: ReducedModel
    method: str
    order: int
    relative_error: float
    linear_error: float = field(repr=False)
    quadratic_error: float = field(repr=False)
    uncertainty: float = field(repr=False)
    error_established: bool = field(repr=False)
    bt_error: float
    stable: bool = field(repr=False)
    converged: bool
    stop_reason: str
    iterations: int = field(repr=False)
    history: list[Step] = field(repr=False)
    notes: list[str]
    seconds: float = field(repr=False)
    phases: dict[str, dict[str, float]] = field(repr=False)
    factorizations: int = field(repr=False)
    krylov_iterations: int = field(repr=False)
    collectives: int = field(repr=False)
    solver: str = field(repr=False)
    surrogate_order: int = field(repr=False)
    basis: SLEPc.BV = field(repr=False)
    second_order: bool = field(repr=False, default=False)
    kept_states: int = field(repr=False, default=0)
    cross_error: float | None = field(repr=False, default=None)
    input_basis: SLEPc.BV | None = field(repr=False, default=None)

    @property
    def reductions(self) -> int:
        """Another name for `collectives`, which the constructor also takes."""
        return self.collectives

    @shared_interrupts()
    def lift(self, state: Any, u: Any = None) -> PETSc.Vec:
        """The full state for a reduced one. Collective.

        Args:
            state: A state of the reduced model.
            u: The input at that time. It matters only if there is an `input_basis`.

        Returns:
            A new Vec in the system's layout.

        Raises:
            InputError: An argument has the wrong length, or the basis has been destroyed.

        Example:
            >>> lqo.reduce(lqo.load("heat"), order=5).lift(np.ones(5)).getSize()
            200
        """
        if not self.basis:
            raise InputError("the basis has been destroyed")
        team = Team(self.basis.getComm())
        with team.public_call():
            coefficients = shaped(state, "the reduced state", (self.order,))
            u = shaped(u, "u", (self.rom.m,))
            check_same(team, [coefficients, u], "the reduced state or u")
        x = self.basis.createVec()
        self.basis.multVec(1.0, 0.0, x, coefficients)
        if self.input_basis is not None:
            self.input_basis.multVec(1.0, 1.0, x, u)
        return x

    @shared_interrupts()
    def lift_parts(self, state: Any, u: Any = None) -> tuple[PETSc.Vec, PETSc.Vec]:
        """The displacements and the velocities of a second-order model, which `lift` interleaves.

        Args:
            state: A state of the reduced model.
            u: As in `lift`.

        Returns:
            Two new Vecs, in the layout of the mass matrix. Collective.

        Raises:
            InputError: The full model is of first order.

        Example:
            >>> q, v = lqo.reduce(lqo.load("chain:20"), order=6).lift_parts(np.ones(6))
            >>> q.getSize(), v.getSize()
            (20, 20)
        """
        if not self.second_order:
            raise InputError("only a second-order model has displacements and velocities: use lift")
        x = self.lift(state, u)
        team = Team(x.getComm())
        with team.public_call() as keep:
            keep(x)
            return to_vec(team, x.array_r[0::2]), to_vec(team, x.array_r[1::2])

    def summary(self) -> dict[str, Any]:
        """Everything but the model, the bases and the history. Not collective.

        Returns:
            Plain numbers and text by name, ready for JSON.

        Example:
            >>> lqo.reduce(lqo.load("heat"), order=5).summary()["method"]
            'quotient'
        """
        names = (item.name for item in fields(self) if item.name not in LARGE)
        plain = {name: getattr(self, name) for name in (*names, "reductions")}
        weighting: dict[str, Any] = {
            key: self.rom.info[key] for key in ("band", "band_hz") if key in self.rom.info
        }
        return {**plain, **weighting, **modal_summary(self.rom)}
