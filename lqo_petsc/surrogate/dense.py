"""A small model is its own surrogate."""

from __future__ import annotations

import numpy as np

from ..arrays import EPS, Array
from ..dense.equations import block_poles
from ..dense.realization import Realization, input_normal_form, rounding_error, schur_form
from ..errors import RoundingError, UnstableError
from ..parallel.tall import Columns
from ..stability.rounding import with_second_look
from ..stability.spectrum import Rounding, check_spectrum
from ..systems.gathering import gather_model
from ..systems.pencil import Pencil
from .audit import AuditedByLaguerre, LaguerreAudit
from .engine import LEAST_UNCERTAINTY


class Dense(AuditedByLaguerre):
    """The exact input-normal form, from a dense Schur decomposition."""

    kind = "dense"
    met_rounding = True

    def __init__(self, pencil: Pencil) -> None:
        self.pencil = pencil
        plain, states = gather_model(pencil)
        self._plain = plain

        def solve(rounding: Rounding) -> tuple[Realization, Array, float]:
            schur = schur_form(plain.A)
            if not pencil.facts.stable:
                try:
                    check_spectrum(block_poles(schur[0]), rounding)
                except UnstableError:  # for a singular A, the plain eigenvalues are the right ones
                    check_spectrum(np.linalg.eigvals(plain.A), rounding)
                    raise
            if (normal := input_normal_form(plain, schur)) is None:
                raise RoundingError("rounding made the Schur form unstable: A is too stiff")
            return *normal, max(rounding_error(plain, normal[0]), LEAST_UNCERTAINTY)

        with pencil.profile.phase("estimate"):
            self.model, U, self.uncertainty = with_second_look(
                pencil, lambda rounding: pencil.team.on_root(lambda: solve(rounding))
            )
        self.V = Columns(pencil.team, pencil.rows)
        self.V.append(states @ U)

    def advance(self, target: float) -> bool:
        return False

    def coordinates(self, T: Array) -> Array:
        return T

    def rounding_risk(self, poles: Array) -> float:
        return float(EPS * np.abs(poles).max() / -poles.real.max())

    def observe_quickly(self, audit: LaguerreAudit, chosen: list[complex]) -> None:
        audit.shifts = chosen
        audit.seen = self.pencil.team.on_root(lambda: audit.outputs_of(self._plain))
