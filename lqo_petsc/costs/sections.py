"""The error in a band over all stable models of one order, as a function of their poles.

A model is a parallel connection of second-order sections x' = [[0, μ], [−μ, −2σ]] x + B u. Each
holds a complex pair of poles or two real poles, and passes smoothly from one case to the other.
A model of odd order has one section with μ = 0.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.linalg as la

from ..arrays import TINY, Array
from ..dense.harmonic import as_columns
from .sampled import NOISE, Fit, Samples

# The metric is H + CAUTION · cost · I + DIAGONAL · diag(H), where H is the Gauss–Newton matrix. The
# term in CAUTION is a Levenberg–Marquardt damping, which vanishes with the cost.
CAUTION = 0.02
# The relative increase of H's diagonal, against rounding that leaves H indefinite.
DIAGONAL = 1e-12
# The largest σ/μ of a section. Its two real poles then differ by a factor of 4e12.
MOST_RATIO = 1e6
# The largest entry of a section's B, which starts with the norm 1. It guards against overflow.
LARGEST_INPUT = 1e30
# A section's B, formed from unit input directions, has cancelled if its norm is under this.
CANCELLED = 1e-8
# A starting point keeps this relative distance from the lower bounds on μ and σ.
CLEARANCE = 0.1
# Each time the metric's Cholesky factorization fails, the added diagonal grows by this factor.
FIRMER = 100


class Modes(NamedTuple):
    """Poles with Im λ ≥ 0, and a row of input directions for each pole."""

    poles: Array
    directions: Array

    @classmethod
    def of(cls, A: Array, B: Array) -> Modes:
        poles, left = la.eig(A.T)
        return cls(poles, left.T @ B).take(poles.imag >= 0)

    @property
    def widths(self) -> Array:
        """The number of states of each mode: 1 for a real pole, 2 for a complex pair."""
        return 1 + (self.poles.imag > 0)

    @property
    def order(self) -> int:
        return int(self.widths.sum())

    def take(self, which: Array) -> Modes:
        return Modes(self.poles[which], self.directions[which])

    def joined(self, other: Modes) -> Modes:
        return Modes(*(np.concatenate(pair) for pair in zip(self, other, strict=True)))

    def response(self, samples: Samples) -> Array:
        """The weighted response, two rows for each mode. A real pole's second row is zero."""
        s, poles, b = 1j * samples.omega, self.poles[:, None, None], self.directions[:, :, None]
        upper, lower = b / (s - poles), b.conj() / (s - poles.conj())
        X = np.stack([upper + lower, 1j * (upper - lower)], axis=1) * samples.roots
        return as_columns(X.reshape(-1, *X.shape[2:]))


