"""An input as a piecewise polynomial.

Fitting the input first finds every break (a jump or a bend), lets a reduced model be integrated
exactly, and keeps the user's function out of the collective time stepping.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.polynomial import legendre

from ..arrays import EPS, Array, real_array
from ..errors import InputError
from .signals import Signal, as_signal

DEGREE = 8
NODES = -np.cos(np.pi * np.arange(DEGREE + 1) / DEGREE)
FIT = np.linalg.inv(legendre.legvander(NODES, DEGREE))
# A piece fits if the magnitudes of its last two Legendre coefficients sum to at most this fraction
# of the input's peak.
FIT_TOLERANCE = 1e-10
# Noise up to this fraction of the peak is tolerated, as in an input computed in single precision.
NOISE_TOLERANCE = 1e-6
# The smallest jump or bend that counts as a break, as a fraction of the peak.
BREAK_TOLERANCE = 1e-7
# No piece is wider than time span / FEWEST_PIECES, however few sample times there are.
FEWEST_PIECES = 128
# A piece that was halved more often than this is taken to be closing in on a break.
BREAK_DEPTH = 13
# A piece that was halved this often is not halved again, and is replaced by a constant.
MAX_DEPTH = 44
# The input is refused as random or too fast if, in one round of halving, more than MAX_UNRESOLVED +
# UNRESOLVED_PER_EDGE · (number of initial edges) pieces do not fit.
MAX_UNRESOLVED = 100_000
# The part of that limit which grows with the number of sample times and known breaks.
UNRESOLVED_PER_EDGE = 4
# The floating-point resolution of a time t is taken to be GRAIN · |t|, called one grain.
GRAIN = 4 * EPS
# Rounding of t is allowed for up to this many grains: the fit tolerance grows by about the change
# of u over that time, and a piece of at most that width is not halved again.
NOISE_GRAINS = 8
# A piece of at most this many grains is taken to be closing in on a break.
BREAK_GRAINS = 64
# Halving a piece of a smooth input reduces the fit error by at least this factor. If neither half
# gains that much, an error below NOISE_TOLERANCE is accepted as noise.
SMOOTH_GAIN = 16
# Two neighbouring pieces meet at a break if their mismatch exceeds BREAK_TOLERANCE +
# BREAK_OVER_ERROR · (sum of their fit errors), so that a fit error is not mistaken for a jump.
BREAK_OVER_ERROR = 300
# The time span must lie in [1/LONGEST, LONGEST], so that steps and their squares stay in range.
LONGEST = 1e100


@dataclass(frozen=True)
class InputFit:
    """A piecewise polynomial input, with time measured from the first sample.

    Attributes:
        edges: The ends of the k pieces. Every sample time is among them.
        coefficients: k × (DEGREE + 1) × m, in the Legendre basis of each piece.
        breaks: The edges at which the input jumps or bends, with the first and the last.
        times, samples: The sample times, and the input at them.
    """

    edges: Array
    coefficients: Array
    breaks: Array
    times: Array
    samples: Array

    def __call__(self, t: Array) -> Array:
        i = np.clip(np.searchsorted(self.edges, t, "right") - 1, 0, len(self.edges) - 2)
        place = 2 * (t - self.edges[i]) / (self.edges[i + 1] - self.edges[i]) - 1
        return np.einsum("ik,ikj->ij", legendre.legvander(place, DEGREE), self.coefficients[i])

    @cached_property
    def at_nodes(self) -> tuple[Array, Array]:
        """The interpolation nodes of all pieces, in order, and the input's values there."""
        t = self.edges[:-1, None] + np.diff(self.edges)[:, None] * (NODES + 1) / 2
        values = legendre.legvander(NODES, DEGREE) @ self.coefficients
        return t.ravel(), values.reshape(t.size, self.samples.shape[1])

    @cached_property
    def peaks(self) -> Array:
        """The largest magnitude of each input."""
        return np.abs(self.at_nodes[1]).max(axis=0, initial=0.0)

    @property
    def jumps(self) -> bool:
        """Whether the input jumps anywhere, as it does at the start unless it is zero there."""
        starts, ends = (-1.0) ** np.arange(DEGREE + 1) @ self.coefficients, self.coefficients.sum(1)
        gaps = starts - np.vstack([np.zeros_like(self.peaks), ends])[:-1]
        return bool(np.any(np.abs(gaps) > NOISE_TOLERANCE * self.peaks))

    def derivative(self, order: int) -> Array:
        """A derivative of u at the sample times: from the right, but from the left at the last."""
        if order == 0 or len(self.times) == 1:
            return self.samples * (order == 0)
        i = np.minimum(np.searchsorted(self.edges, self.times), len(self.edges) - 2)
        place = np.where(self.edges[i] == self.times, -1.0, 1.0)
        series = legendre.legder(self.coefficients[i], order, scl=2, axis=1)
        values = np.einsum("ik,ikj->ij", legendre.legvander(place, DEGREE - order), series)
        return values / np.diff(self.edges)[i, None] ** order

    def running_peak(self) -> Array:
        """The largest ‖u‖ that was seen up to each sample time."""
        nodes, values = self.at_nodes
        seen = np.maximum.accumulate(np.append(0.0, np.linalg.norm(values, axis=1)))
        at_samples = np.maximum.accumulate(np.linalg.norm(self.samples, axis=1))
        return np.maximum(seen[np.searchsorted(nodes, self.times)], at_samples)

    def energy(self) -> Array:
        """∫‖u‖² dt up to each sample time."""
        means = (self.coefficients**2).sum(axis=2) @ (1 / (2 * np.arange(DEGREE + 1) + 1))
        total = np.concatenate([[0.0], np.cumsum(means * np.diff(self.edges))])
        return total[np.searchsorted(self.edges, self.times)]


