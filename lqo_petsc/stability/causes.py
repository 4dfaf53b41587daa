"""Why a model is not stable, in an engineer's words, and which flags help."""

from __future__ import annotations

import numpy as np

from ..errors import UnstableError
from ..norms.weighting import TURN
from ..parallel.operators import term_sizes
from ..systems.pencil import Pencil
from .rounding import measured_rounding
from .spectrum import axis_margin, eigenvalue_near, in_words, spectral_radius

# An eigenvalue under this fraction of the fastest rate is zero. The key is its multiplicity: a
# rigid-body mode is a double eigenvalue, which a perturbation ε moves by √ε.
ZERO = {1: 1e-11, 2: 3e-7}
# Rows whose sums are under this fraction of their terms conserve something, such as heat.
CONSERVED = 1e-10
# A spectral radius up to this fits the unit disc.
UNIT_DISC = 1 + 1e-9
KEEP = "--keep-unstable (in Python, keep_unstable=True) keeps such modes exactly"


def explained(error: UnstableError, pencil: Pencil) -> UnstableError:
    """Add the cause and the remedies to an error from `spectrum.refuse`. Collective."""
    value, radius = error.eigenvalue, vars(error).get("radius")
    if radius is None:  # it has its words already
        return error
    rate = typical_rate(pencil, radius)
    if np.isinf(rate):
        rate = spectral_radius(pencil)
    # Beside a stiff part, a pole that grows slowly may seem zero, and a zero may seem to grow.
    doubtful = value.real > 0 and abs(value) <= ZERO[2] * rate
    if doubtful and (refined := pencil.team.broadcast(eigenvalue_near(pencil, value))) is not None:
        value, rate = refined, min(rate, measured_rounding(pencil.knowing(fastest_rate=rate)).rate)
    vibrating = pencil.system.structure.degree == 2 or pencil.facts.energy is not None
    above = f"{KEEP}, and --band LOW,HIGH with LOW above 0 leaves them out"
    discrete = "Its spectrum fits the unit disc: discrete time? Then give --dt."
    if (sign := wrong_sign(pencil)) is not None:
        cause = (
            f"{discrete} Otherwise {sign}" if radius <= UNIT_DISC else sign[0].upper() + sign[1:]
        )
    elif not vibrating and abs(value) <= ZERO[1] * rate and _conserves(pencil):
        cause = f"That is zero: no boundary is held, so the mean level drifts. Hold one, or {above}"
    elif abs(value) <= ZERO[2] * rate and (vibrating or not _has_diagonal(pencil)):
        cause = f"That is zero: a rigid-body mode of a free structure. Support it, or {above}"
    elif abs(value) <= ZERO[1] * rate:
        cause = f"That is zero: an integrator, or a part that nothing holds. {above}"
    elif value.real <= axis_margin(np.array(value), rate):
        cause = f"That is an undamped mode: add damping, or {KEEP}"
    else:
        motion = f", at {abs(value.imag) / TURN:.6g} Hz" if value.imag else ""
        lead = f"{discrete} Otherwise" if radius <= UNIT_DISC else "If the model is meant to,"
        cause = f"That mode grows{motion}. {lead} {KEEP}"
    found = UnstableError(f"{error} {cause}")
    found.eigenvalue = value
    return found


def wrong_sign(pencil: Pencil) -> str | None:
    """Advice, if every diagonal entry of one matrix has the sign that makes motion grow.

    A stable model with a symmetric or a diagonal E has the other sign somewhere. Collective.
    """
    team, (*terms, last) = pencil.team, pencil.polynomial.terms
    if not pencil.explicit or not last.K.symmetric:
        return None
    masses = np.asarray(last.K.diagonal())
    if not (team.all(masses >= 0) or team.all(masses <= 0)) or team.all(masses == 0):
        return None
    side = 1.0 if team.all(masses >= 0) else -1.0
    for sign, _, K in terms:
        if team.all(side * sign * np.asarray(K.diagonal()) < 0):
            if len(terms) > 1:
                return f"check the sign of the {K.name}, whose diagonal is opposite to the mass's"
            return (
                "check the sign of A: its diagonal has the sign of E's in every row. "
                "For E x' + K x = B u, give A = −K"
            )
    return None


def typical_rate(pencil: Pencil, radius: float = np.inf) -> float:
    """About the largest frequency of a vibration model, or the fastest rate of another.

    `radius` is the spectral radius, if that is known. The result is infinite if nothing shows it.
    """
    degree, terms = pencil.system.structure.degree, pencil.polynomial.terms
    known = radius if np.isfinite(radius) else pencil.facts.fastest_rate
    if (degree == 1 and np.isfinite(known)) or not pencil.explicit:
        return known
    K, mass = np.broadcast_arrays(*(np.asarray(terms[i].K.diagonal()) for i in (0, -1)))
    largest = pencil.team.max(np.abs(K[mass != 0] / mass[mass != 0]).max(initial=0.0))
    return float(largest ** (1 / degree)) or known


def _has_diagonal(pencil: Pencil) -> bool:
    diagonal = pencil.A.diagonal()
    return diagonal is None or pencil.team.all(diagonal != 0)


def _conserves(pencil: Pencil) -> bool:
    """Whether the rows or the columns of A add up to zero, with more than a diagonal to add."""
    team, ones = pencil.team, np.ones((pencil.rows, 1))
    terms = team.norm(term_sizes(team, pencil.A, ones))
    sides = (False, True) if pencil.A.has_transpose else (False,)
    return terms > 0 and any(team.norm(pencil.A(ones, side)) <= CONSERVED * terms for side in sides)


def outside_the_circle(pole: complex) -> UnstableError:
    """The refusal of a model in discrete time."""
    way_out = f"{KEEP}. " * (pole != -1)
    error = UnstableError(
        f"the model is not asymptotically stable in discrete time: it has the eigenvalue "
        f"{in_words(pole)}, which is not inside the unit circle. {way_out}If the model is in "
        "continuous time, give --dt 0"
    )
    error.eigenvalue = complex(pole)
    return error
