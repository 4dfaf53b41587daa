"""The points s at which the last audit solves the given equations.

In discrete time, s is the image (z − 1)/(z + 1) of the point z, as it is for the surrogate.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..arrays import TINY, Array
from ..dense.harmonic import product
from ..dense.realization import input_normal_form
from ..norms.all_frequencies import H2Target
from ..norms.band import BandTarget
from ..norms.norm import Target
from ..surrogate.audit import dominant_shifts

# The parts of a band that each get a probe at their strongest response.
BAND_PARTS = 4
# A pole is visible if its state has at least this fraction of the strongest state's output.
VISIBLE = 0.01
# Over all frequencies, the probes follow the poles of a balanced truncation of this order.
ORDER = 24
# A ladder of this many probes spans those poles.
RUNGS = 4
# The ladder has this many probes where each is costly.
FEW_RUNGS = 3
# One more lies at this multiple of the fastest pole that counts: a neglected mass shows most there.
BEYOND = 2.0
# The ladder's direction from the origin. Far from the axis, a probe would miss a delayed response.
DIRECTION = 0.003 + 1j
# A lower damping ratio counts as this one.
LEAST_RATIO = 1e-4
# A probe keeps this relative distance from a point at which the equations are singular.
CLEARANCE = 0.05


class Probe(NamedTuple):
    """A point, and a weight for each input that makes the response there a part of the norm.

    Attributes:
        bounds: Whether the weighted error at this point is a lower bound on the whole error.
    """

    s: complex
    weights: Array
    bounds: bool = True


class Plan(NamedTuple):
    """Probes, and the largest |λ| / |Re λ| among the poles that the outputs see."""

    probes: list[Probe]
    sharpness: float


def plan_of(target: Target, few: bool, at_hand: list[complex]) -> Plan:
    """Probes that see much of a target's norm. Not collective.

    Args:
        few: Whether to do with real shifts, and with few of them.
        at_hand: If not empty, the only shifts that have solvers.
    """
    if isinstance(target, BandTarget):
        sizes, band = np.abs(poles := target.model.poles), target.weighting
        inside = poles[(sizes >= band.low) & (sizes <= band.high)]
        return Plan(_in_band(target, few), _sharpness(inside))
    assert isinstance(target, H2Target)
    # The poles of a series are its shifts. Those of its truncation are the model's resonances.
    normal = input_normal_form(target.balancing.truncate(target.balancing.useful_order(ORDER)))
    model = target.model if normal is None else normal[0]
    (poles, dominant), shares = dominant_shifts(model), np.sum(model.output_factor() ** 2, axis=1)
    visible = poles[shares >= VISIBLE**2 * shares.max()]
    ends, ones = (np.abs(visible).min(), np.abs(visible).max()), np.ones(model.B.shape[1])

    def bounding(s: complex) -> Probe:
        """|H(s)|² ≤ ‖H‖² / (2 Re s). The point 0 has no bound, and counts as the slowest pole."""
        return Probe(complex(s), np.sqrt(2 * (s.real or -poles.real.max())) * ones, s.real > 0)

    if few:
        shifts = dict.fromkeys(nearest(rate, at_hand) for rate in np.geomspace(*ends, FEW_RUNGS))
        return Plan([*map(bounding, shifts)], _sharpness(visible))
    # The rungs divide the norm into equal shares.
    order = np.argsort(np.abs(poles))
    places = np.searchsorted(
        np.cumsum(shares[order]), (np.arange(RUNGS) + 0.5) / RUNGS * shares.sum()
    )
    rates = dict.fromkeys([*np.abs(poles[order][places]), BEYOND * ends[1]])

    def rung(rate: float) -> Probe:
        """A probe for a range of rate / 2, or for the width of a resonance that lies nearer."""
        s = rate * DIRECTION
        return Probe(s, np.sqrt(min(rate / (2 * np.pi), np.abs(poles - s).min())) * ones, False)

    return Plan([*map(bounding, [0j, *dominant]), *map(rung, rates)], _sharpness(visible))


def nearest(rate: float, shifts: list[complex]) -> complex:
    """The real shift nearest to a rate on a log scale, or the rate itself if there is none."""
    real = [shift for shift in shifts if shift.imag == 0]
    if not (positive := [shift for shift in real if shift.real > 0]):
        return complex(real[0] if real else rate)
    return complex(min(positive, key=lambda shift: abs(np.log(shift.real / rate))))


def _sharpness(poles: Array) -> float:
    ratios = np.abs(poles.real) / np.maximum(np.abs(poles), TINY)
    return float(1 / max(ratios.min(initial=1.0), LEAST_RATIO))


def _in_band(target: BandTarget, few: bool) -> list[Probe]:
    """Nodes of the band's quadrature: at the strongest resonances, and at the band's ends."""
    omega, roots = target.nodes()
    seen = product(target.observed, target.model.states(omega)) * roots
    strength = np.linalg.norm(seen, axis=(0, 1))
    (active,) = np.nonzero(roots.any(axis=0))
    active = active[np.argsort(omega[active])]
    parts = np.array_split(active, 1 if few else min(BAND_PARTS, len(active)))
    chosen = [part[np.argmax(strength[part])] for part in parts]
    if not few:
        chosen.append(active[0])
    if np.isfinite(target.weighting.high):
        chosen.append(active[-1])
    return [Probe(1j * omega[j], roots[:, j]) for j in dict.fromkeys(chosen)]


def clear_of(probes: list[Probe], singular: Array, slowest: float) -> list[Probe]:
    """The probes, moved to the right until none is near a singular point."""

    def moved(probe: Probe) -> Probe:
        s = probe.s
        if s.real == 0 and s.imag:  # a band has no pole on its part of the axis
            return probe
        while np.any(np.abs(singular - s) < CLEARANCE * max(abs(s), slowest)):
            s += CLEARANCE * max(abs(s), slowest)
        return probe._replace(s=s)

    return [moved(probe) for probe in probes]
