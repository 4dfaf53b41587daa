"""How far rounding can move the slow poles of a model, measured by a few solves.

The fastest rate overstates that where it belongs to a light node or a penalty. A slow mode x feels
only the terms that cancel in A x. With S = σE − A, a pole near σ moves by about ε ρ(σ), where

    ρ(σ) = ‖S⁻¹(|A||x|)‖ / ‖S⁻¹E x‖

For a simple pole ρ hardly depends on σ. For the double pole of a rigid body it grows as 1/σ.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import TypeVar

import numpy as np

from ..arrays import EPS
from ..errors import UnstableError
from ..parallel.operators import Operator, term_sizes
from ..solvers.linear import SolveError
from ..systems.pencil import Pencil
from .spectrum import Rounding

T = TypeVar("T")

# The first σ is this fraction of the fastest rate. It is no round number, which could be a pole.
FIRST_SHIFT = 1.37e-6
# The last σ is this many times the ε ρ(σ) that rounding leaves there, so that solves keep 2 digits.
RESOLVED = 100.0
# A pole is zero if it is under this many times the distance by which rounding can move it.
ZERO = 10.0
# A pole under this fraction of a usual row's rate is zero too: an eigensolver's own rounding is
# about ε times that rate, and this leaves room for a condition number of 1e4.
LEAST_ZERO = 2e-12
# Two values of ρ or of σ within this factor count as equal.
ALIKE = 3.0
# The most shifts σ that are tried. Each at least halves the logarithmic distance to the final σ.
MOST_SHIFTS = 6
# The steps of inverse iteration at each shift.
STEPS = 3
# A model is stiff if its fastest rate is this many times that of a usual row.
STIFF = 100.0


def measured_rounding(pencil: Pencil) -> Rounding:
    """Measure how far rounding can move the slow poles. Collective.

    Unless the model is stiff, its fastest rate still sets the margin.
    """
    team, rate, usual = pencil.team, pencil.facts.fastest_rate, usual_rate(pencil.A, pencil.E)
    stiff, usual = rate > STIFF * usual > 0, min(usual, rate)
    x = pencil.space.states(team.random(pencil.rows, 1, seed=25))
    shift, before, moved = FIRST_SHIFT * rate, np.inf, EPS * rate
    for _ in range(MOST_SHIFTS):
        try:
            with team.guard():
                for _ in range(STEPS):
                    last = x / team.norm(x)
                    x = pencil.solve(shift, pencil.E(last))
                felt = team.norm(pencil.solve(shift, term_sizes(team, pencil.A, last)))
        except SolveError:
            break
        finally:
            pencil.solves.release(shift)
        if not 0 < (rho := felt / team.norm(x)) < np.inf:
            break
        rate, moved = min(rate, rho), EPS * rho
        if before / ALIKE < rho < ALIKE * before:  # the pole is simple
            break
        moved, following = np.sqrt(moved * shift), np.sqrt(RESOLVED * moved * shift)
        if following > shift / ALIKE:
            break
        shift, before = following, rho
    return Rounding(
        float(max(rate, usual)) if stiff else np.inf, float(max(ZERO * moved, LEAST_ZERO * usual))
    )


def usual_rate(K: Operator, mass: Operator) -> float:
    """The geometric mean of the rates of the rows, to which a few stiff ones add little."""
    assert K.mat is not None
    team, ones = K.team, np.ones((K.mat.getLocalSize()[0], 1))
    forces, inertia = (term_sizes(team, X, ones) for X in (K, mass))
    both = (forces > 0) & (inertia > 0)
    return team.geometric_mean(forces[both] / inertia[both])


def with_second_look(pencil: Pencil, check: Callable[[Rounding], T]) -> T:
    """Run a check of stability with the margin of the fastest rate. Collective.

    If it refuses a pole that is left of the axis by more than the slow poles' own rounding, it is
    run again with that margin.
    """
    try:
        with pencil.team.guard():
            return check(Rounding())
    except UnstableError as error:
        if not error.eigenvalue.real < 0:
            raise
        rounding = measured_rounding(pencil)
        if rounding.margin(np.array([error.eigenvalue]), np.inf)[0] >= -error.eigenvalue.real:
            raise
    return check(rounding)