def check_span(span: float) -> None:
    """Refuse a time whose steps, or their squares, could leave the range of floats."""
    if not 1 / LONGEST <= span <= LONGEST:
        raise InputError(
            f"the times span {span:g}, and the limits are {1 / LONGEST:g} and {LONGEST:g}"
        )


def sample_times(times: Any) -> Array:
    """Return `times` as a float vector, after checking that the times increase."""
    times = real_array(times, "times")
    if times.ndim != 1 or not times.size:
        raise InputError(f"times must be a vector of sample times, but has shape {times.shape}")
    if (back := np.flatnonzero(np.diff(times / 2 - times[0] / 2) <= 0)).size:
        k = back[0]
        raise InputError(f"times must increase, but {times[k + 1]:.15g} follows {times[k]:.15g}")
    if len(times) > 1:
        check_span(float(times[-1]) - float(times[0]))
    return times


def tabulate(u: Any, m: int, times: Any) -> InputFit:
    """Fit the input between the sample times, halving each piece until it fits."""
    times, signal = sample_times(times), as_signal(u, m)
    start, elapsed = times[0], times - times[0]
    samples = finite_values(signal, times)
    edges = _first_edges(elapsed, signal.breaks - start)
    if len(edges) == 1:
        return InputFit(edges, np.zeros((0, DEGREE + 1, m)), edges, elapsed, samples)
    low, high = edges[:-1], edges[1:]
    peaks, before, done = np.full(m, np.finfo(float).tiny), None, []
    for depth in range(MAX_DEPTH + 1):
        width, grain = high - low, GRAIN * (abs(start) + high)
        # The end nodes lie just inside, so that a jump on an edge disturbs neither side.
        inset = np.minimum(grain, width / 2)[:, None]
        t = low[:, None] + inset + (width[:, None] - 2 * inset) * (NODES + 1) / 2
        values = finite_values(signal, start + t.ravel()).reshape(*t.shape, m)
        peaks = np.maximum(peaks, np.abs(values).max(axis=(0, 1)))
        coefficients = FIT @ values
        error = (np.abs(coefficients[:, -2:]).sum(axis=1) / peaks).max(axis=1)
        # Rounding in t shows as noise in u, in proportion to the slope. Take the median slope,
        # which a jump does not inflate.
        change = np.median(np.abs(np.diff(values, axis=1)) / peaks, axis=1).max(axis=1)
        fits = error <= FIT_TOLERANCE + NOISE_GRAINS * change * grain / width
        # A piece that cannot be halved again takes its last value, which moves a jump to its edge.
        last = (width <= NOISE_GRAINS * grain) | (depth == MAX_DEPTH)
        coefficients[last, 0], coefficients[last, 1:], error[last] = values[last, -1], 0.0, 0.0
        fits |= last
        if before is not None:  # unlike a break, noise stays in both halves
            stuck = error.reshape(2, -1).min(axis=0) > before / SMOOTH_GAIN
            fits |= np.tile(stuck, 2) & (error < NOISE_TOLERANCE)
        narrow = (depth > BREAK_DEPTH) | (width <= BREAK_GRAINS * grain)
        done.append([part[fits] for part in (low, coefficients, error, narrow)])
        low, high, before = low[~fits], high[~fits], error[~fits]
        if not len(low):
            break
        if len(low) > MAX_UNRESOLVED + UNRESOLVED_PER_EDGE * len(edges):
            raise InputError(
                "u is random, or varies too fast to be resolved: give more sample times, a "
                "shorter time span, or noise as a file of samples"
            )
        middle = (low + high) / 2
        low, high = np.concatenate([low, middle]), np.concatenate([middle, high])
    columns = [np.concatenate(column) for column in zip(*done, strict=True)]
    low, coefficients, error, narrow = (column[np.argsort(columns[0])] for column in columns)
    edges = np.append(low, elapsed[-1])
    breaks = _breaks(edges, coefficients / peaks, error, narrow)
    return InputFit(edges, coefficients, breaks, elapsed, samples)


