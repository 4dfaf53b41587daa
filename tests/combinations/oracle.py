"""The frequency response of a combination's model, from LAPACK and SciPy alone.

It works on a well-conditioned twin: the model before any change of units, with the stretch of a
tie as an unknown. Every penalty is then a single diagonal entry, which scaling removes.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp
from scipy.sparse.csgraph import reverse_cuthill_mckee
from scipy.sparse.linalg import splu

# Points on the circle that separates slow from fast poles. A pole that is a factor of 2 from the
# circle is counted on the wrong side by 2⁻⁶⁴ of its residue.
CIRCLE_POINTS = 64


class Model(NamedTuple):
    """Σ (s / rate)ᵏ terms[k] q = B u. The state is q, or with three terms q above s q / rate.

    `damping` has the keyword of `second_order`, if there is no damping matrix. `coordinates` maps
    the twin's unknowns to q. `scheme` is Euler's method with the time step `step` / `rate`, or
    None. `modes` says that the lowest mode is "free" or "growing".
    """

    terms: list
    B: np.ndarray
    C: np.ndarray
    M: list
    D: np.ndarray
    offset: np.ndarray
    damping: dict
    coordinates: object
    rate: float = 1.0
    scheme: str | None = None
    step: float | None = None
    modes: str | None = None

    @property
    def dt(self):
        return self.step / self.rate if self.scheme else None


def in_twin(matrix, coordinates):
    """Sᵀ matrix S. In long double, a tie's penalty cancels exactly."""
    S = sp.csr_matrix(coordinates, dtype=np.longdouble)
    return sp.csr_matrix(S.T @ (sp.csr_matrix(matrix, dtype=np.longdouble) @ S), dtype=float)


def lowest_mode(stiffness, mass, coordinates):
    """λ, φ and ψ with K φ = λ M φ, ψᵀK = λ ψᵀM and ψᵀM φ = 1, in the twin's unknowns."""
    K, M = in_twin(stiffness, coordinates), in_twin(mass, coordinates)
    n = K.shape[0]
    # Inverse iteration, from a shift under every eigenvalue that the generator makes.
    factors, right, left = splu(sp.csc_matrix(K + 8 / n**2 * M)), np.ones(n), np.ones(n)
    for _ in range(200):
        right, left = factors.solve(M @ right), factors.solve(M.T @ left, "T")
        right, left = right / la.norm(right), left / la.norm(left)
    left /= left @ (M @ right)
    return left @ (K @ right), right, left


