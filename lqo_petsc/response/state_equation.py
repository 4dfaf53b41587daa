"""E x' = A x + B u, solved for x', where E may be singular.

Then X(s) = (sE − A)⁻¹B is a polynomial N₀ + s N₁ + s² N₂ plus a part that decays, and the state is
x = x_s + N₀ u + N₁ u' + N₂ u''. The continuous part obeys E x_s' = A x_s + (B + A N₀) u.

One shift s beyond the finite poles tells the parts apart, in any coordinates. With
P = s (sE − A)⁻¹E, the blocks T_a = Pᵃ X(s) are the Taylor coefficients of X(s − εs). The polynomial
is gone from T₃ on. A pole λ with the residue r leaves (1 − λ/s)^−(a+1) r/s, which is smooth in a,
and so can be extrapolated back to the first blocks, and to r/s at a = −1.
"""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from math import comb

import numpy as np

from ..arrays import TINY, Array
from ..errors import InputError
from ..solvers.linear import SolveError
from ..systems.pencil import Pencil

# The number of polynomial terms N₀, N₁, N₂, and so the highest index that can be simulated.
TERMS = 3
# The finite poles' part is extrapolated from this many blocks, starting at T_TERMS.
POINTS = 6
# The search for a shift ends once the relative error of the extrapolation is at most this.
GOOD = 1e-10
# The largest extrapolation error that is accepted. Also, the polynomial counts as more than a
# constant if its part of E T₀ exceeds this fraction.
USABLE = 1e-6
# Each attempt of the search multiplies the shift by this factor.
GROWTH = 30.0
# The largest number of shifts that one search tries.
ATTEMPTS = 10
# First shift = BEYOND · max(rate, max|A_ii / E_ii|), to lie well beyond the known poles. Here
# `rate` is the fastest rate of the input and of the sample times.
BEYOND = 101.37
# In that formula, max|A_ii / E_ii| is capped at UNSEEN · rate.
UNSEEN = 1e8
# An extrapolation error below this fraction of ‖E X(s)‖ is attributed to rounding.
NOISE = 1e-13
# A pencil counts as singular if a solve fails to recover a vector to this relative accuracy. The
# vector is the error of an earlier solve: see `_check_regular`.
LOST = 1e-3
# Steps cannot follow a transient whose rate is over this multiple of 1/span. The shortest step is
# 1.4e-14 of the span, and a time constant needs up to a hundred steps.
FASTEST_DECAY = 1e11
# Nor can steps follow an oscillation faster than this multiple of 1/span: it would take over 1e8
# steps.
FASTEST_OSCILLATION = 1e8
# Such modes are filtered out with a shift of this multiple of 1/span.
FILTER_SHIFT = 1e6
# The filter's shift is at least this factor above the rate of the samples. The filter is used only
# if the fast modes are more than this factor above its shift.
FILTER_MARGIN = 100.0

SINGULAR_PENCIL = (
    "the model's equations do not determine its state, since sE − A is singular for every s. An "
    "equation may be repeated or missing, or a pressure or a voltage may need a reference value"
)
HIGH_INDEX = (
    "the model cannot be simulated, since its algebraic part does not separate from the rest: "
    f"its index is above {TERMS}, or too close to that for rounding. transfer_function and a "
    "reduction with --band do not need the separation"
)


@dataclass(frozen=True)
class StateEquation:
    """x_s' = slope(A x_s + B u), and x = x_s + Σ terms[j] u⁽ʲ⁾. Blocks are each rank's rows.

    In discrete time, x_s' is the next state and u⁽ʲ⁾ the input j steps ahead.

    Attributes:
        slope: Applies E⁻¹, or for a singular E its counterpart on the states that satisfy the
            algebraic equations. Collective.
        terms: Empty for a regular E.
        differentiates: Whether a term beyond the first is more than rounding.
        finite_part: Removes the algebraic part of a vector, to a few digits. Collective.
        slow_part: Removes the modes that are too fast to follow, or is None if the input drives
            no such mode. Collective.
    """

    B: Array
    slope: Callable[[Array], Array]
    terms: tuple[Array, ...] = ()
    differentiates: bool = False
    finite_part: Callable[[Array], Array] = lambda x: x
    slow_part: Callable[[Array], Array] | None = None


