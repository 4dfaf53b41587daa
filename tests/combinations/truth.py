"""The true error and statistics, as the manual defines them, by quadrature over frequency."""

from typing import NamedTuple

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp

import lqo_petsc as lqo
from tests import quadrature
from tests.combinations.oracle import Response, in_twin

NODES, WEIGHTS = np.polynomial.legendre.leggauss(16)
# Rows that give the last two Legendre coefficients of a function from its values at the nodes.
LAST_COEFFICIENTS = la.inv(np.polynomial.legendre.legvander(NODES, 15))[-2:]
# A panel is halved until those coefficients of the probe are under this fraction of its size.
SMOOTH = 1e-5
# The chain's own poles lie under a third of this radius, and a penalty's over three times it.
SLOW_RADIUS = 300.0
# The fast poles of a penalty under this size may count in the error. The manual's limit is 1e12
# times the other unknowns' rates, and those are under 10.
MODERATE_PENALTY = 1e13


class Outputs(NamedTuple):
    """C Z and each ZᵀM Z, for some columns Z."""

    linear: np.ndarray
    quadratic: np.ndarray

    @property
    def size(self):
        return np.hypot(la.norm(self.linear), la.norm(self.quadratic.ravel()))

    def __sub__(self, other):
        return Outputs(self.linear - other.linear, self.quadratic - other.quadratic)


def radii(model):
    """Where the poles that count may end: after the chain's own, or after a moderate fast one."""
    diagonals = np.array([abs(in_twin(K, model.coordinates).diagonal()) for K in model.terms]).T
    rates = [
        abs(np.roots(diagonal[::-1])).max(initial=0.0)
        for diagonal in diagonals
        if diagonal[0] < MODERATE_PENALTY and diagonal[0] > SLOW_RADIUS * diagonal[-1] > 0
    ]
    return [SLOW_RADIUS, *(10 * rate for rate in sorted(rates))]