@dataclass(frozen=True)
class Sections:
    """Coordinates in which every point is stable: μ = slowest + e^a and σ = ratio·μ + e^b.

    A point has a row for each section: a and b, and with several inputs the entries of its B.
    e^a and e^b are capped at `fastest`. A pole far above the band acts as a constant, and nothing
    in the cost would stop it from running off to infinity.
    """

    ratio: float
    slowest: float
    fastest: float
    inputs: int
    odd: bool

    def stable(self, modes: Modes) -> Modes:
        """Mirror the poles into the left half-plane, and move them within the bounds.

        The input directions are normalized.
        """
        poles = modes.poles / np.maximum(np.abs(modes.poles) / self.fastest, 1.0)
        size = np.maximum(np.abs(poles), (1 + CLEARANCE) * self.slowest)
        is_pair = poles.imag > 0
        decay = np.maximum(np.abs(poles.real), (1 + CLEARANCE) * self.ratio * size)
        poles = np.where(is_pair, -decay + 1j * poles.imag, -size)
        b = np.where(is_pair[:, None], modes.directions, modes.directions.real)
        b = np.where(np.abs(b).max(axis=1, keepdims=True) > TINY, b, 1.0)
        b = b / np.abs(b).max(axis=1, keepdims=True)  # its squares could overflow or underflow
        return Modes(poles, b / np.linalg.norm(b, axis=1, keepdims=True))

    def point(self, modes: Modes) -> Array:
        modes = self.stable(modes)
        modes = modes.take(np.argsort(-np.abs(modes.poles)))
        pairs, real = modes.take(modes.widths == 2), modes.take(modes.widths == 1)
        rows = []
        if self.odd:
            rows.append((0.0, -real.poles[0].real / 2, np.outer([0, 1], real.directions[0].real)))
        for i in range(self.odd, len(real.poles), 2):
            two = real.poles[i : i + 2].real
            mu = float(np.sqrt(two.prod()))
            shapes = np.array([[mu, mu], two])
            B = shapes / np.linalg.norm(shapes, axis=0) @ real.directions[i : i + 2].real
            if np.linalg.norm(B) < CANCELLED:  # a double pole with opposite directions
                B = np.outer([0, 1], real.directions[i].real)
            rows.append((mu, -two.mean(), B))
        for pole, b in zip(*pairs, strict=True):
            B = np.outer([1, pole / abs(pole)], b).real
            if np.linalg.norm(B) < CANCELLED:  # nearly a double pole, with an imaginary direction
                B = np.outer([0, 1], b.imag)
            rows.append((abs(pole), -pole.real, B))
        rows.sort(key=lambda row: row[0])
        return self._coordinates(*(np.array(column) for column in zip(*rows, strict=True)))

    def _coordinates(self, mu: Array, sigma: Array, B: Array) -> Array:
        sigma = np.minimum(sigma, np.where(mu > 0, MOST_RATIO * mu / 2, np.inf))
        above = np.maximum(mu - self.slowest, CLEARANCE * self.slowest)
        least = self.ratio * (self.slowest + above)
        excess = [above, np.maximum(sigma - least, CLEARANCE * least)]
        B = B.reshape(len(B), -1) / np.linalg.norm(B, axis=(1, 2))[:, None]
        return np.hstack([np.log(excess).T, B[:, : 2 * self.inputs * (self.inputs > 1)]])

    def excess(self, point: Array) -> Array:
        """e^a and e^b of each section, up to `fastest`."""
        return np.exp(np.minimum(point[:, :2], np.log(self.fastest)))

    def parts(self, point: Array) -> tuple[Array, Array, Array]:
        """μ, σ and B of each section."""
        excess = self.excess(point)
        mu = self.slowest + excess[:, 0]
        B = np.tile([0.0, 1.0], (len(mu), 1)) if self.inputs == 1 else point[:, 2:].copy()
        B, sigma = B.reshape(len(mu), 2, -1), self.ratio * mu + excess[:, 1]
        if self.odd:
            mu[0], B[0, 0] = 0.0, 0.0
        return mu, sigma, B

    def pair(self, point: Array) -> tuple[Array, Array]:
        """Â and B̂."""
        mu, sigma, B = self.parts(point)
        A = la.block_diag(*([[0, m], [-m, -2 * s]] for m, s in zip(mu, sigma, strict=True)))
        first = int(self.odd)
        return A[first:, first:], B.reshape(len(A), -1)[first:]

    def modes(self, point: Array) -> Modes:
        return self.stable(Modes.of(*self.pair(point)))


