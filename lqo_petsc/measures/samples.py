"""The outputs of small models at the audit's probes, with all their terms in u. Not collective."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.linalg as la

from ..arrays import Array
from ..restate.kept import CANCELLED, SAME
from ..systems.reduced import ReducedModel, with_input_as_state
from .probes import Probe

# The audit follows this many orthonormal combinations of the inputs.
DIRECTIONS = 2


class Outputs(NamedTuple):
    """For real columns z = [x; u]: C x + D u, and the quadratic form between every two columns."""

    linear: Array
    quadratic: Array

    @classmethod
    def of(cls, rom: ReducedModel, X: Array, U: Array) -> Outputs:
        Z = np.vstack([X, U])
        return cls(rom.C @ X + rom.D @ U, Z.T @ with_input_as_state(rom)[1] @ Z)

    def minus(self, other: Outputs) -> Outputs:
        return Outputs(self.linear - other.linear, self.quadratic - other.quadratic)

    @property
    def size(self) -> float:
        return float(np.hypot(la.norm(self.linear.ravel()), la.norm(self.quadratic.ravel())))


@dataclass(frozen=True)
class Excitation:
    """The inputs at each probe, in the time base of the user's model.

    In discrete time the point is z = (1 + s)/(1 − s), and the input has the factor √2/(1 − s). The
    states are then those of the continuous image at s.
    """

    probes: list[Probe]
    discrete: bool

    def point(self, s: complex) -> complex:
        return (1 + s) / (1 - s) if self.discrete else s

    def weighted(self, probe: Probe) -> Array:
        """The input of the continuous model or image."""
        m = len(probe.weights)
        mixed = np.random.default_rng(0).standard_normal((m, min(m, DIRECTIONS)))
        return probe.weights[:, None] * np.linalg.qr(mixed)[0]

    @property
    def inputs(self) -> list[Array]:
        return [
            self.weighted(probe) * (np.sqrt(2) / (1 - probe.s) if self.discrete else 1)
            for probe in self.probes
        ]

    def states(self, A: Array, B: Array) -> Array:
        """The real columns of (z I − A)⁻¹B u."""
        unit, pairs = np.eye(len(A)), zip(self.probes, self.inputs, strict=True)
        return self.real([np.linalg.solve(self.point(p.s) * unit - A, B @ U) for p, U in pairs])

    def real(self, blocks: list[Array]) -> Array:
        """A block for each probe as real columns: the real part, and any imaginary part."""
        parts = (
            [X.real, X.imag] if probe.s.imag else [X.real]
            for probe, X in zip(self.probes, blocks, strict=True)
        )
        return np.hstack(sum(parts, []))

    @property
    def columns(self) -> list[slice]:
        """Each probe's place among the real columns."""
        widths = [self.weighted(p).shape[1] * (2 if p.s.imag else 1) for p in self.probes]
        ends = np.cumsum(widths).tolist()
        return [slice(end - width, end) for width, end in zip(widths, ends, strict=True)]

    def complex_blocks(self, X: Array) -> list[Array]:
        """The inverse of `real`."""
        blocks = []
        for probe, columns in zip(self.probes, self.columns, strict=True):
            halves = np.hsplit(X[:, columns], 2 if probe.s.imag else 1)
            blocks.append(halves[0] + 1j * halves[1] if probe.s.imag else halves[0])
        return blocks


class Prediction(NamedTuple):
    """What a surrogate, with the kept parts put back, says about the probes.

    Attributes:
        rest: The real columns of the surrogate's own states.
        kept: The real columns of the kept modes' states.
        own_size: The part of `outputs` that the surrogate's states give on their own.
        cross_size: The part in which they are multiplied by a kept state or an input.
        rounding: How far the parts that are kept exactly may be off.
    """

    rest: Array
    kept: Array
    outputs: Outputs
    own_size: float
    cross_size: float
    rounding: float

    @classmethod
    def of(cls, rest: Array, whole: ReducedModel, excitation: Excitation) -> Prediction:
        """`whole` has a state for each column of `rest`, and then the kept modes."""
        count, U = rest.shape[1], excitation.real(excitation.inputs)
        kept = excitation.states(whole.A[count:, count:], whole.B[count:])
        own, modes = np.eye(whole.order, count), np.vstack([np.zeros((count, count)), kept])
        outputs, exact = Outputs.of(whole, own + modes, U), Outputs.of(whole, modes, U)
        without_modes = Outputs.of(whole, own, U)
        direct = Outputs.of(whole, 0 * own, U)
        rounding = SAME * outputs.minus(without_modes).size + CANCELLED * direct.size
        alone = Outputs.of(whole, own, 0 * U)
        return cls(
            rest, kept, outputs, alone.size, outputs.minus(exact).minus(alone).size, rounding
        )
