"""All modes of a model that are not stable: growing, marginal, or those of a rigid body."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy.linalg as la

from ..arrays import EPS, Array
from ..dense.damping import Rayleigh
from ..errors import ComputationError, InputError
from ..parallel import matrices
from ..parallel.operators import Operator, term_sizes
from ..parallel.precise import precise
from ..parallel.tall import times
from ..solvers.definite import SINGULAR
from ..solvers.linear import SolveError
from ..solvers.polynomial import MatrixPolynomial, Term
from ..systems.deflated import Modes, without_modes
from ..systems.facts import Facts
from ..systems.pencil import Pencil
from ..systems.precise import refined_solve, with_precision
from ..systems.second_order import SecondOrder
from .causes import ZERO, typical_rate
from .dissipation import definite_inverse
from .rounding import STIFF, measured_rounding, usual_rate
from .search import MOST_STATES, Axis, Cluster, cluster_near, too_many
from .spectrum import Rounding, axis_margin
from .verdict import examined, unstable_pole

# First shift for a symmetric model = FIRST_SHIFT · its typical rate. The key is True for a direct
# solver, and False for CG.
FIRST_SHIFT = {True: 1e-12, False: 1e-7}
# The shift grows by this factor until it is to the right of every eigenvalue. In the general
# search, the shift's offset from a pole grows by this factor if a solve fails.
GROWTH = 30.0
# The shift of any other model lies this far to the right of an eigenvalue, relative to it.
OFFSET = 1e-2
# For a pole at zero, the shift is OFF_ZERO times the largest |λ| that counts as zero.
OFF_ZERO = 5.0
# The search takes in modes up to this many times the margin of the check that has found one.
WIDER = 100.0
# The factor WIDER for a margin that was measured, and so needs less allowance.
MEASURED_WIDER = 3.0
# An estimate of a pole counts as zero up to this many times the measured `Rounding.zero`.
MEASURED_ZERO = 10.0
# Once the nearest stable eigenvalue λ is known, the shift for a pole at zero moves to APART · |λ|.
APART = 0.1
# The damping does not couple the kept modes to the others if the coupling forces are under this
# fraction of their terms.
DECOUPLED = 1e-12
# Left and right modes belong together if the condition number of their overlap is under this.
MATCHED = 1e14


class Found(NamedTuple):
    """The modes, and what is known of the model without them."""

    modes: Modes | None
    facts: Facts


def unstable_modes(pencil: Pencil) -> Found:
    """Find all modes that are not stable. E must be regular on the pencil's space. Collective."""
    with pencil.profile.phase("check"):
        found = rigid_modes(pencil) or _of_diffusion(pencil)
        if found is not None and found.facts.stable:
            return found
        modes, facts = found.modes if found else None, examined(pencil).facts
        rounding = measured_rounding(pencil.replaced(facts=facts))
        # The check sees a zero with more rounding than the search, and could miss it.
        pole: complex | None = None if modes is not None else 0.0
        while True:
            rest = pencil.replaced(facts=facts)
            if modes is not None:
                facts = replace(facts, energy=None)
                rest = without_modes(pencil.replaced(facts=facts), modes)
            suspected, pole = (
                pole is not None,
                unstable_pole(rest, rounding) if pole is None else pole,
            )
            if pole is None:
                return Found(modes, facts)
            if (more := _modes_near(rest, pole, rounding)) is not None:
                modes = more if modes is None else modes.beside(more)
            elif not suspected:
                raise ComputationError(
                    f"SLEPc could not isolate the modes near the eigenvalue {pole:.6g}"
                )
            if modes is not None and len(modes.rates) > MOST_STATES:
                raise too_many()
            pole = None


def _modes_near(pencil: Pencil, pole: complex, rounding: Rounding) -> Modes | None:
    """The modes near an estimate of a pole that are not stable, or None if none is isolated."""
    # Near zero, plain solves leave few digits in the modes of a stiff model or of a rigid body.
    if pencil.explicit and (abs(pole) <= MEASURED_ZERO * rounding.zero or rounding.rate < np.inf):
        with suppress(ComputationError), pencil.team.guard():
            return _near(with_precision(pencil), pole, rounding)
    return _near(pencil, pole, rounding)


