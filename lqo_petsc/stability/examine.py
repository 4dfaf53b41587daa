"""The checks that every model gets once, before anything is built from it."""

from __future__ import annotations

from ..adi.opening import diffusion_rate
from ..systems.pencil import Pencil
from .dissipation import check_dissipation
from .energy import energy_form
from .spectrum import spectral_radius

# A dissipative model counts as diffusive if its |Im λ / Re λ| is at most this. Beyond it, poles may
# lie too near the imaginary axis for a fixed set of real shifts.
SKEW_LIMIT = 50.0
# The limit with an iterative solver. That solver takes no complex shifts, so the real ones are kept
# for longer.
SKEW_LIMIT_ITERATIVE = 1000.0


def examine(pencil: Pencil) -> Pencil:
    """The pencil with its facts. A singular E is refused. Collective."""
    symmetric = pencil.A.symmetric and pencil.E.symmetric
    dissipation = check_dissipation(pencil)
    most_skew = SKEW_LIMIT if pencil.solves.direct else SKEW_LIMIT_ITERATIVE
    diffusive = dissipation.proven and dissipation.skew <= most_skew
    energy, damped = (None if dissipation.proven else energy_form(pencil)) or (None, False)
    stable = dissipation.proven or damped
    return pencil.knowing(
        symmetric=symmetric,
        mass_definite=pencil.mass.definite,
        definite=stable and pencil.polynomial.symmetric,
        dissipative=dissipation.proven,
        skew=dissipation.skew,
        diffusive=diffusive,
        energy=energy,
        stable=stable,
        fastest_rate=_fastest_rate(pencil, diffusive),
    )


def _fastest_rate(pencil: Pencil, diffusive: bool) -> float:
    if diffusive and pencil.explicit:
        return diffusion_rate(pencil)
    with pencil.profile.phase("check"):
        return spectral_radius(pencil)