class Response:
    """The states for a unit of each input, without `kept` poles of the lowest mode.

    Points s are in the model's own time, where the rate is 1. Results are len(s) × states × m.
    """

    def __init__(self, model, kept=0):
        self.model, self.kept, S = model, kept, model.coordinates
        self.terms = [in_twin(K, S) for K in model.terms]
        self._circles = {}
        self.degree, self.B = len(self.terms) - 1, S.T @ model.B
        self.terms[0] = self.terms[0] * (1 + 1j * model.damping.get("loss_factor", 0.0))
        # A random load on every unknown, sized to its stiffness, excites every pole.
        self.sizes = np.sqrt(np.maximum(abs(self.terms[0].diagonal()), 1))[:, None]
        probe = self.sizes * np.random.default_rng(0).standard_normal(self.sizes.shape)
        self.loads = np.hstack([self.B, probe])
        if kept:
            value, self.shape, left = lowest_mode(model.terms[0], model.terms[-1], S)
            value = 0.0 if model.modes == "free" else value
            self.poles = np.array([-value])
            if self.degree == 2:
                damping = left @ (self.terms[1] @ self.shape)
                self.poles = np.sort(np.roots([1, damping, value]).real)[::-1]
            self.modal_loads, self.amplitude = left @ self.loads, self.terms[-1].T @ left
            self.loads = self.loads - np.outer(self.terms[-1] @ self.shape, self.modal_loads)

    def states(self, s):
        return self.states_and_probe(s)[0]

    def states_and_probe(self, s):
        """The probe is a response that is smooth only where the model has no pole nearby."""
        q = self._by_modes(s) if "damping_ratio" in self.model.damping else self._by_solves(s)
        if self.kept:
            q -= self.shape[:, None] * (self.amplitude @ q)[:, None]
        parts = [q * s[:, None, None] ** k for k in range(self.degree)]
        if 0 < self.kept < self.degree:  # the mode's other pole is stable, and is not kept
            parts = [a + b for a, b in zip(parts, self._one_pole(s, 1), strict=True)]
        return self._as_states(parts), (self.sizes * parts[0][:, :, -1:])[:, :, 0]

    def kept_states(self, s):
        if self.kept < self.degree:
            return self._as_states(self._one_pole(s, 0))
        s = s[:, None, None]
        q = np.outer(self.shape, self.modal_loads) / np.prod([s - pole for pole in self.poles], 0)
        return self._as_states([q * s**k for k in range(self.degree)])

    def slow_states(self, s, X, radius):
        """The partial fractions of X = states(s) whose poles lie inside a circle.

        Cauchy's integral by the trapezoidal rule multiplies the residue at each pole λ by
        1 / (1 + (λ / radius)ᴺ), and removes the terms that are constant or grow with s.
        """
        points, on_circle = self._circle(radius)
        ratio = np.where(abs(s) < 100 * radius, s / radius, 100.0)
        weights = points / (s[:, None] - points) / CIRCLE_POINTS
        return X / (1 + ratio**CIRCLE_POINTS)[:, None, None] + np.tensordot(weights, on_circle, 1)

    def feedthrough(self, radius):
        """The constant term of the states, with the static response of poles outside the circle."""
        return self._circle(radius)[1].mean(axis=0).real

    def _circle(self, radius):
        if radius not in self._circles:
            points = radius * np.exp(2j * np.pi * (np.arange(CIRCLE_POINTS) + 0.5) / CIRCLE_POINTS)
            self._circles[radius] = points, self.states(points)
        return self._circles[radius]

    def _one_pole(self, s, index):
        """The displacements and velocities of one partial fraction of the lowest mode."""
        pole, other = self.poles[index], self.poles[1 - index]
        q = np.outer(self.shape, self.modal_loads) / ((pole - other) * (s[:, None, None] - pole))
        return [q, pole * q]

    def _as_states(self, parts):
        """In the model's unknowns, and without the probe's column."""
        X = np.concatenate([part[:, :, :-1] for part in parts], axis=1)
        n, mixing = len(self.B), sp.tril(self.model.coordinates, -1).tocoo()
        for first in range(0, X.shape[1], n):
            X[:, first + mixing.row] += mixing.data[:, None] * X[:, first + mixing.col]
        return X

    def _by_solves(self, s):
        """All points in one banded solve, with a diagonal block for each."""
        pattern = sum(abs(K) + abs(K.T) for K in self.terms)
        order = reverse_cuthill_mckee(sp.csr_matrix(pattern), symmetric_mode=True)
        n, entries = len(order), sp.coo_matrix(sp.csr_matrix(pattern)[order][:, order])
        width = int(abs(entries.row - entries.col).max())
        # With its row and its column scaled, a penalty is its own pivot and no neighbour's.
        # So the tiny motion of a penalized node, which gives the reaction, keeps its digits.
        scales = 1 / self.sizes[order]
        bands = np.zeros((len(self.terms), n, 3 * width + 1), complex)
        for band, K in zip(bands, self.terms, strict=True):
            K = sp.coo_matrix(K[order][:, order])
            band[K.col, 2 * width + K.row - K.col] = scales[K.row, 0] * K.data * scales[K.col, 0]
        stored = np.tensordot(s[:, None] ** np.arange(len(bands)), bands, 1)
        if self.kept and self.model.modes == "free":
            # At s = 0 a support makes the matrix regular. The balanced load puts no force on it.
            stored[s == 0, np.flatnonzero(order == 0)[0], 2 * width] += 1
        loads = np.tile(scales * self.loads[order].astype(complex), (len(s), 1))
        *_, q, info = la.lapack.zgbsv(width, width, stored.reshape(len(loads), -1).T, loads, 1, 1)
        assert info == 0, "the oracle met a pole"
        return (scales * q.reshape(len(s), n, -1))[:, np.argsort(order)]

    def _by_modes(self, s):
        k, m, shapes = self._undamped_modes
        s, ratio = s[:, None], self.model.damping["damping_ratio"]
        dynamic = k + 2 * ratio * np.sqrt(k * m) * s + m * s**2
        dynamic[dynamic == 0] = np.inf  # a kept rigid-body mode has no load
        return np.stack([(load / dynamic) @ shapes.T for load in self.loads.T @ shapes], axis=2)

    @cached_property
    def _undamped_modes(self):
        """Each mode's stiffness, mass and shape. Either may be zero, so their sum is the metric."""
        K, M = self.terms[0].real, self.terms[2]
        shapes = la.eigh(M.toarray(), (K + M).toarray())[1]
        k, m = (np.einsum("ij,ij->j", shapes, X @ shapes) for X in (K, M))
        return np.where(k > 1e-13, k, 0.0), np.maximum(m, 0.0), shapes