def _near(pencil: Pencil, pole: complex, rounding: Rounding) -> Modes | None:
    team, fastest = pencil.team, pencil.facts.fastest_rate
    tiny, margin = MEASURED_ZERO * rounding.zero, MEASURED_WIDER * rounding.zero
    if np.isinf(rounding.rate):
        tiny, felt = max(tiny, ZERO[2] * typical_rate(pencil)), WIDER * fastest
    else:
        felt = MEASURED_WIDER * rounding.rate
    pole = 0.0 if abs(pole) <= tiny else complex(pole.real, abs(pole.imag))
    offset = OFFSET * abs(pole) if pole else OFF_ZERO * tiny

    def margins(values: Array) -> Array:
        own = WIDER * axis_margin(values, 0.0)
        return np.maximum(own, Rounding(felt, margin).margin(values, felt))

    def side(transpose: bool, axis: Axis) -> Cluster:
        shift = pole + offset if pole.imag > offset else pole.real + offset
        try:
            return cluster_near(
                team,
                pencil.rows,
                lambda X: pencil.solve(shift, pencil.E(X, transpose), transpose),
                shift,
                axis,
            )
        finally:
            pencil.solves.release(shift)

    axis = Axis(margins, tiny)
    try:
        with team.guard():
            right = side(False, axis)
    except SolveError:
        offset *= GROWTH
        right = side(False, axis)
    if not len(right.H):
        return None
    if not pole and right.next is not None and OFFSET * abs(right.next - pole) > offset:
        # So near a double eigenvalue, the solves have lost digits.
        offset = APART * abs(right.next - pole)
        right = side(False, axis)
    # The left search has other rounding, so it takes the right one's modes wherever it sees them.
    known = team.broadcast(np.linalg.eigvals(right.H))
    distance = np.inf if right.next is None else np.abs(known - right.next).min(initial=np.inf)
    left = side(True, axis._replace(known=known, apart=distance / 2))
    overlap = team.broadcast(team.dot(left.V, pencil.E(right.V)))
    if not len(overlap) == len(right.H) > 0 or np.linalg.cond(overlap) > MATCHED:
        return None
    W = times(left.V, np.linalg.inv(overlap).T)
    rates = team.dot(W, pencil.A(right.V))
    poles = team.broadcast(la.eigvals(rates))
    gap = offset if right.next is None else np.abs(poles - right.next).min()
    return Modes(right.V, W, rates * (np.abs(rates).max() > margins(np.zeros(1))), float(gap))


def _of_diffusion(pencil: Pencil) -> Found | None:
    """The unstable modes of a symmetric first-order model, whose real poles come in order."""
    A, E = pencil.A, pencil.E
    plain = pencil.system.structure.degree == 1 and pencil.explicit and pencil.space.whole
    if not (plain and A.symmetric and E.symmetric and pencil.mass.definite):
        return None
    shapes, values, following = _lowest(pencil, Term(-1.0, 0, A), E)
    if not len(values):
        return None
    rates = np.abs(np.asarray(A.diagonal())) / np.asarray(E.diagonal())
    facts = Facts(
        symmetric=True,
        mass_definite=True,
        definite=bool(values.min() >= 0),
        dissipative=True,
        skew=0.0,
        diffusive=True,
        stable=True,
        fastest_rate=max(2 * float(pencil.team.max(rates.max(initial=0.0))), following),
    )
    return Found(Modes(shapes, shapes, np.diag(-values), following - values.max()), facts)