def has_regular_mass(pencil: Pencil) -> bool:
    """Return whether E is nonsingular. Collective."""
    try:
        with pencil.team.guard():
            _ = pencil.mass.definite
    except InputError:
        return False
    return True


def descriptor_equation(pencil: Pencil, pace: float, resolution: float) -> StateEquation:
    """Build the state equation for a singular E. Collective.

    `pace` is the rate at which the input changes, and `resolution` the fastest rate that the sample
    times resolve.
    """
    _check_regular(pencil, pace)
    rate = max(pace, resolution)
    shift, T = _separating_shift(pencil, first := _first_shift(pencil, rate))
    if _grows(pencil, T) and (beyond := BEYOND * _diagonal_rate(pencil)) > shift:
        # At shifts below its pole, a penalty that prescribes a value looks like an algebraic
        # constraint. Try a shift beyond that pole.
        with suppress(InputError):
            higher, T_higher = _separating_shift(pencil, beyond)
            if not _grows(pencil, T_higher):
                shift, T = higher, T_higher
    if _grows(pencil, T) and first > BEYOND * rate:
        # N₀ is lost to rounding beside s N₁, so the smallest shift is best. Poles far beyond that
        # shift become part of the polynomial.
        shift, T = _separating_shift(pencil, BEYOND * rate)
    parts = [T[a] - _extrapolated(T, a) for a in range(TERMS)]
    terms = tuple(
        np.tensordot([comb(a, j) for a in range(TERMS)], parts, 1) / (-shift) ** j
        for j in range(TERMS)
    )
    slope, finite_part = _filters(pencil, shift)
    B = pencil.B + pencil.A(terms[0])
    return StateEquation(B, slope, terms, _grows(pencil, T), finite_part)


def with_fast_modes_settled(
    pencil: Pencil, equation: StateEquation, span: float, resolution: float
) -> StateEquation:
    """Make driven modes that no step resolves, such as a penalty's, quasi-static. Collective.

    An L-stable step takes such a mode to its quasi-static value. But the mode must be kept out of
    the step's error estimate, and out of the initial slope, whose size would swamp the state. If
    the input drives no such mode, `equation` is returned unchanged.
    """
    rate, oscillates = _driven_rate(pencil, equation)
    shift = max(FILTER_SHIFT / span, FILTER_MARGIN * resolution)
    limit = FASTEST_OSCILLATION if oscillates else FASTEST_DECAY
    if rate <= max(limit / span, FILTER_MARGIN * shift):
        return equation
    slope, slow_part = _filters(pencil, shift)
    return replace(equation, slope=slope, slow_part=slow_part)


def _driven_rate(pencil: Pencil, equation: StateEquation) -> tuple[float, bool]:
    """|λ| of the fastest mode that an input drives, and whether λ² < 0, by the power method.

    Two steps are taken at once, since a structure's E⁻¹A swaps displacements and velocities.
    """
    team = pencil.team

    def normalized(X: Array) -> tuple[Array, Array]:
        sizes = team.max(np.abs(X).max(axis=0, initial=TINY))
        return X / sizes, sizes

    start, _ = normalized(equation.slope(normalized(equation.B)[0]))
    once, first = normalized(equation.slope(pencil.A(start)))
    twice, second = normalized(equation.slope(pencil.A(once)))
    rates = np.sqrt(first) * np.sqrt(second)
    j = int(np.argmax(rates))
    return float(rates[j]), bool(team.sum(start[:, j] @ twice[:, j]) < 0)


def _filters(
    pencil: Pencil, shift: float
) -> tuple[Callable[[Array], Array], Callable[[Array], Array]]:
    """Return two filters that act as E⁻¹ and as the identity on modes far below the shift.

    Both remove the modes far above the shift.
    """

    def slope(W: Array) -> Array:
        return shift * _extrapolated(_series(pencil, shift, W), -1)

    def part(x: Array) -> Array:
        return _series(pencil, shift, shift * pencil.E(x[:, None]), TERMS)[-1][:, 0]

    return slope, part


