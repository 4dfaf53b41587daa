"""Small second-order systems, and their first-order form."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy.linalg as la

from ..arrays import EPS, Array
from .damping import ModalDamping
from .equations import real_span
from .realization import Realization

# `suspended` gives each mode that it puts on a spring at least this damping ratio.
SUSPENSION_RATIO = 0.01


class Vibration(NamedTuple):
    """q'' + D q' + K q = B u. C and M are on the state [q; q']."""

    K: Array
    D: Array
    B: Array
    C: Array
    M: Array

    @classmethod
    def in_modes(
        cls,
        terms: list[Array],
        sides: tuple[Array, Array, Array],
        kind: ModalDamping | None,
        shift: float,
        two_sided: bool = False,
    ) -> tuple[Vibration, Array]:
        """Return the model in modal coordinates with unit mass, and the shapes, lowest mode first.

        `terms` are the matrices from the stiffness to the mass. `sides` are B, C and M, where C and
        M act on the interleaved state q₁, q₁', q₂, q₂', … Massless motions are left out. `shift` is
        a low frequency.

        By default the modes are computed from the symmetric parts of the stiffness and the mass.
        With `two_sided` they are computed from the matrices themselves, and the left modes are the
        test basis.
        """
        K, mass, (B, C, M) = terms[0], terms[-1], sides
        shapes, left = (_two_sided_modes if two_sided else _symmetric_modes)(K, mass, shift)
        K, both = left @ K @ shapes, np.zeros((2 * len(shapes), 2 * len(left)))
        both[0::2, : len(left)], both[1::2, len(left) :] = shapes, shapes
        if kind is None:
            D = left @ terms[1] @ shapes
        elif kind.viscous:
            D = kind.equivalent(K, np.eye(len(K)))
        else:
            squares, modes = la.eig(K)
            D = (modes * kind.equivalent(squares, np.ones(len(K))) @ np.linalg.inv(modes)).real
        return cls(K, D, left @ B, C @ both, both.T @ M @ both), shapes

    def project(self, V: Array) -> Vibration:
        """Return the Galerkin projection on the orthonormal columns of V."""
        both = la.block_diag(V, V)
        K, D, M = V.T @ self.K @ V, V.T @ self.D @ V, both.T @ self.M @ both
        return Vibration(K, D, V.T @ self.B, self.C @ both, (M + M.transpose(0, 2, 1)) / 2)

    def symmetrized(self) -> Vibration:
        return self._replace(K=(self.K + self.K.T) / 2, D=(self.D + self.D.T) / 2)

    def suspended(self, frequency: float) -> Vibration:
        """Put the rigid-body modes on soft, damped springs, with the natural frequency given.

        The model must be in modal coordinates. Every mode below `frequency` counts as rigid.
        """
        stiffness, damping = np.diag(self.K), np.diag(self.D)
        free = np.abs(stiffness) < frequency**2
        springs = np.where(free, frequency**2 - stiffness, 0.0)
        dampers = np.where(free, np.maximum(2 * SUSPENSION_RATIO * frequency - damping, 0.0), 0.0)
        return self._replace(K=self.K + np.diag(springs), D=self.D + np.diag(dampers))

    @property
    def first_order(self) -> Realization:
        zero = np.zeros(self.K.shape)
        A = np.block([[zero, np.eye(len(zero))], [-self.K, -self.D]])
        return Realization(A, np.vstack([0 * self.B, self.B]), self.C, self.M)

    @property
    def matrices(self) -> dict[str, Array]:
        return {"mass": np.eye(len(self.K)), "damping": self.D, "stiffness": self.K}


def _symmetric_modes(K: Array, mass: Array, shift: float) -> tuple[Array, Array]:
    """The modes Φ of the symmetric parts, and L = (Φᵀ·mass·Φ)⁻¹Φᵀ."""
    inertia, springs = (mass + mass.T) / 2, (K + K.T) / 2
    try:
        masses, shapes = la.eigh(inertia, springs + shift**2 * inertia)
    except la.LinAlgError:
        masses, shapes = la.eigh(inertia)
    kept = np.flatnonzero(masses > len(K) * EPS * masses[-1])[::-1]
    shapes = shapes[:, kept] / np.sqrt(masses[kept])
    return shapes, np.linalg.solve(shapes.T @ mass @ shapes, shapes.T)


def _two_sided_modes(K: Array, mass: Array, shift: float) -> tuple[Array, Array]:
    """The right modes Φ, and the left modes as the rows of L, with L·mass·Φ = I.

    A complex pair of modes gives two real ones. Each left mode has the norm of its right mode.
    """
    S = K + shift**2 * mass
    values, *vectors = la.eig(np.linalg.solve(S, mass), left=True)
    sizes = np.abs(values)
    kept = np.flatnonzero((sizes > len(K) * EPS * sizes.max()) & (values.imag >= 0))
    kept = kept[np.argsort(-sizes[kept], kind="stable")]
    tests, shapes = (
        np.hstack([np.linalg.qr(real_span(values[j], side[:, j]))[0] for j in kept])
        for side in vectors
    )
    tests = np.linalg.solve(S.T, tests).T
    left = np.linalg.solve(tests @ mass @ shapes, tests)
    scale = np.sqrt(np.linalg.norm(left, axis=1))
    return shapes * scale, left / scale[:, None]
