"""H2 errors of banded models by quadrature over frequency, right where dense SciPy is not.

A solve is refined with a residual that is written in differences, Σ T_ij (x_j − x_i) plus the exact
row sum times x_i. That does not cancel, however stiff a link is.
"""

import math
from typing import NamedTuple

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp

NODES, WEIGHTS = np.polynomial.legendre.leggauss(10)


class Banded(NamedTuple):
    """Σ sᵏ T_k q = B u. The state is q, or with three T_k it is q above q'.

    `poles` need only be near: they place the nodes.
    """

    T: list
    B: object
    C: object
    M: list
    poles: object


def nodes(poles, band=None):
    """Gauss panels over a band or from 0 to ∞, each at most 1.2 times its distance to any pole."""
    poles = -np.abs(poles.real) + 1j * np.abs(poles.imag)
    low, top = band or (0.0, 4 * np.abs(poles).max())
    edges = [low]
    while edges[-1] < top:
        edges.append(edges[-1] + 0.6 * np.abs(poles - 1j * edges[-1]).min())
    if band:
        edges[-1] = top
    half, t = np.diff(edges)[:, None] / 2, (NODES + 1) / 2
    omega, weights = (np.array(edges[:-1])[:, None] + 2 * half * t).ravel(), half * WEIGHTS
    if band:
        return omega, weights.ravel()
    return np.r_[omega, edges[-1] / t], np.r_[weights.ravel(), edges[-1] / t**2 * WEIGHTS / 2]


def _solve(T, B, s):
    """q at each point s, as len(s) × n × m."""
    n, T = len(B), [sp.csr_matrix(K) for K in T]
    offsets = [int(k) for k in sp.dia_matrix(sum(abs(K) for K in T)).offsets if k]
    width, powers = max(map(abs, offsets), default=0), s[:, None] ** np.arange(len(T))
    sums = powers @ [[math.fsum(row) for row in np.split(K.data, K.indptr[1:-1])] for K in T]
    bands = {k: powers @ [K.diagonal(k) for K in T] for k in (0, *offsets)}
    stored = np.zeros((len(s), n, 3 * width + 1), complex)
    for k, band in bands.items():
        stored[:, max(k, 0) : n + min(k, 0), 2 * width - k] = band
    lu, pivots, _ = la.lapack.zgbtrf(stored.reshape(n * len(s), -1).T, width, width, overwrite_ab=1)
    q, last = np.zeros((len(s), *B.shape), complex), np.inf
    for _ in range(30):
        residual = B - sums[:, :, None] * q
        for k in offsets:
            own, other = (slice(max(-j, 0), n - max(j, 0)) for j in (k, -k))
            residual[:, own] -= bands[k][:, :, None] * (q[:, other] - q[:, own])
        step = la.lapack.zgbtrs(lu, width, width, residual.reshape(n * len(s), -1), pivots)[0]
        q += step.reshape(q.shape)
        size = np.max(np.abs(step).reshape(len(s), -1).max(1) / np.abs(q).max((1, 2)))
        if size < 1e-13 or size > last / 2:
            break
        last = size
    assert size < 1e-11, "the oracle's own solves do not converge"
    return q


def reduced_states(rom, s):
    """Refined in long double, since a reduced model can be as stiff as its original."""
    shifted = s[:, None, None] * np.eye(rom.order) - rom.A
    inverse = np.linalg.inv(shifted)
    x = (inverse @ rom.B).astype(np.clongdouble)
    for _ in range(2):
        x += inverse @ (rom.B + rom.A.astype(np.longdouble) @ x - s[:, None, None] * x).astype(
            complex
        )
    return x.astype(complex)


def error(model, rom, band=None):
    """The relative H2 error of a stable reduced model, or its error in a band in rad/s."""
    omega, weights = nodes(np.r_[model.poles, la.eigvals(rom.A)], band)
    rows = []
    for part in np.array_split(np.arange(len(omega)), 1 + len(omega) * len(model.B) // 100_000):
        s = 1j * omega[part]
        q = _solve(model.T, model.B, s)
        states = [q * s[:, None, None] ** k for k in range(len(model.T) - 1)]
        X = np.concatenate([*states, reduced_states(rom, s)], axis=1)
        X = (X * np.sqrt(weights[part] / np.pi)[:, None, None]).transpose(0, 2, 1)
        rows += [half.reshape(-1, X.shape[2]) for half in (X.real, X.imag)]
    Z = np.vstack(rows)
    # Householder's QR keeps each state accurate against its own size.
    Z = np.linalg.qr(Z, mode="r") if len(Z) > 1.5 * Z.shape[1] else Z
    Z, small = Z[:, : -rom.order].T, Z[:, -rom.order :].T
    pairs = [(model.C @ Z, rom.C @ small)]
    pairs += [(Z.T @ (M @ Z), small.T @ K @ small) for M, K in zip(model.M, rom.M, strict=True)]
    return la.norm([la.norm(a - b) for a, b in pairs]) / la.norm([la.norm(a) for a, _ in pairs])