class SectionCost:
    """The `Evaluation` of a point of `Sections`. Its metric is the Gauss–Newton matrix."""

    def __init__(self, samples: Samples, sections: Sections, ridge: float, point: Array) -> None:
        self.samples, self.sections, self.point = samples, sections, point
        self.cost, self.noise = np.inf, 0.0
        if not (np.isfinite(point).all() and np.all(np.abs(point[:, 2:]) < LARGEST_INPUT)):
            return
        mu, sigma, B = sections.parts(point)
        if np.any((sigma > MOST_RATIO * mu) & (mu > 0)):
            return
        s, mu, sigma = 1j * samples.omega, mu[:, None], sigma[:, None]
        inverse = 1 / ((mu - samples.omega) * (mu + samples.omega) + 2 * sigma * s)
        # (sI − Â)⁻¹ by its columns, each of the shape sections × 2 × nodes.
        self._columns = [
            np.stack([(s + 2 * sigma) * inverse, -mu * inverse], axis=1),
            np.stack([mu * inverse, s * inverse], axis=1),
        ]
        self._states = self._solved(*(B[:, i, :, None] * samples.roots for i in range(2)))
        self._fit = Fit(samples, self._rows(self._states), ridge)
        self.cost = max(self._fit.cost, 0.0)
        self.noise = NOISE * np.sqrt(self.cost) / np.sqrt(sections.ratio)

    def _solved(self, first: Array, second: Array) -> Array:
        """(sI − Â)⁻¹[first; second], of the shape sections × 2 × inputs × nodes."""
        left, right = (column[:, :, None] for column in self._columns)
        return left * first[:, None] + right * second[:, None]

    @staticmethod
    def _rows(X: Array) -> Array:
        return as_columns(X.reshape(2 * len(X), -1))

    @cached_property
    def _by_poles(self) -> Array:
        """The derivatives of Ẑ with respect to a and b."""
        first, second = self._states[:, 0], self._states[:, 1]
        by_sigma = self._columns[1][:, :, None] * (-2 * second[:, None])
        by_mu = self._solved(second, -first) + self.sections.ratio * by_sigma
        by_mu[: int(self.sections.odd)] = self.sections.ratio * by_sigma[: int(self.sections.odd)]
        capped = self.point[:, :2] > np.log(self.sections.fastest)
        rates = np.where(capped, 0.0, self.sections.excess(self.point))
        rates = np.repeat(rates, 2, axis=0).T[:, :, None]
        return np.array([self._rows(by_mu), self._rows(by_sigma)]) * rates

    @cached_property
    def _by_inputs(self) -> Array:
        """The derivatives of Ẑ with respect to B[0, i] and B[1, i], without input i's weights."""
        rows = np.array([self._rows(column) for column in self._columns])
        rows[0, : 2 * int(self.sections.odd)] = 0.0
        return rows

    @cached_property
    def gradient(self) -> Array:
        G, m, count = self._fit.gradient, self.sections.inputs, len(self.point)
        parts = [np.einsum("aij,ij->ia", self._by_poles, G)]
        if m > 1:
            weighted = G.reshape(len(G), m, -1) * np.repeat(self.samples.roots, 2, axis=1)
            both = self._by_inputs.transpose(1, 0, 2) @ weighted.transpose(0, 2, 1)
            parts.append(both.reshape(len(G), -1))
        return np.hstack(parts).reshape(count, 2, -1).sum(axis=1)

    def _overlaps(self) -> Array:
        """The Gram matrix of the derivatives' rows, after the span of Ẑ is projected out."""
        Q, m, r = self._fit.space.Q, self.sections.inputs, 2 * len(self.point)
        D = self._by_poles.reshape(2 * r, -1)
        D = D - D @ Q.T @ Q
        if m == 1:
            return D @ D.T
        gram, inside = np.zeros((1 + m, 2 * r, 1 + m, 2 * r)), np.zeros((1 + m, 2 * r, len(Q)))
        gram[0, :, 0] = D @ D.T
        for i, roots in enumerate(np.repeat(self.samples.roots, 2, axis=1)):
            rows = self._by_inputs.reshape(2 * r, -1) * roots
            own = slice(i * len(roots), (i + 1) * len(roots))
            gram[1 + i, :, 1 + i], gram[1 + i, :, 0] = rows @ rows.T, rows @ D[:, own].T
            gram[0, :, 1 + i], inside[1 + i] = gram[1 + i, :, 0].T, rows @ Q[:, own].T
        # Permute to the order of a point's columns: a, b, B[0, :], B[1, :].
        order = np.array([0, 1, *range(2, 2 * m + 2, 2), *range(3, 2 * m + 2, 2)])
        rows, inside = (order[:, None] * r + np.arange(r)).ravel(), inside.reshape(-1, len(Q))
        return (gram.reshape(len(inside), -1) - inside @ inside.T)[np.ix_(rows, rows)]

    @cached_property
    def _metric(self) -> tuple[Array, bool]:
        (count, width), importance = self.point.shape, self._fit.importance
        shape = (width, count, 2, width, count, 2)
        terms = self._overlaps().reshape(shape) * importance.reshape(1, count, 2, 1, count, 2)
        H = 2 * terms.sum(axis=(2, 5)).transpose(1, 0, 3, 2).reshape(self.point.size, -1)
        added = CAUTION * self.cost + DIAGONAL * np.abs(np.diag(H)) + TINY
        while True:
            try:
                return la.cho_factor(H + np.diag(added), check_finite=False)
            except la.LinAlgError:  # rounding has left H indefinite
                added *= FIRMER

    def precondition(self, gradient: Array) -> Array:
        solved = la.cho_solve(self._metric, gradient.ravel(), check_finite=False)
        return solved.reshape(gradient.shape)
