"""An engine whose own error estimate is checked against an independent audit."""

from __future__ import annotations

from ..dense.realization import Realization
from ..errors import RoundingError
from .engine import Audit, Engine
from .progress import stalled

# Safety factor: the audit compares only a few Laguerre terms, so it sees only a part of the error.
# Uncertainty ≥ UNSEEN · the relative distance that the audit finds.
UNSEEN = 3.0
# An engine is stopped if the audit contradicts its estimate, and the audit's figure has not
# improved in this many comparisons.
PATIENCE = 2


class Audited:
    """An engine whose uncertainty is the larger of its own estimate and its audit's figure.

    `audit` may come from another engine for the same model. Every method is collective.
    """

    def __init__(self, engine: Engine, audit: Audit | None = None) -> None:
        self.engine, self.team = engine, engine.pencil.team
        self.audit = audit
        self._compared: tuple[Realization, Audit] | None = None
        self._found, self._checked = 0.0, False
        self._failures: list[float] = []

    @property
    def uncertainty(self) -> float:
        return float(max(self.engine.uncertainty, self._found))

    def advance(self, target: float) -> bool:
        """Call `Engine.advance`, and compare with the audit. False if nothing can be gained."""
        if stalled(self._failures, PATIENCE) and self._found > target:
            self.engine.met_rounding = True
            return False
        try:
            advanced = self.engine.advance(target)
        except RoundingError:
            self.engine.met_rounding, advanced = True, False
        self._compare()
        return advanced

    def check(self, accuracy: float) -> None:
        """Run an audit that is accurate enough to refute an uncertainty of `accuracy`."""
        if self.team.broadcast(self.engine.model.output_norm()) > 0:
            self._checked = True
            with self.engine.pencil.profile.phase("check"):
                self.audit = self.engine.audit(accuracy, self.audit)
            self._compare()

    def least_error(self, model: Realization, strict: bool = True) -> float:
        """The audit's lower bound on the relative error of a small system."""
        audit, surrogate = self.audit, self.engine.model
        if audit is None:
            return 0.0
        with self.engine.pencil.profile.phase("estimate"):
            return self.team.on_root(
                lambda: audit.distance(model, strict) / surrogate.output_norm()
            )

    def _compare(self) -> None:
        model, audit, before = self.engine.model, self.audit, self._compared
        if (
            not self._checked
            or audit is None
            or (before is not None and before[0] is model and before[1] is audit)
        ):
            return
        self._compared, self._found = (model, audit), UNSEEN * self.least_error(model, strict=False)
        failed = self._found > self.engine.uncertainty
        self._failures = [*self._failures, self._found] if failed else []
