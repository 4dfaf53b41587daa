"""The H2 norm: every frequency counts alike."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..arrays import Array
from ..costs.general import ModelCost, SmallReference
from ..costs.input_normal import InputNormalCost, Pair
from ..dense.balancing import Balancing
from ..dense.realization import Realization, error_parts, input_normal_form, rounding_error


class H2Target:
    """A `Target` whose Gramian is the identity: its model is in input-normal form."""

    def __init__(self, model: Realization) -> None:
        self.model = model

    @property
    def size(self) -> float:
        return self.model.output_norm()

    @cached_property
    def balancing(self) -> Balancing:
        return Balancing(self.model)

    @cached_property
    def _unit(self) -> Realization:
        return self.model.unit()

    def error_parts(self, rom: Realization) -> tuple[float, float]:
        return error_parts(self.model, rom)

    def rounding_of(self, rom: Realization) -> float:
        normal = input_normal_form(rom)
        if normal is None or normal[0].output_norm() == 0:
            return 0.0
        return rounding_error(rom, normal[0]) * normal[0].output_norm() / self.size

    def cost(self, pair: Pair) -> InputNormalCost:
        """The squared relative error of `fitted`, with its gradient."""
        return InputNormalCost(self._unit, pair)

    def fitted(self, pair: Pair) -> tuple[Realization, Array]:
        """The best model with an input-normal (Â, B̂), and X of the best map x ≈ X x̂."""
        best = self.cost(pair)
        return Realization(best.rom.A, best.rom.B, *self.model.outputs(best.X)), best.X

    def model_costs(
        self, start: Realization, accuracy: float
    ) -> Callable[[Realization], ModelCost]:
        reference = SmallReference(self._unit)
        return lambda rom: ModelCost(reference, rom)

    def coarse(self, order: int, fraction: float) -> H2Target:
        """A truncated target whose error is under `fraction` of the truncation error at `order`."""
        return H2Target(self.balancing.compressed(order, fraction))


@dataclass(frozen=True)
class AllFrequencies:
    """The `Norm` √(tr(C P Cᵀ) + Σ tr(M_k P M_k P)), with the Gramian P."""

    @property
    def weighting(self) -> None:
        return None

    @property
    def record(self) -> dict[str, Any]:
        return {}

    def of(self, rom: Realization) -> float:
        normal = input_normal_form(rom)
        return np.inf if normal is None else normal[0].output_norm()

    def target(self, model: Realization) -> H2Target:
        return H2Target(model)

    def factor_of(self, rom: Realization) -> Array | None:
        normal = input_normal_form(rom)
        return None if normal is None else normal[1]

    def __str__(self) -> str:
        return "all frequencies"
