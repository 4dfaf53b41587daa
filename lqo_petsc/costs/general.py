"""The paper's cost J(Â, B̂, Ĉ, M̂) and its four gradients, for any way of finding X and K."""

from __future__ import annotations

from functools import cached_property
from typing import Protocol

import numpy as np
import scipy.linalg as la

from ..arrays import EPS, Array
from ..dense.equations import gramian, is_stable, sylvester
from ..dense.realization import Realization

# The rounding error of the cost, relative to ‖Σ‖².
NOISE = 10 * EPS
# A cost below −BROKEN · NOISE · ‖Σ‖² is too negative for rounding: the Gramian is wrong, and the
# cost is taken as infinite.
BROKEN = 1e6


class Reference(Protocol):
    """The system to be approximated.

    Â must be quasi-triangular. Call `adjoint` only after `forward` with the same reduced model.
    """

    squared_norm: float

    def forward(self, rom: Realization) -> tuple[Array, Array]:
        """CX and XᵀMX."""

    def adjoint(self, rom: Realization) -> tuple[Array, Array]:
        """KᵀEX and KᵀB."""


class SmallReference:
    """An input-normal system. For a Laguerre series, its X is the paper's F̂ᵀ."""

    def __init__(self, model: Realization) -> None:
        self.model, self.squared_norm = model, model.output_norm() ** 2

    def forward(self, rom: Realization) -> tuple[Array, Array]:
        self.X = sylvester(self.model.A, rom.A, -self.model.B @ rom.B.T)
        self._MX = self.model.M @ self.X
        return self.model.C @ self.X, self.X.T @ self._MX

    def adjoint(self, rom: Realization) -> tuple[Array, Array]:
        right = self.model.C.T @ rom.C + 2 * np.sum(self._MX @ rom.M, axis=0)
        self.K = sylvester(self.model.A, rom.A, right, transpose=True)
        return self.K.T @ self.X, self.K.T @ self.model.B


class ModelCost:
    """J = ‖Σ‖² − 2⟨Σ, Σ̂⟩ + ‖Σ̂‖², infinite for an unstable Â.

    The terms cancel, so J resolves relative errors only down to 1e-7. No reported error uses J.
    """

    def __init__(self, reference: Reference, rom: Realization) -> None:
        self.reference, self.cost = reference, np.inf
        self.noise = NOISE * reference.squared_norm
        if not all(np.isfinite(part).all() for part in rom):
            return
        T, self.Q = la.schur(rom.A, check_finite=False)
        if not is_stable(T):
            return
        self._rom = _, B, C, M = Realization(T, self.Q.T @ rom.B, *rom.outputs(self.Q))
        self.P = P = gramian(T, B)
        self._CX, self._XMX = reference.forward(self._rom)
        own = np.vdot(C @ P - 2 * self._CX, C) + np.vdot(P @ M @ P - 2 * self._XMX, M)
        # A cost far under zero comes from an Â too near the axis for its Gramian to be computed.
        if reference.squared_norm + own > -BROKEN * self.noise:
            self.cost = max(float(reference.squared_norm + own), 0.0)

    @cached_property
    def L(self) -> Array:
        """The solution of ÂᵀL + LÂ + ĈᵀĈ + 2M̂P̂M̂ = 0. Like P, it is in the Schur basis Q."""
        T, _, C, M = self._rom
        return sylvester(T, T, -C.T @ C - 2 * np.sum(M @ self.P @ M, axis=0), transpose=True)

    @cached_property
    def partials(self) -> Realization:
        """The gradients with respect to Â, B̂, Ĉ and M̂.

        Read them before the next cost is evaluated, since that overwrites the reference's X.
        """
        (_, B, C, M), P, L = self._rom, self.P, self.L
        KX, KB = self.reference.adjoint(self._rom)
        halves = (KX + L @ P, KB + L @ B, C @ P - self._CX, P @ M @ P - self._XMX)
        return Realization(*(2 * half for half in halves)).project(self.Q.T)
