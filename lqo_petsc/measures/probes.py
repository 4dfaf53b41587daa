"""The points s at which the last audit solves the given equations.

In discrete time, s is the image (z − 1)/(z + 1) of the point z, as it is for the surrogate.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..arrays import TINY, Array
from ..dense.harmonic import product
from ..norms.all_frequencies import H2Target
from ..norms.band import BandTarget
from ..norms.norm import Target
from ..surrogate.audit import dominant_shifts

# The parts of a band that each get a probe at their strongest response.
BAND_PARTS = 4
# A pole counts if its state has at least this fraction of the strongest state's output.
VISIBLE = 0.01
# Over all frequencies, a ladder of this many probes spans the poles that count.
RUNGS = 5
# It has this many where each is costly.
FEW_RUNGS = 3
# The ladder ends at this multiple of the fastest of those poles: a neglected mass shows most there.
BEYOND = 2.0
# Its probes lie in this direction from the origin. On the real axis they would miss delays.
DIRECTION = 0.45 + 0.9j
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
    (poles, dominant), model = dominant_shifts(target.model), target.model
    weights = np.linalg.norm(model.output_factor(), axis=1)
    visible = poles[weights >= VISIBLE * weights.max()]
    ends = np.abs(visible).min(), np.abs(visible).max()
    if few:
        shifts = [nearest(rate, at_hand) for rate in np.geomspace(*ends, FEW_RUNGS)]
    else:
        shifts = [0j, *dominant, *np.geomspace(ends[0], BEYOND * ends[1], RUNGS) * DIRECTION]
    # |H(s)|² ≤ ‖H‖² / (2 Re s). The steady state has no such bound, and counts as the slowest pole.
    slowest, inputs = -poles.real.max(), model.B.shape[1]
    probes = [
        Probe(complex(s), np.full(inputs, np.sqrt(2 * (s.real or slowest))), s.real > 0)
        for s in dict.fromkeys(shifts)
    ]
    return Plan(probes, _sharpness(visible))


def nearest(rate: float, shifts: list[complex]) -> complex:
    """The real shift that is most like a rate, or the rate itself if there is none."""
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
