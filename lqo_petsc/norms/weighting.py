"""A band or a spectrum, as users give it, and as a density over the angular frequency."""

from __future__ import annotations

import os
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..arrays import Array, real_array
from ..errors import InputError
from ..formats.spectrum import read_spectrum

# With this density per Hz, the band from 0 to infinity gives the H2 norm.
WHITE = 2.0
TURN = 2 * np.pi
UNITS = {"rad/s": 1.0, "hz": TURN, "khz": 1e3 * TURN, "mhz": 1e6 * TURN, "ghz": 1e9 * TURN}
_EDGE = re.compile(rf"\s*(.*?)\s*({'|'.join(UNITS)})?\s*", re.I)
_FORM = "LOW,HIGH in rad/s, or in Hz as in 10,3000Hz, with 0 ≤ LOW < HIGH"


@dataclass(frozen=True, eq=False)
class Weighting:
    """The one-sided power spectral density of each input. It is zero outside [low, high], in rad/s.

    Attributes:
        table: Rows of a frequency in Hz and densities per Hz, or None for a band.
    """

    low: float
    high: float
    inputs: int
    table: Array | None = None

    @property
    def corners(self) -> Array:
        """From `low` to `high`: the frequencies between which the density is smooth."""
        inner = np.zeros(0) if self.table is None else TURN * self.table[:, 0]
        return np.array([self.low, *inner[(inner > self.low) & (inner < self.high)], self.high])

    def density(self, omega: Array) -> Array:
        """A row for each input, for frequencies from `low` to `high`.

        Rows of the table are joined by straight lines on log-log axes. Those axes have no zero, so
        a piece with a zero frequency or density is a straight line on linear axes.
        """
        if self.table is None:
            return np.full((self.inputs, len(omega)), WHITE)
        f, G = TURN * self.table[:, 0], self.table[:, 1:].T
        i = np.clip(np.searchsorted(f, omega), 1, len(f) - 1)
        f0, f1, G0, G1 = f[i - 1], f[i], G[:, i - 1], G[:, i]
        with np.errstate(all="ignore"):
            power = G0 * (G1 / G0) ** (np.log(omega / f0) / np.log(f1 / f0))
        line = G0 + (G1 - G0) * (omega - f0) / (f1 - f0)
        values = np.where((f0 > 0) & (G0 > 0) & (G1 > 0), power, np.maximum(line, 0))
        return np.broadcast_to(values, (self.inputs, len(omega)))

    @property
    def record(self) -> dict[str, Any]:
        """The band in rad/s and in Hz, where None is infinity, and the spectrum."""
        edges = [self.low, self.high if np.isfinite(self.high) else None]
        record: dict[str, Any] = {
            "band": edges,
            "band_hz": [edge and edge / TURN for edge in edges],
        }
        return record if self.table is None else {**record, "spectrum": self.table.tolist()}

    def same_as(self, other: Weighting | None) -> bool:
        if other is None or (self.low, self.high) != (other.low, other.high):
            return False
        if self.table is None or other.table is None:
            return self.table is other.table
        return bool(np.array_equal(self.table, other.table))

    def __str__(self) -> str:
        return in_words(self.record)


def in_words(record: Mapping[str, Any]) -> str:
    """The `record` of a weighting, for people."""
    low, high = (np.inf if edge is None else edge for edge in record["band"])
    edges = f"{low / TURN:.6g} to {high / TURN:.6g} Hz ({low:.6g} to {high:.6g} rad/s)"
    return edges + ", with a spectrum" * ("spectrum" in record)


def weighting_of(band: Any, spectrum: Any, inputs: int) -> Weighting | None:
    """Build the weighting for a band and a spectrum, or None for all frequencies.

    A band cuts a spectrum. A spectrum may be read from a file.
    """
    low, high = (0.0, np.inf) if band is None else band_edges(band)
    if spectrum is None:
        return None if (low, high) == (0, np.inf) else Weighting(low, high, inputs)
    table = spectrum_table(spectrum, inputs)
    active = np.flatnonzero(table[:, 1:].any(axis=1))
    first, last = TURN * table[np.clip([active[0] - 1, active[-1] + 1], 0, len(table) - 1), 0]
    weighting = Weighting(max(low, float(first)), min(high, float(last)), inputs, table)
    corners = weighting.corners
    if weighting.low >= weighting.high or not weighting.density(corners).any():
        raise InputError(
            f"the spectrum is zero in the band, {Weighting(low, high, inputs)}: it has its power "
            f"between {first / TURN:g} and {last / TURN:g} Hz"
        )
    return weighting


def band_edges(band: Any) -> tuple[float, float]:
    """Parse a band into its edges in rad/s.

    In text, a unit after the second number also holds for a first that has none.
    """
    try:
        if isinstance(band, str):
            words = [_EDGE.fullmatch(word) for word in band.split(",")]
            (first, first_unit), (second, unit) = (word.groups() for word in words if word)
            if (first_unit and not unit) or "mHz" in band:
                raise ValueError
            units = [UNITS[(name or "rad/s").lower()] for name in (first_unit or unit, unit)]
            low, high = float(first) * units[0], float(second) * units[1]
        else:
            if np.asarray(band).dtype.kind not in "iuf":
                raise ValueError
            low, high = map(float, band)
    except (TypeError, ValueError):
        raise InputError(f"the band must be {_FORM}, not {band!r}") from None
    if not 0 <= low < high:
        faults = {"is empty": low == high, "is reversed": low > high, "is negative": low < 0}
        fault = next((word for word, found in faults.items() if found), "is not a number")
        raise InputError(f"the band {band!r} {fault}: it must be {_FORM}")
    return low, high


def spectrum_table(spectrum: Any, inputs: int) -> Array:
    """Checked rows of a frequency in Hz, and a density for all inputs or for each."""
    is_file = isinstance(spectrum, str | os.PathLike)
    name = os.fsdecode(spectrum) if is_file else "the spectrum"
    table = read_spectrum(spectrum) if is_file else real_array(spectrum, name)
    if table.ndim != 2 or len(table) < 2 or table.shape[1] not in (2, 1 + inputs):
        each = f", or one for each of the {inputs} inputs" * (inputs > 1)
        raise InputError(
            f"{name} has the shape {table.shape}, but needs two or more rows with a frequency in "
            f"Hz and one density{each}"
        )
    f, G = table[:, 0], table[:, 1:]
    if f.min() < 0:
        raise InputError(f"{name} has the frequency {f.min():g}: a spectrum is one-sided, from 0")
    if (back := np.flatnonzero(np.diff(f) <= 0)).size:
        k = back[0]
        raise InputError(
            f"{name}: the frequencies must increase, but row {k + 2} has {f[k + 1]:.15g} after "
            f"{f[k]:.15g}"
        )
    if (negative := np.argwhere(G < 0)).size:
        k, i = negative[0]
        raise InputError(
            f"{name} has the negative density {G[k, i]:g} at {f[k]:g} Hz: give the squared unit "
            "of the input per Hz, not decibels"
        )
    if not G.any():
        raise InputError(f"{name} is zero at every frequency")
    return table