def rigid_modes(pencil: Pencil) -> Found | None:
    """Find the modes with K φ = κ·mass·φ and κ ≤ 0, if damping leaves them uncoupled.

    Each has two states, and in first-order form may be a Jordan block. Rayleigh damping, a loss
    factor or a damping ratio leaves every other mode stable. Collective.
    """
    parts, team = pencil.system.structure, pencil.team
    if not isinstance(parts, SecondOrder) or not pencil.polynomial.symmetric:
        return None
    shapes, values, following = _lowest(pencil, Term(1.0, 0, parts.stiffness), parts.mass)
    count, kind = len(values), parts.kind
    damped = kind is not None and (not isinstance(kind, Rayleigh) or bool(kind.a or kind.b))
    facts = replace(pencil.facts, stable=damped, definite=damped and bool(np.all(values >= 0)))
    if not count:
        return Found(None, facts)
    momenta = parts.mass(shapes)
    if kind is None:
        forces = parts.damping(shapes)
        terms = team.norm(term_sizes(team, parts.damping, shapes))
        damping = team.dot(shapes, forces)
        if team.norm(forces - times(momenta, damping)) > DECOUPLED * terms:
            return None
        damping *= team.norm(forces) > DECOUPLED * terms
    else:
        damping = np.diag(kind.a + kind.b * values if isinstance(kind, Rayleigh) else 0 * values)
    U, W = np.zeros((2, pencil.rows, 2 * count))
    U[0::2, :count] = U[1::2, count:] = W[1::2, count:] = shapes
    W[0::2, :count] = momenta
    rates = np.block([[0 * damping, np.eye(count)], [-np.diag(values), -damping]])
    gap = np.sqrt(following)
    if isinstance(kind, Rayleigh):  # a mode that is damped past critical has a slower pole
        gap = min(gap, following / (kind.a + kind.b * following or np.inf) or gap)
        gap = min(gap, 1 / kind.b) if kind.b else gap
    return Found(Modes(U, W, rates, float(gap), paired=True), facts)


def _lowest(pencil: Pencil, stiffness: Term, mass: Operator) -> tuple[Array, Array, float]:
    """Shapes with unit mass and their κ, of all modes with κ ≤ 0, and the next κ."""
    team, K, terms = pencil.team, stiffness.K, [stiffness, Term(1.0, 1, mass)]
    polynomial, solves = MatrixPolynomial(terms), pencil.solves_of(terms)
    rows = polynomial.rows
    sums = [team.sum(np.sum(np.abs(np.asarray(X.diagonal())) * np.ones(rows))) for X in (K, mass)]
    scale = min(sums[0], _cancelling(K) or np.inf) / sums[1] or 1.0
    shift = FIRST_SHIFT[solves.direct] * scale
    while not _is_definite(pencil, polynomial, shift):
        if (shift := GROWTH * shift) > scale / EPS:
            raise too_many()
    hints = Facts(definite=True, fastest_rate=scale)
    axis = Axis(lambda values: np.full(len(values), SINGULAR * scale), ZERO[1] * scale)
    # Beside a stiff link, plain solves would leave the modes with few digits.
    exact = precise(K, pencil.keep) if scale > STIFF * usual_rate(K, mass) else None

    def solve(W: Array) -> Array:
        return solves.solve([(shift, W)], hints, False, 1.0)[0]

    def inverse(X: Array) -> Array:
        W = mass(X)
        if exact is None:
            return solve(W)
        return refined_solve(
            team, solve, lambda Z: W - stiffness.sign * exact(Z) - shift * mass(Z), W
        )

    found = cluster_near(team, rows, inverse, shift, axis)
    solves.release(shift)
    if not len(found.H):
        return found.V, np.zeros(0), 0.0
    if found.next is None:
        raise InputError("no stable mode of the model was found. Check the sign of A")
    gram = team.dot(found.V, mass(found.V))
    pair = -(gram @ found.H + found.H.T @ gram) / 2, (gram + gram.T) / 2
    values, T = team.on_root(lambda: la.eigh(*pair))
    return times(found.V, T), values * (np.abs(values) > axis.tiny), -found.next.real


def _cancelling(K: Operator) -> float:
    """The sum of the diagonal, as far as the other entries of each row can cancel it.

    Only that part leaves rounding in a slow mode. A penalty's own entry leaves none.
    """
    K.team.check()
    diagonal, rows = np.abs(np.asarray(K.diagonal())), abs(matrices.local_rows(K.mat))
    rows.data[rows.indices == K.mat.getOwnershipRange()[0] + rows.tocoo().row] = 0  # type: ignore[union-attr]
    return float(K.team.sum(np.minimum(diagonal, np.ravel(rows.sum(axis=1))).sum()))


def _is_definite(pencil: Pencil, polynomial: MatrixPolynomial, shift: float) -> bool:
    with pencil.team.scope() as keep:
        matrix = keep(polynomial.matrix(shift))
        if not pencil.team.all(np.asarray(Operator(pencil.team, matrix).diagonal()) > 0):
            return False
        return definite_inverse(pencil, matrix, keep) is not None
