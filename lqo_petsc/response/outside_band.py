"""Warnings for a reduced model that is driven outside the band for which it was made."""

from __future__ import annotations

import logging
import math

import numpy as np
from numpy.polynomial import legendre
from scipy import fft

from ..arrays import Array
from ..errors import InputError
from ..norms.quadrature import nodes_for
from ..norms.weighting import TURN, Weighting, band_edges
from ..systems.reduced import ReducedModel
from .discrete import InputSequence
from .input_fit import DEGREE, InputFit

log = logging.getLogger("lqo_petsc")

# A spectrum draws a warning if more than this fraction of an input's power is outside the band.
SPECTRUM_SHARE = 0.05
# A signal draws a warning if more than this fraction of its energy is outside the band. A sine of
# duration T has 10% of its energy more than 1/T Hz away from its own frequency, and must not draw a
# warning.
SIGNAL_SHARE = 0.125
# For a signal, each edge of the band moves outward by 1/T Hz, but by this factor at most.
WIDEST = 2.0
# To find its energy below a frequency ω, a signal is averaged over time cells of width CELL/ω. The
# averaging loses 0.5% of the energy at ω.
CELL = 0.25
# The least number of cells.
FEWEST_CELLS = 256
# The largest number of cells, which limits the cost.
MOST_CELLS = 2**18


def check_signal(rom: ReducedModel, u: InputFit | InputSequence) -> None:
    """Log a warning if much of an input's energy lies outside the model's band."""
    if (band := _recorded_band(rom)) is None or len(u.times) < 2 or not u.peaks.any():
        return
    dt = rom.dt or 1.0
    if dt < 0:  # an unknown step gives no frequencies
        return
    resolution = TURN / (u.times[-1] * dt)
    low = max(band.low - resolution, band.low / WIDEST)
    high = min(band.high + resolution, band.high * WIDEST)
    if isinstance(u, InputSequence):
        active = u.peaks > 0
        values = u.values[:, active] / u.peaks[active]
        inside = _energy_below(values, high * dt) - _energy_below(values, low * dt)
        shares = 1 - inside / np.sum(values**2, axis=0)
    else:
        shares = _shares_outside(u, low, high)
    if shares.max() > SIGNAL_SHARE:
        log.warning("%s", _message(band, float(shares.max()), "energy"))


def spectrum_warning(rom: ReducedModel, load: Weighting) -> str | None:
    """The warning for a random load with much of an input's power outside the model's band."""
    if (band := _recorded_band(rom)) is None:
        return None
    if math.isinf(load.high):  # white noise: all but a vanishing part lies above any finite edge
        share = float(math.isfinite(band.high))
    else:
        total = _power(load, load.low, load.high)
        inside = _power(load, max(load.low, band.low), min(load.high, band.high))
        share = float(np.max(1 - inside[total > 0] / total[total > 0], initial=0.0))
    return _message(band, share, "power") if share > SPECTRUM_SHARE else None


def _recorded_band(rom: ReducedModel) -> Weighting | None:
    """Return the band in `rom.info`, or None if that entry is missing or is not a valid band."""
    try:
        low, high = rom.info["band"]
        return Weighting(*band_edges((low, math.inf if high is None else high)), rom.m)
    except (KeyError, TypeError, ValueError, InputError):
        return None


def _message(band: Weighting, share: float, quantity: str) -> str:
    return (
        f"the reduced model is valid only in the band {band}, but {share:.0%} of an input's "
        f"{quantity} lies outside it. The response may be far off: reduce in a band that covers "
        "the input"
    )


def _power(load: Weighting, low: float, high: float) -> Array:
    """The area under each input's density between two frequencies in rad/s."""
    if low >= high:
        return np.zeros(load.inputs)
    nodes = nodes_for(Weighting(low, high, load.inputs, load.table), poles=np.zeros(0))
    return np.sum(nodes.roots**2, axis=1)


def _shares_outside(u: InputFit, low: float, high: float) -> Array:
    """For each input that is not zero, the fraction of its energy outside [low, high] rad/s."""
    active, span = u.peaks > 0, u.times[-1]
    # In units in which each peak and the time span are 1.
    coefficients, edges = u.coefficients[:, :, active] / u.peaks[active], u.edges / span
    mean_squares = 1 / (2 * np.arange(DEGREE + 1) + 1)
    total = np.diff(edges) @ (mean_squares @ coefficients**2)

    def share_below(omega: float) -> Array:
        cells = max(math.ceil(omega / CELL), FEWEST_CELLS)
        means = _cell_means(edges, coefficients, cells)
        return _energy_below(means, omega / cells) / cells / total

    # Energy at frequencies that the cells cannot resolve counts as inside the band.
    highest = CELL * MOST_CELLS
    shares = share_below(min(low * span, highest))
    return shares + 1 - share_below(high * span) if high * span <= highest else shares


def _cell_means(edges: Array, coefficients: Array, cells: int) -> Array:
    """The exact means of a piecewise Legendre series on (0, 1), over cells of equal width."""
    widths, t = np.diff(edges), np.linspace(0, 1, cells + 1)
    areas = widths[:, None] * coefficients[:, 0]
    piece = np.minimum(np.searchsorted(edges, t, "right") - 1, len(widths) - 1)
    place = 2 * (t - edges[piece]) / widths[piece] - 1
    antiderivatives = legendre.legint(coefficients, lbnd=-1, axis=1) * widths[:, None, None] / 2
    integrals = (np.cumsum(areas, axis=0) - areas)[piece]
    for k, polynomial in enumerate(legendre.legvander(place, DEGREE + 1).T):
        integrals += polynomial[:, None] * antiderivatives[piece, k]
    return np.diff(integrals, axis=0) * cells


def _energy_below(values: Array, angle: float) -> Array:
    """The part of each column's Σ u[k]² at frequencies below `angle`, in radians per sample.

    That is Σ r[k] sin(angle·k)/(πk) over all lags k, where r is the autocorrelation.
    """
    count, angle = len(values), min(angle, np.pi)
    size = fft.next_fast_len(2 * count, real=True)
    correlation = fft.irfft(np.abs(fft.rfft(values, size, axis=0)) ** 2, size, axis=0)[:count]
    lags = np.arange(1, count)
    return (angle * correlation[0] + 2 * np.sin(angle * lags) / lags @ correlation[1:]) / np.pi
