"""Choosing shifts. A new one is taken only where it saves more than its factorization costs."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy.linalg as la

from ..arrays import Array

# A complex solve is a real one of twice the size, with four times the entries.
COMPLEX_COST = 2.5
# The largest number of shifts in one plan.
BATCH = 12
# A plan ends once its shifts are predicted to leave at most this fraction of the modes' weight.
BATCH_GAIN = 0.02
# Directions of the recent terms with a singular value below DEPENDENT · σ_max are dropped.
DEPENDENT = 1e-9
# The relative singular-value cutoff for expanding W in the Ritz vectors, which are nearly dependent
# if the projected matrix is nearly defective.
DEFECTIVE = 1e-6
# Candidates for new shifts come from this many modes of the largest weight.
CANDIDATES = 16
# A mode also gets complex candidates if Im λ > OSCILLATING · |Re λ|.
OSCILLATING = 0.3
# The complex candidates are max(|Re λ|, w · Im λ) + i · Im λ, for each w here.
WIDTHS = (0, 0.02, 0.08, 0.3)
# A shift that is already factored replaces a shift of the ladder that is within this factor of it.
NEAR = 4.0
# Each Ritz value is spread over this many points along the imaginary direction, for its
# uncertainty.
BLUR_POINTS = 8
# A candidate is rated by its best predicted decay per unit of cost, over these numbers of uses.
REPEATS = (1, 4, 16, 64)
# In that rating, the predicted fraction of the weight that remains is taken as at least this.
BELIEVED = 1e-3


def ladder(
    slowest: float, fastest: float, factor_cost: float, most: int, width: int = 1
) -> list[float]:
    """Return real shifts for Galerkin projection, used in turn: 0, then a geometric sequence.

    Let κ = fastest / slowest. With J shifts, each covers a range of ratio q = κ^(1/(J − ½)), and
    six digits take about 2 J q^(1/4) solves more than the least possible. J minimizes this number
    plus the cost of J factorizations. J is then rounded up to a multiple of `width`, since `width`
    shifts are solved side by side in the time of one.
    """
    spread = max(fastest / slowest, 1.0)

    def ratio(count: int) -> float:
        return spread ** (1 / (count - 0.5))

    count = min(range(1, most + 1), key=lambda J: J * (factor_cost + 2 * ratio(J) ** 0.25))
    count = min(-(-count // width) * width, most)
    return [0.0] + [slowest * ratio(count) ** j for j in range(1, count)]


def reusing(rungs: list[float], live: list[float]) -> list[float]:
    """Return the ladder `rungs`, with each already factored shift in place of a rung near it."""
    rungs = list(rungs)
    for shift in filter(None, live) if len(rungs) > 1 else ():
        gaps = np.abs(np.log(np.array(rungs[1:]) / shift))
        if gaps.min() < np.log(NEAR) and rungs[1 + gaps.argmin()] not in live:
            rungs[1 + gaps.argmin()] = shift
    return rungs


class Ritz(NamedTuple):
    """Approximate eigenvalues, their residual norms, and the size of a block W along each."""

    values: Array
    residuals: Array
    weights: Array


def ritz_pairs(R: Array, width: int) -> Ritz:
    """Compute Ritz values from the triangular factor R of [EZ, AZ, W]. Z has `width` columns.

    AE⁻¹ is projected on the span of EZ, so E only has to be nonsingular.
    """
    lengths = la.norm(R[:, :width], axis=0)
    lengths[lengths == 0] = 1
    U, sizes, Vt = la.svd(R[:, :width] / lengths, full_matrices=False, lapack_driver="gesvd")
    kept = sizes > DEPENDENT * sizes[0]
    U, AU = U[:, kept], R[:, width : 2 * width] / lengths @ Vt[kept].T / sizes[kept]
    values, vectors = la.eig(U.T @ AU)
    residuals = la.norm(AU @ vectors - U @ vectors * values, axis=0)
    shares = la.lstsq(vectors, U.T @ R[:, 2 * width :], cond=DEFECTIVE)[0]
    return Ritz(values, residuals, np.sum(np.abs(shares) ** 2, axis=1))


def plan(
    ritz: Ritz, live: list[complex], factor_cost: float, floor: float, real_only: bool
) -> list[complex]:
    """The next shifts of a series, chosen greedily on the modes that its residual still holds.

    A shift α scales the mode λ by |λ + ᾱ| / |λ − α|. Shifts near a mode remove it. Shifts far from
    the axis damp a whole band a little, and can be reused. A complex α stands for a pair.
    """
    poles = -np.maximum(np.abs(ritz.values.real), floor) + 1j * np.abs(ritz.values.imag)
    # Weight each mode by its share of the residual, plus its share of the states that the residual
    # has yet to produce. Both must become small.
    energy = ritz.weights / -poles.real
    weights = ritz.weights / ritz.weights.sum() + energy / energy.sum()
    heaviest = np.unique(poles[np.argsort(-weights)[:CANDIDATES]])
    fresh = [complex(abs(pole)) for pole in heaviest]
    if not real_only:
        fresh += [
            complex(max(-pole.real, width * pole.imag), pole.imag)
            for pole in heaviest
            for width in WIDTHS
            if pole.imag > OSCILLATING * -pole.real
        ]
    # A Ritz value that has not converged stands for a band of modes, up to its neighbours.
    gaps = np.abs(poles[:, None] - poles)
    gaps[gaps == 0] = np.inf
    blur = np.minimum(ritz.residuals, np.minimum(gaps.min(axis=1) / 2, poles.imag / 2))
    offsets = np.linspace(-1, 1, BLUR_POINTS)
    poles = (poles[:, None] + 1j * blur[:, None] * offsets).ravel()
    weights = np.repeat(weights, len(offsets))

    shifts = np.array([*live, *fresh], dtype=complex)[:, None]
    paired = shifts.imag != 0
    factors = np.abs((poles + shifts.conj()) / (poles - shifts)) ** 2
    factors *= np.where(paired, np.abs((poles + shifts) / (poles - shifts.conj())) ** 2, 1)
    step_cost = np.where(paired[:, 0], COMPLEX_COST, 1.0)
    set_up = np.where(np.arange(len(shifts)) < len(live), 0.0, factor_cost)
    chosen: list[complex] = []
    start = weights.sum()
    while len(chosen) < BATCH and weights.sum() > BATCH_GAIN * start:
        rates = [
            -np.log(np.maximum(factors**repeats @ weights / weights.sum(), BELIEVED))
            / (step_cost * (set_up + repeats))
            for repeats in REPEATS
        ]
        best = int(np.argmax(np.max(rates, axis=0)))
        if set_up[best] and set_up[len(live) :].min() == 0:
            break  # look at the residual again before a second factorization
        chosen.append(complex(shifts[best, 0]))
        weights, set_up[best] = weights * factors[best], 0.0
    return chosen