def finite_values(signal: Signal, times: Array) -> Array:
    """Evaluate the input at `times`, and refuse NaN or infinity."""
    values = signal.values(times)
    if (bad := np.flatnonzero(~np.isfinite(values).all(axis=1))).size:
        raise InputError(f"u is NaN or infinite at t = {times[bad[0]]:g}")
    return values


def _first_edges(times: Array, known: Array) -> Array:
    edges = np.union1d(times, known[(known > 0) & (known < times[-1])])
    while (wide := np.diff(edges) > times[-1] / FEWEST_PIECES).any():
        edges = np.union1d(edges, (edges[:-1] + edges[1:])[wide] / 2)
    return edges


def _breaks(edges: Array, coefficients: Array, error: Array, narrow: Array) -> Array:
    """Find the edges at which the input jumps or bends.

    There, neighbouring pieces differ in value or slope, or narrow pieces close in on a point.
    """
    width, wide = np.diff(edges), np.flatnonzero(~narrow)
    left, right = wide[:-1], wide[1:]
    k = np.arange(DEGREE + 1)
    # P_k(±1) = (±1)^k, and P_k'(±1) = ±(±1)^k k(k + 1)/2 on a piece of width 2.
    signs, slopes = (-1.0) ** k, k * (k + 1.0)
    starts, ends = signs @ coefficients, coefficients.sum(axis=1)
    bend = slopes @ coefficients[left] / width[left, None]
    bend += (signs * slopes) @ coefficients[right] / width[right, None]
    gap = np.abs(ends[left] - starts[right])
    gap += np.abs(bend) * np.minimum(width[left], width[right])[:, None]
    differ = gap.max(axis=1) > BREAK_TOLERANCE + BREAK_OVER_ERROR * (error[left] + error[right])
    found = list(right[differ & (right == left + 1)])
    jumps = np.abs(starts[1:] - ends[:-1]).max(axis=1)
    for i in np.flatnonzero(right > left + 1):
        across, inside = jumps[left[i] : right[i]], width[left[i] + 1 : right[i]]
        place = np.argmax(across) if across.max() > BREAK_TOLERANCE else np.argmin(inside)
        found.append(left[i] + 1 + place)
    return edges[np.unique([0, *found, len(width)])]