def _check_regular(pencil: Pencil, shift: float) -> None:
    """Refuse a pencil for which sE − A is singular for every s.

    Solve (sE − A) y = (sE − A) x for a random x, and then again with the error y − x as x. If the
    pencil is singular, that error is a null vector, which the second solve cannot recover.
    Otherwise the error is scaled like the state, whatever its units, and is recovered.
    """
    team = pencil.team

    def missed(x: Array) -> Array:
        return pencil.solve(shift, shift * pencil.E(x) - pencil.A(x)) - x

    try:
        first = missed(team.random(pencil.rows, 1, seed=21))
        singular = not team.norm(missed(first)) <= LOST * team.norm(first)
    except SolveError as error:
        if not pencil.solves.direct:
            raise
        raise InputError(f"{SINGULAR_PENCIL} ({error})") from error
    if singular:
        raise InputError(SINGULAR_PENCIL)


def _first_shift(pencil: Pencil, rate: float) -> float:
    """Return a starting shift beyond the poles that the diagonals of A and E reveal.

    The diagonals reveal most fast poles. A pole far beyond the shift would be mistaken for an
    algebraic part.
    """
    return BEYOND * float(np.clip(_diagonal_rate(pencil), rate, UNSEEN * rate))


def _diagonal_rate(pencil: Pencil) -> float:
    """The largest |A_ii / E_ii|, or 0 if the diagonals are not known."""
    A, E, fastest = pencil.A.diagonal(), pencil.E.diagonal(), 0.0
    if isinstance(A, np.ndarray) and isinstance(E, np.ndarray):
        fastest = pencil.team.max(np.abs(A[E != 0] / E[E != 0]).max(initial=0.0))
    return float(fastest)


def _separating_shift(pencil: Pencil, shift: float) -> tuple[float, list[Array]]:
    """Return a shift beyond the finite poles, and its blocks T_a.

    The shift is raised no further than needed, since rounding errors grow with it.
    """
    least, best = USABLE, None
    for _ in range(ATTEMPTS):
        pencil.release_all()
        try:
            T = _series(pencil, shift, pencil.B)
        except SolveError:
            break
        # The last term of a polynomial is in the null space of E.
        missed = _sizes(pencil, T[TERMS - 1] - _extrapolated(T, TERMS - 1))
        scale = _sizes(pencil, T[TERMS]) + NOISE / GOOD * _sizes(pencil, T[0])
        error = float(np.max(missed / np.maximum(scale, TINY)))
        if error < least:
            least, best = error, (shift, T)
        elif best is not None:
            break
        if error <= GOOD:
            break
        shift *= GROWTH
    if best is None:
        raise InputError(HIGH_INDEX)
    return best


def _grows(pencil: Pencil, T: list[Array]) -> bool:
    """Whether the polynomial is more than a constant, which would be in the null space of E."""
    polynomial = _sizes(pencil, T[0] - _extrapolated(T, 0))
    return bool(np.any(polynomial > USABLE * _sizes(pencil, T[0])))


def _series(pencil: Pencil, shift: float, W: Array, count: int = TERMS + POINTS) -> list[Array]:
    T = [pencil.solve(shift, W)]
    while len(T) < count:
        T.append(pencil.solve(shift, shift * pencil.E(T[-1])))
    return T


def _extrapolated(T: list[Array], a: int) -> Array:
    """What the finite poles contribute to T_a, by Newton's forward differences."""
    differences, total, weight = np.array(T[TERMS:]), np.zeros_like(T[0]), 1.0
    for k in range(POINTS):
        total += weight * differences[0]
        differences, weight = np.diff(differences, axis=0), weight * (a - TERMS - k) / (k + 1)
    return total


def _sizes(pencil: Pencil, X: Array) -> Array:
    """Return the column norms of E X, which do not depend on the units of algebraic unknowns."""
    return np.sqrt(pencil.team.sum(np.sum(pencil.E(X) ** 2, axis=0)))