def split(rom, kept):
    """The reduced model without its kept states, and those alone."""
    flags = np.arange(rom.order) >= rom.order - kept
    if rom.mass is not None:
        flags = np.tile(np.arange(rom.order // 2) >= (rom.order - kept) // 2, 2)

    def part(states):
        A, M = rom.A[np.ix_(states, states)], rom.M[:, states][:, :, states]
        terms = {"D": rom.D, "N": rom.N[:, states], "R": rom.R, "dt": rom.dt}
        return lqo.ReducedModel(A, rom.B[states], rom.C[:, states], M, **terms)

    coupled = rom.A[np.ix_(flags, ~flags)].any() or rom.A[np.ix_(~flags, flags)].any()
    assert not coupled, "the kept states are not the last ones, or are coupled to the others"
    return part(~flags), part(flags) if kept else None


class Truth:
    """Of one model, under one band or spectrum or none, and without `kept` states."""

    def __init__(self, model, band=None, spectrum=None, kept=0):
        self.model, self.response, self.spectrum = model, Response(model, kept), spectrum
        self.limited, self.m = band is not None or spectrum is not None, model.B.shape[1]
        corners = band if spectrum is None else 2 * np.pi * spectrum[:, 0]
        self.corners = np.divide(corners, model.rate) if self.limited else None
        size = model.C.shape[1]
        forms = [sp.csr_matrix((size, size) if K is None else K) for K in model.M]
        self.seen = np.flatnonzero(model.C.any(axis=0) | (sum(map(abs, forms)) @ np.ones(size) > 0))
        self.forms = [K[self.seen][:, self.seen] for K in forms]

    def outputs(self, Z):
        """Of the model, for columns of the states that it sees."""
        quadratic = np.array([Z.T @ (K @ Z) for K in self.forms])
        return Outputs(self.model.C[:, self.seen] @ Z, quadratic)

    def reduced_outputs(self, rom, Z, U):
        """For columns of reduced states and of inputs, without the user's own D."""
        cross = Z.T @ rom.N @ U
        quadratic = Z.T @ rom.M @ Z + cross + cross.transpose(0, 2, 1) + U.T @ rom.R @ U
        return Outputs(rom.C @ Z + (rom.D - self.model.D) @ U, quadratic)

    def error(self, rom, radius=SLOW_RADIUS):
        """The relative error. Without a band it is that of the poles inside `radius`."""
        if not self.limited and not rom.stable:
            return np.inf
        poles = la.eigvals(rom.A)
        poles = poles if rom.dt is None else np.log(poles + 1e-300) / rom.dt
        blocks = []
        for omega, roots, X in self._samples(poles / self.model.rate, radius):
            if not self.limited and self.model.scheme != "implicit":
                X = self.response.slow_states(self._points(omega)[0], X, radius)
            inputs = np.broadcast_to(np.eye(self.m), (len(omega), self.m, self.m))
            small = quadrature.reduced_states(rom, self._given_points(omega))
            blocks.append(_real_rows(np.concatenate([X[:, self.seen], small, inputs], 1), roots))
        # Householder's QR keeps each state accurate against its own size.
        factor = np.linalg.qr(np.vstack(blocks), mode="r").T
        Z, small, U = np.split(factor, [len(self.seen), len(self.seen) + rom.order])
        full = self.outputs(Z)
        return (
            full - self.reduced_outputs(rom, small, U if self.limited else 0 * U)
        ).size / full.size

    def feedthrough(self, rom, radius):
        """The terms D and R of the model and of the reduced model."""
        N = np.zeros((len(self.seen), self.m))
        if self.model.scheme != "implicit":
            N = self.response.feedthrough(radius)[self.seen]
        reduced = self.reduced_outputs(rom, np.zeros((rom.order, self.m)), np.eye(self.m))
        return self.outputs(N), reduced

    def at(self, rom, omega):
        """The outputs of both models for the real and imaginary parts of a harmonic response."""
        omega = np.array([omega], float)
        s, delay = self._points(omega)
        X = (delay[:, None, None] * self.response.states(s))[0, self.seen]
        small = quadrature.reduced_states(rom, self._given_points(omega))[0]
        Z, small, U = (np.hstack([Y.real, Y.imag]) for Y in (X, small, np.eye(self.m)))
        return self.outputs(Z), self.reduced_outputs(rom, small, U)

    def of_kept_modes(self, kept_part):
        """The outputs of both models' kept states, at frequencies near the lowest mode's."""
        omega = np.array([1.0, 5.0]) / len(self.model.B) ** (2 / self.response.degree)
        s, delay = self._points(omega)
        X = (delay[:, None, None] * self.response.kept_states(s))[:, self.seen]
        small = quadrature.reduced_states(kept_part, self._given_points(omega))
        Z, small = (_real_rows(Y, np.ones((len(s), self.m))).T for Y in (X, small))
        return self.outputs(Z), self.reduced_outputs(kept_part, small, 0 * Z[:1].repeat(self.m, 0))

    def statistics(self):
        """The mean and the linear RMS of each output, and the RMS of each unknown."""
        model, variances, linear, mean = self.model, 0.0, 0.0, self.model.offset
        for _, roots, X in self._samples(np.zeros(0), None):
            rows = _real_rows(X, roots)
            variances += np.sum(rows**2, axis=0)
            linear += np.sum(_real_rows(model.C @ X + model.D, roots) ** 2, axis=0)
            Z = rows[:, self.seen].T
            mean = mean + np.array([np.sum(Z * (K @ Z)) for K in self.forms])
        return mean, np.sqrt(linear), np.sqrt(variances[: len(model.B)])

    def _points(self, omega):
        """The points s and the factors g with which the model's response is g · states(s)."""
        scheme, step = self.model.scheme, self.model.step
        if scheme is None:
            return 1j * omega, np.ones(len(omega))
        if scheme == "explicit":
            return np.expm1(1j * omega * step) / step, np.ones(len(omega))
        return -np.expm1(-1j * omega * step) / step, np.exp(-1j * omega * step)

    def _given_points(self, omega):
        model = self.model
        return np.exp(1j * omega * model.step) if model.scheme else 1j * omega * model.rate

    def _roots(self, omega, lengths):
        """√(G df) for each frequency and input."""
        rate = self.model.rate
        densities = np.full((len(omega), 1), 2 * (self.model.dt or 1.0))
        if self.spectrum is not None:  # straight lines on log-log axes
            logs, at = np.log(self.spectrum), np.log(omega * rate / (2 * np.pi))
            densities = np.exp([np.interp(at, logs[:, 0], column) for column in logs.T[1:]]).T
        return np.sqrt(densities * lengths[:, None] * rate / (2 * np.pi)) * np.ones(self.m)

    def _samples(self, poles, radius):
        """Yield frequencies, the roots of their weights, and the states there."""
        corners, endless = self.corners, not self.limited and not self.model.scheme
        if not self.limited:
            top = 4 * max(radius, *abs(poles)) if endless else np.pi / self.model.step
            first = 1 / len(self.model.B)
            corners = np.r_[0, np.geomspace(first, top, 2 + int(np.log(top / first)))]
        panels = np.column_stack([corners[:-1], corners[1:]])
        poles, batch = poles.real + 1j * abs(poles.imag), 1 + 5000 // len(self.model.B)
        solved = 0
        while len(panels):
            now, panels = panels[:batch], panels[batch:]
            middle, half = now.mean(axis=1), np.diff(now)[:, 0] / 2
            distance = abs(poles - 1j * middle[:, None]).min(axis=1, initial=np.inf)
            rough = (distance < 1.2 * half) & (half > 1e-13 * middle)
            tried = np.flatnonzero(~rough)
            if len(tried):
                omega = (middle[tried, None] + half[tried, None] * NODES).ravel()
                s, delay = self._points(omega)
                X, probe = self.response.states_and_probe(s)
                probe = probe.reshape(len(tried), len(NODES), -1)
                tails, sizes = abs(LAST_COEFFICIENTS @ probe).max((1, 2)), abs(probe).max((1, 2))
                rough[tried] = tails > SMOOTH * sizes
                if endless:  # poles outside the circle are left out, and need no panels
                    rough[tried] &= now[tried, 0] < radius
                good = np.repeat(~rough[tried], len(NODES))
                if good.any():
                    roots = self._roots(omega, np.outer(half[tried], WEIGHTS).ravel())
                    yield omega[good], roots[good], (delay[:, None, None] * X)[good]
            halves = [np.c_[now[:, 0], middle][rough], np.c_[middle, now[:, 1]][rough]]
            panels, solved = np.vstack([panels, *halves]), solved + len(now)
            assert solved < 20_000, "the oracle's quadrature does not converge"
        if endless:  # the tail, in the variable 1 / ω
            t = (NODES + 1) / 2
            omega = corners[-1] / t
            yield (
                omega,
                self._roots(omega, omega / t * WEIGHTS / 2),
                self.response.states(1j * omega),
            )


def _real_rows(X, roots):
    """Rows whose Gram matrix is Σ G Re[X Xᴴ] df."""
    rows = (X * roots[:, None, :]).transpose(0, 2, 1).reshape(-1, X.shape[1])
    return np.vstack([rows.real, rows.imag])
