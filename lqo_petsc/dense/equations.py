"""Sylvester and Lyapunov equations whose matrices are in real Schur form."""

from __future__ import annotations

import math

import numpy as np
from scipy.linalg import lapack, lu_factor, lu_solve, matrix_balance

from ..arrays import TINY, Array

# LAPACK's solver is unblocked. Above this size, halving turns most work into matrix products.
BLOCK = 48
# The steps of the power method in `largest_singular_value`.
POWER_STEPS = 8
# LAPACK's Sylvester solver is trusted with a 2 × 2 block only if the magnitudes of its two
# off-diagonal entries differ by less than this factor.
SKEWED = 1e6


def triangle(X: Array) -> Array:
    """R of X = QR, with no more rows than columns."""
    return np.asarray(np.linalg.qr(X, mode="r"))


def _is_one_block(T: Array) -> bool:
    return len(T) == 1 or (len(T) == 2 and T[1, 0] != 0)


def _halve(T: Array) -> int:
    """A split near the middle that does not cut a 2 × 2 block."""
    h = len(T) // 2
    return h + 1 if T[h, h - 1] != 0 else h


def sylvester(S: Array, T: Array, R: Array, transpose: bool = False) -> Array:
    """X of S X + X Tᵀ = R, or with `transpose` of SᵀX + X T = R. S and T are quasi-triangular."""
    if max(R.shape) <= BLOCK:
        flags = {"trana": "T"} if transpose else {"tranb": "T"}
        X, scale, perturbed = lapack.dtrsyl(S, T, R, **flags)
        # LAPACK perturbs poles that are tiny beside the largest entry. Halving the problem
        # separates those poles from that entry.
        if not perturbed or (_is_one_block(S) and _is_one_block(T)):
            return X / scale
    if _is_one_block(S) or (len(T) > len(S) and not _is_one_block(T)):
        return sylvester(T, S, R.T, transpose).T
    h = _halve(S)
    if transpose:
        top = sylvester(S[:h, :h], T, R[:h], True)
        bottom = sylvester(S[h:, h:], T, R[h:] - S[:h, h:].T @ top, True)
    else:
        bottom = sylvester(S[h:, h:], T, R[h:])
        top = sylvester(S[:h, :h], T, R[:h] - S[:h, h:] @ bottom)
    return np.vstack([top, bottom])


def hammarling(T: Array, B: Array) -> tuple[Array, Array, Array]:
    """U, S and G with T U = U S, B = U G and S + Sᵀ + G Gᵀ = 0, for a stable quasi-triangular T.

    So U Uᵀ solves T P + P Tᵀ + B Bᵀ = 0 without P being formed, and (S, G) is the input-normal
    form of (T, B). U is never inverted, so (T, B) need not be controllable. This is Hammarling's
    method, applied to halves.
    """
    k = len(T)
    if np.count_nonzero(T) == np.count_nonzero(np.diag(T)):
        return _uncoupled(np.diag(T), B)
    parts = np.zeros((k, k)), np.zeros((k, k)), np.zeros(B.shape)
    _fill(T, *parts, 0, k, B)
    return parts


def _single(pole: float, row: Array) -> tuple[float, Array]:
    """U and G of `hammarling` for one state."""
    root, length = math.sqrt(-2 * pole), math.hypot(*row)
    # Far below any scale that matters, a direction would lose digits to underflow.
    return length / root, root * (row / length if length > TINY else np.eye(1, len(row))[0])


def _uncoupled(poles: Array, B: Array) -> tuple[Array, Array, Array]:
    """`hammarling` for a diagonal T, in quadratic time."""
    U, G = np.zeros((len(poles),) * 2), np.array(B, dtype=float)
    for j in reversed(range(len(poles))):
        U[j, j], G[j] = _single(poles[j], G[j])
        U[:j, j] = column = G[:j] @ G[j] / -(poles[:j] + poles[j])
        G[:j] -= column[:, None] * G[j]
    return U, np.diag(poles) - np.triu(G @ G.T, 1), G


def _fill(T: Array, U: Array, S: Array, G: Array, low: int, high: int, B: Array) -> None:
    """`hammarling` for the states from `low` to `high`, written into U, S and G."""
    part = slice(low, high)
    if high - low == 1:
        (U[low, low], G[low]), S[low, low] = _single(T[low, low], B[0]), T[low, low]
    elif high - low == 2 and T[low + 1, low] != 0:
        U[part, part], S[part, part], G[part] = _pair(T[part, part], B)
    else:
        h = _halve(T[part, part])
        top, bottom = slice(low, low + h), slice(low + h, high)
        _fill(T, U, S, G, low + h, high, B[h:])
        known = T[top, bottom] @ U[bottom, bottom] + B[:h] @ G[bottom].T
        U[top, bottom] = sylvester(T[top, top], S[bottom, bottom], -known)
        _fill(T, U, S, G, low, low + h, B[:h] - U[top, bottom] @ G[bottom])
        S[top, bottom] = -G[top] @ G[bottom].T


