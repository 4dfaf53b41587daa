"""What is known about a model, as found by `stability.examine`."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..parallel.operators import BlockMap, Operator


class EnergyForm(NamedTuple):
    """J A, J E and J B, for a J that makes J E definite and J A + (J A)ᵀ ⪯ 0.

    `inverse` solves with J E, to a few digits.
    """

    A: Operator
    E: Operator
    B: Array
    inverse: BlockMap


@dataclass(frozen=True)
class Facts:
    """Properties of a model that have been shown to hold. The defaults claim nothing.

    Attributes:
        symmetric: A and E are symmetric.
        mass_definite: E is symmetric positive definite.
        definite: The factored matrix is symmetric positive definite for every real shift ≥ 0.
        dissipative: E ≻ 0 and A + Aᵀ ≺ 0.
        skew: If dissipative, an estimate of the largest |Im λ / Re λ| in the field of values.
        diffusive: The model is dissipative, and its poles keep away from the imaginary axis.
        energy: The energy form, if it is a vibration model.
        stable: Dissipation or damping proves stability.
        stability_is_open: A search has neither proved stability, nor found an unstable pole.
        fastest_rate: An estimate of the largest |λ|.
    """

    symmetric: bool = False
    mass_definite: bool = False
    definite: bool = False
    dissipative: bool = False
    skew: float = np.inf
    diffusive: bool = False
    energy: EnergyForm | None = None
    stable: bool = False
    stability_is_open: bool = False
    fastest_rate: float = np.inf
