"""The least change of a reduced model's outputs that makes its answer to a constant input exact."""

from __future__ import annotations

import numpy as np
import scipy.linalg as la

from ..arrays import Array
from ..dense.realization import Realization
from ..errors import InputError, RoundingError
from ..solvers.linear import SolveError
from ..surrogate.approximation import Approximation
from ..systems.precise import with_precision

# Regularization of the Gramian in the least-change problem: each state also counts, on its own,
# with this fraction of its size.
RIDGE = 1e-7
# The cutoff of the pseudoinverse: normalized steady states are linearly dependent below this.
DEPENDENT = 1e-11
# The corrected steady outputs must match to this relative tolerance, or the order is too low.
EXACT = 1e-9


class SteadyState:
    """The steady outputs C s and sᵀM s, for s = −A⁻¹B. Construction is collective."""

    def __init__(self, surrogate: Approximation) -> None:
        self.norm, pencil, team = surrogate.norm, surrogate.pencil, surrogate.team
        kept = pencil.solves.live_shifts
        pencil = with_precision(pencil)
        try:
            with team.guard():
                s = pencil.solve(0.0, pencil.B)
        except (SolveError, RoundingError) as error:
            raise InputError(
                "the model has no steady state, since A is singular, as for a free body. With "
                "--keep-unstable, that of its stable rest is made exact"
            ) from error
        finally:
            pencil.solves.release(
                *(shift for shift in pencil.solves.live_shifts if shift not in kept)
            )
        zero = np.zeros((s.shape[1],) * 2)
        M = np.array([zero if K is None else team.dot(s, K(s)) for K in pencil.M])
        self.C, self.M = team.dot(pencil.Ct, s), (M + M.transpose(0, 2, 1)) / 2

    def imposed_on(self, rom: Realization) -> Realization:
        """Correct the outputs of `rom` to match this steady state. Not collective.

        An unstable model is returned as it is.
        """
        if np.any(la.eigvals(rom.A).real >= 0) or (L := self.norm.factor_of(rom)) is None:
            return rom
        z = -np.linalg.solve(rom.A, rom.B)
        G = _left_inverse(z, L)
        for _ in range(2):  # the second pass removes the rounding of the first
            C, M = rom.outputs(z)
            rom = rom._replace(C=rom.C + (self.C - C) @ G, M=rom.M + G.T @ (self.M - M) @ G)
        terms = np.abs(rom.C) @ np.abs(z), np.abs(z).T @ np.abs(rom.M) @ np.abs(z)
        for found, wanted, size in zip(rom.outputs(z), (self.C, self.M), terms, strict=True):
            if np.any(np.abs(found - wanted) > EXACT * (np.abs(wanted) + size)):
                raise TooFewStates(
                    f"the steady state of {z.shape[1]} input(s) cannot be made exact with "
                    f"{rom.order} stable state(s) of this method: ask for a higher order"
                )
        return rom


class TooFewStates(InputError):
    """The reduced model's steady states are not independent."""


def _left_inverse(z: Array, L: Array) -> Array:
    """G with G z = I, and the least ‖G L‖."""
    sizes = np.linalg.norm(L, axis=1)
    sizes[sizes == 0] = 1
    root = la.qr(np.vstack([L.T / sizes, RIDGE * np.eye(len(L))]), mode="r")[0][: len(L)].T
    whiten = la.solve_triangular(root, np.diag(1 / sizes), lower=True)
    lengths = np.linalg.norm(whiten @ z, axis=0)
    lengths[lengths == 0] = 1
    return np.linalg.pinv(whiten @ z / lengths, DEPENDENT) @ whiten / lengths[:, None]