def _pair(T: Array, B: Array) -> tuple[Array, Array, Array]:
    """`hammarling` for a 2 × 2 block.

    Each input drives the section [[−2σ, −μ], [μ, 0]], [2√σ, 0] with T's poles, which spans the
    response exactly. A QR decomposition picks the two states that matter out of these 2m.
    """
    sigma, mu = -(T[0, 0] + T[1, 1]) / 2, math.sqrt(T[0, 0] * T[1, 1] - T[0, 1] * T[1, 0])
    size = np.abs(B).max()
    Z = np.zeros((2 * B.shape[1], 2))
    if size > TINY:
        first = B / size / (2 * math.sqrt(sigma))
        Z[0::2], Z[1::2] = first.T, (T @ first + 2 * sigma * first).T / mu
    Q, R = np.linalg.qr(Z)
    odd, even = Q[0::2], Q[1::2]
    S = -2 * sigma * odd.T @ odd + mu * (even.T @ odd - odd.T @ even)
    return size * R.T, S, 2 * math.sqrt(sigma) * odd.T


def gramian_factor(T: Array, B: Array, transpose: bool = False) -> Array:
    """U with T U Uᵀ + U Uᵀ Tᵀ + B Bᵀ = 0, or the same for Tᵀ."""
    if B.shape[1] > len(B):
        B = triangle(B.T).T
    if transpose:
        return hammarling(T.T[::-1, ::-1], B[::-1])[0][::-1]
    return hammarling(T, B)[0]


def gramian(T: Array, B: Array, transpose: bool = False) -> Array:
    """Return U Uᵀ of `gramian_factor`, computed directly.

    This is several times faster, but a factor U taken from it has only half as many correct digits.
    """
    P = sylvester(T, T, -B @ B.T, transpose)
    return (P + P.T) / 2


def is_stable(T: Array) -> bool:
    """Whether T is stable. In LAPACK's Schur form, the diagonal holds the poles' real parts."""
    return bool(np.all(np.diag(T) < 0))


def real_span(value: complex, vector: Array) -> Array:
    """Return a real basis: one column for a real eigenvalue, and two for a complex pair."""
    return np.column_stack([vector.real, vector.imag][: 1 + (value.imag != 0)])


def block_poles(T: Array) -> Array:
    """The eigenvalues of a quasi-triangular matrix, each in the place of its state."""
    poles = np.diag(T).astype(complex)
    for i in np.flatnonzero(np.diag(T, -1)):
        poles[i : i + 2] = np.linalg.eigvals(T[i : i + 2, i : i + 2])
    return poles


def _is_schur_form(A: Array) -> bool:
    """Whether A is quasi-triangular, with 2 × 2 blocks that suit LAPACK's Sylvester solver.

    The blocks must not overlap. The off-diagonal entries of each must have opposite signs, as for
    complex poles, and magnitudes within a factor of `SKEWED`.
    """
    pairs = np.flatnonzero(np.diag(A, -1))
    above, below = A[pairs, pairs + 1], A[pairs + 1, pairs]
    scaled = (
        (above * below < 0)
        & (abs(above) < SKEWED * abs(below))
        & (abs(below) < SKEWED * abs(above))
    )
    return not np.tril(A, -2).any() and bool(np.all(np.diff(pairs) > 1) and scaled.all())


def solve_shifted(A: Array, shift: complex, W: Array) -> Array:
    """(αI − A)⁻¹W, in quadratic time if A is large and in Schur form."""
    if len(A) <= BLOCK or not _is_schur_form(A):
        return _solve_scaled((shift if shift.imag else shift.real) * np.eye(len(A)) - A, W)
    unit, parts = np.eye(W.shape[1]), np.stack([W, 0 * W], axis=2).reshape(len(W), -1)
    pair = np.array([[shift.real, -shift.imag], [shift.imag, shift.real]])
    X = sylvester(A, -np.kron(unit, pair), -parts)
    return X[:, 0::2] + 1j * X[:, 1::2] if shift.imag else X[:, 0::2]


def _solve_scaled(S: Array, W: Array) -> Array:
    """S⁻¹W, by LU after balancing, with one step of iterative refinement.

    In the first-order form of a structure, the rows of q' = v are smaller than the others by the
    square of the highest frequency. Partial pivoting alone would lose their digits.
    """
    with np.errstate(invalid="ignore"):  # SciPy casts the scale to integers, for a permutation
        S, (scale, _) = matrix_balance(S, permute=False, separate=True)
    factors, W = lu_factor(S), W / scale[:, None]
    X = lu_solve(factors, W, check_finite=False)
    return scale[:, None] * (X + lu_solve(factors, W - S @ X, check_finite=False))


def largest_singular_value(X: Array) -> float:
    """Estimate ‖X‖₂ by the power method: slightly too low, but far cheaper than an SVD."""
    v = np.random.default_rng(0).standard_normal((X.shape[1], 1))
    size = np.abs(X).max(initial=TINY)
    for _ in range(POWER_STEPS):
        v = X.T @ (X @ (v / (np.linalg.norm(v) or 1.0)) / size) / size
    return float(size * np.sqrt(np.linalg.norm(v)))
