"""A mode that grows in or near a band. A band does not otherwise check a model's stability."""

from __future__ import annotations

from typing import Any, NamedTuple, cast

import numpy as np

from ..arrays import Array
from ..dense.harmonic import Harmonic
from ..norms.band import UNDAMPED
from ..norms.weighting import TURN, Weighting
from ..stability.causes import typical_rate
from ..stability.spectrum import eigenvalue_near
from ..surrogate.approximation import Approximation
from ..systems.pencil import Pencil
from ..systems.second_order import is_viscous
from .steady import image_rates, pole_rounding

# A mode is near the band if |λ| ≤ NEAR · ω_high.
NEAR = 3.0
# A pole beyond this multiple of the model's fastest rate is one at infinity, moved by rounding.
INFINITE = 100.0
# The most unstable poles of a surrogate that are looked for in the full model. Each costs a
# factorization.
SUSPECTS = 3
# The strength of a pole λ is the size of the states' response at λ + OFFSET · Re λ.
OFFSET = 1e-3
# A pole is real if its imaginary part is under this fraction of it.
REAL = 1e-6


class GrowingMode(NamedTuple):
    """An eigenvalue λ of the model with Re λ > 0. In discrete time, λ is log(z)/dt."""

    rate: complex
    above_band: bool

    def __str__(self) -> str:
        omega = abs(self.rate.imag)
        motion = f"at {omega / TURN:.6g} Hz ({omega:.6g} rad/s)" if omega else "without oscillating"
        place = ", above the band" if self.above_band else ""
        return f"the model has a mode that grows at the rate {self.rate.real:.4g}{place}, {motion}"


def growing_mode(surrogate: Approximation, reach: float = NEAR) -> GrowingMode | None:
    """Find a growing mode that the inputs drive, with |λ| ≤ reach · ω_high. Collective.

    A projection can have unstable poles of its own, so each is looked for in the model itself.
    """
    if (weighting := surrogate.norm.weighting) is None:
        return None
    if (key := f"growing mode within {reach}") not in surrogate.findings:
        with surrogate.profile.phase("check"):
            surrogate.findings[key] = _search(surrogate, weighting, reach)
    return surrogate.findings[key]


def _search(surrogate: Approximation, weighting: Weighting, reach: float) -> GrowingMode | None:
    team, model = surrogate.team, cast(Harmonic, surrogate.model)
    fastest = team.on_root(lambda: np.abs(model.poles).max(initial=0.0))
    # A projection may have a pole far beyond the model's own, which says nothing about rounding.
    rate = typical_rate(surrogate.pencil)
    rounding = pole_rounding(min(fastest, rate), weighting.low)
    farthest = min(reach * weighting.high, max(INFINITE * rate, NEAR * weighting.high))

    def grows(poles: Any) -> Any:
        return poles.real > UNDAMPED * np.abs(poles) + rounding

    def suspects() -> list[complex]:
        poles = model.poles
        return _by_strength(model, poles[grows(poles) & (np.abs(poles) <= farthest)])

    ranked = sorted(team.on_root(suspects), key=lambda pole: abs(pole) > weighting.high)
    for suspect in ranked[:SUSPECTS]:
        pole = team.broadcast(_damped_eigenvalue_near(surrogate.pencil, suspect))
        if pole is not None and grows(pole):
            pole = complex(pole.real, pole.imag if abs(pole.imag) > REAL * abs(pole) else 0)
            dt = surrogate.system.dt
            above = dt is None and abs(pole) > weighting.high
            return GrowingMode(complex(image_rates(np.array([pole]), dt)[0]), above)
    return None


def _by_strength(model: Harmonic, poles: Array) -> list[complex]:
    """One pole of each pair, sorted by its peak in the states. A spurious pole makes no peak."""
    # Rounding tips the sign of a small imaginary part, so pairs are merged and not halved.
    upper = poles.real + 1j * np.abs(poles.imag)
    upper = upper[np.unique(upper.astype(np.complex64), return_index=True)[1]]
    if not len(upper):
        return []
    beside = np.linalg.norm(model.states_at(upper + OFFSET * upper.real), axis=(0, 1))
    return [complex(pole) for pole in upper[np.argsort(-beside)]]


def _damped_eigenvalue_near(pencil: Pencil, guess: complex) -> complex | None:
    """The eigenvalue near `guess`, with any loss factor or damping ratio applied to it.

    The matrices do not contain those kinds of damping.
    """
    if is_viscous(pencil.system):
        return eigenvalue_near(pencil, guess)
    kind, unit = pencil.system.structure.kind, np.ones(1)  # type: ignore[attr-defined]
    ratio = kind.equivalent(unit, unit)[0] / 2
    # λ² + 2ζ√κ λ + κ = 0, where the undamped eigenvalue is i√κ. A buckled mode has κ < 0.
    buckled = abs(guess.imag) < REAL * abs(guess)
    factor = np.sqrt(1 + ratio**2) - ratio if buckled else np.sqrt(1 - ratio**2) + 1j * ratio
    undamped = eigenvalue_near(pencil, guess / factor)
    return None if undamped is None else undamped * factor
