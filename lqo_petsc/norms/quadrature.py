"""Gauss rules for the integral of a response under a weighting."""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ..arrays import EPS, Array
from .weighting import TURN, Weighting

# No panel is longer than this many times its distance to the nearest pole.
REACH = 1.5
# Each further Gauss point then divides the rule's error by about this.
GAIN = 9.0
# Gauss points per panel for a reported figure.
FINE = 8
# Gauss points per panel inside a descent.
WORKING = 4
# Gauss points per panel for estimating a bound.
ROUGH = 2
# A rule's error is relative to the response, not to the error of a fit. With too few nodes, a fit
# can be exact at the nodes and far off between them. So the rule is chosen to be accurate to
# ERROR_ACCURACY · error².
ERROR_ACCURACY = 0.01
# A pole counts as this far from the axis at least, relative to its frequency.
LEAST_DISTANCE = 1e-11
# A pole at zero counts as this far away, relative to the end of the first piece.
ORIGIN = 1e-13
# Over a panel, the logarithm of a density changes by at most this.
DENSITY_CHANGE = 2.0
# An endless band has its last panel from this multiple of the fastest pole on.
TAIL = 3.0


class Nodes(NamedTuple):
    """Frequencies in rad/s, and for each input the roots of weight × density."""

    omega: Array
    roots: Array


def points_for(error: float) -> int:
    """The points of a panel that resolve a relative error, whose square is the integrand."""
    wanted = math.log(1 / (ERROR_ACCURACY * max(error, EPS) ** 2)) / math.log(GAIN)
    return max(FINE, math.ceil(wanted))


def nodes_for(weighting: Weighting, poles: Array, points: int = FINE) -> Nodes:
    """A rule with ∫ G(f) g(2πf) df ≈ Σ roots² g(omega), for any g that has only these poles."""
    corners, endless = weighting.corners, np.isinf(weighting.high)
    if endless:
        corners[-1] = TAIL * max(weighting.low, np.abs(poles).max(initial=0.0))
    x, y = np.abs(poles.imag), np.abs(poles.real)
    y = np.maximum(y, np.maximum(LEAST_DISTANCE * x, ORIGIN * corners[1]))
    parts = []
    for start, length, room in _panels(corners, _growth(weighting, corners), x, y):
        # A panel that a corner cuts short needs fewer points.
        fewer = math.log(3) / math.log(3 * max(room / length, 1))
        t, w = _gauss(min(points, math.ceil(points * fewer) + 1))
        parts.append((start + length * t, length * w))
    if endless:
        t, w = _gauss(points)
        parts.append((corners[-1] / t, corners[-1] * w / t**2))
    omega, weights = (np.concatenate(side) for side in zip(*parts, strict=True))
    return Nodes(omega, np.sqrt(weighting.density(omega) * weights / TURN))


def _growth(weighting: Weighting, corners: Array) -> Array:
    """For each piece, the longest panel that its power law allows, over the panel's start."""
    with np.errstate(all="ignore"):
        slopes = np.diff(np.log(weighting.density(corners))) / np.diff(np.log(corners))
        steepest = np.abs(np.where(np.isfinite(slopes), slopes, 0.0)).max(axis=0)
        return np.where(steepest > 0, np.minimum(np.expm1(DENSITY_CHANGE / steepest), REACH), 0.0)


def _panels(
    corners: Array, growth: Array, x: Array, y: Array
) -> Iterator[tuple[float, float, float]]:
    """Yield each panel's start, length and longest allowed length, for poles at −y ± ix."""
    for (start, end), factor in zip(pairwise(corners.tolist()), growth.tolist(), strict=True):
        while start < end:
            ahead = x - start
            root = np.sqrt(np.maximum(ahead**2 - (REACH**2 - 1) * y**2, 0.0))
            toward = np.where(
                ahead > REACH * y, REACH * (REACH * ahead - root) / (REACH**2 - 1), REACH * y
            )
            room = float(np.where(ahead > 0, toward, REACH * np.hypot(ahead, y)).min(initial=end))
            room = max(min(room, factor * start) if factor else room, LEAST_DISTANCE * start)
            yield start, min(room, end - start), room
            start += room


@cache
def _gauss(points: int) -> tuple[Array, Array]:
    """The Gauss–Legendre nodes and weights on (0, 1)."""
    t, w = np.polynomial.legendre.leggauss(points)
    return (t + 1) / 2, w / 2
