"""Eigenvalues of a model, and its refusal for one that is not stable."""

from __future__ import annotations

from typing import NamedTuple, NoReturn

import numpy as np

from ..arrays import Array
from ..errors import ComputationError, UnstableError
from ..parallel import matrices
from ..parallel.petsc import SLEPc
from ..solvers.choice import CHECK_PREFIX
from ..solvers.krylov_schur import Effort, largest_eigenvalues
from ..solvers.linear import SolveError, default_options
from ..systems.pencil import Pencil

# A real part is zero to rounding if |Re λ| ≤ OWN_MARGIN · |λ|.
OWN_MARGIN = 1e-12
# A real part is also zero if |Re λ| ≤ RADIUS_MARGIN · spectral radius.
RADIUS_MARGIN = 2e-15
# The steps of the power method that estimates the spectral radius.
POWER_STEPS = 4
# LOBPCG's tolerance on the residual of an eigenpair, relative to the norms of the matrices.
LOBPCG_TOLERANCE = 1e-9
# LOBPCG's iteration cap.
LOBPCG_STEPS = 3000
# Krylov–Schur's tolerance on the residual of an eigenpair of A⁻¹E, relative to 1/|λ|.
SCHUR_TOLERANCE = 1e-6
# Krylov–Schur's cap on restarts.
SCHUR_RESTARTS = 10
# Krylov–Schur's columns for each eigenvalue.
SCHUR_COLUMNS = 10
# The most steps of inverse iteration.
INVERSE_STEPS = 30
# Inverse iteration has found an eigenvector when the relative residual is under this.
CONFIRMED = 1e-8
# Inverse iteration shifts by guess + BESIDE · Re(guess), so that the shifted matrix is regular.
BESIDE = 1e-3


def unstable(text: str, eigenvalue: complex, radius: float) -> UnstableError:
    """Build an `UnstableError` that carries the eigenvalue and the spectral radius for `causes`."""
    error = UnstableError(text)
    vars(error).update(eigenvalue=complex(eigenvalue), radius=radius)
    return error


def in_words(value: complex) -> str:
    return f"{value.real:.6g}" + (f" ± {abs(value.imag):.6g}i" if value.imag else "")


def refuse(eigenvalue: complex, radius: float) -> NoReturn:
    text = in_words(eigenvalue) + ", on the axis to within rounding" * bool(eigenvalue.real < 0)
    raise unstable(
        f"the model is not asymptotically stable: it has the eigenvalue {text}.", eigenvalue, radius
    )


def axis_margin(values: Array, radius: float) -> Array:
    """How far from the imaginary axis rounding can move each eigenvalue."""
    return np.maximum(OWN_MARGIN * np.abs(values), RADIUS_MARGIN * radius)


class Rounding(NamedTuple):
    """What is known of the rounding in slow poles. The defaults claim nothing.

    Attributes:
        rate: A cap on the spectral radius, as far as it sets the rounding of the slow poles.
        zero: A pole of at most this size may be zero.
    """

    rate: float = np.inf
    zero: float = 0.0

    def margin(self, values: Array, radius: float) -> Array:
        """How far from the imaginary axis rounding can move each eigenvalue."""
        margin = axis_margin(values, min(radius, self.rate))
        return np.where(np.abs(values) <= self.zero, np.maximum(margin, self.zero), margin)


def check_spectrum(values: Array, rounding: Rounding) -> None:
    """Refuse a whole spectrum that reaches the axis."""
    radius = float(np.abs(values).max())
    bad = values[values.real >= -rounding.margin(values, radius)]
    if len(bad):
        refuse(bad[np.argmax(bad.real)], radius)


def spectral_radius(pencil: Pencil) -> float:
    """A rough |λ|max, by powers of (E⁻¹A)², in which the units of q and q' cancel."""
    x, growth = pencil.team.random(pencil.rows, 1, seed=6), 0.0
    for _ in range(POWER_STEPS):
        x /= pencil.team.norm(x)
        for _ in range(2):
            x = pencil.mass.solve(pencil.A(x))
        growth = pencil.team.norm(x)
        if growth == 0:
            refuse(0.0, 0.0)
    return float(np.sqrt(growth))


def check_slowest(pencil: Pencil) -> None:
    """Refuse an unstable eigenvalue among those nearest the origin."""
    values = slowest_eigenvalues(pencil)
    for value in values[values.real > 10 * SCHUR_TOLERANCE * np.abs(values)]:
        refuse(value, pencil.facts.fastest_rate)


def check_symmetric(pencil: Pencil) -> None:
    """The rightmost eigenvalue by LOBPCG, which needs no solve with an indefinite matrix."""
    team = pencil.team
    options = {"st_pc_type": "bjacobi", "st_ksp_type": "preonly", "st_sub_pc_type": "sor"}
    with team.scope() as keep, default_options(CHECK_PREFIX, options):
        solver = keep(SLEPc.EPS().create(team.comm))
        solver.setOptionsPrefix(CHECK_PREFIX)
        solver.setOperators(keep(matrices.combine(team, [(-1.0, pencil.A.mat)])), pencil.E.mat)
        kinds = SLEPc.EPS.ProblemType
        solver.setProblemType(kinds.HEP if pencil.E.mat is None else kinds.GHEP)
        solver.setType("lobpcg")
        solver.setWhichEigenpairs(SLEPc.EPS.Which.SMALLEST_REAL)
        solver.setConvergenceTest(SLEPc.EPS.Conv.NORM)
        solver.setTolerances(LOBPCG_TOLERANCE, LOBPCG_STEPS)
        solver.setFromOptions()
        solver.solve()
        if solver.getConverged():
            value = -solver.getEigenvalue(0).real
            if value >= -RADIUS_MARGIN * pencil.facts.fastest_rate:
                refuse(value, pencil.facts.fastest_rate)


def slowest_eigenvalues(pencil: Pencil) -> Array:
    """A few eigenvalues nearest the origin, by Krylov–Schur on A⁻¹E. It may find none."""
    try:
        with pencil.team.guard():
            pencil.solve(0.0, pencil.B[:, :1])
    except SolveError:
        return np.zeros(0)
    wanted = 1 if pencil.facts.definite else 2
    effort = Effort(SCHUR_TOLERANCE, SCHUR_RESTARTS, SCHUR_COLUMNS * wanted)
    values, _ = largest_eigenvalues(
        pencil.team, pencil.rows, lambda X: pencil.solve(0.0, pencil.E(X)), wanted, effort
    )
    return -1 / values


def eigenvalue_near(pencil: Pencil, guess: complex) -> complex | None:
    """Find an eigenvalue near `guess` that the inputs drive, by inverse iteration. Collective.

    Return None if the iteration fails.
    """
    team, shift = pencil.team, guess + BESIDE * guess.real
    shift = shift if abs(shift.imag) > BESIDE * abs(shift) else shift.real
    x = pencil.B @ np.sqrt(np.arange(1.0, pencil.B.shape[1] + 1))[:, None]
    try:
        with team.guard():
            x = pencil.solve(shift, x)
            for _ in range(INVERSE_STEPS):
                x = x / team.norm(np.abs(x))
                y = pencil.solve(shift, pencil.E(x))
                gain = complex(team.sum(np.array([np.vdot(x, y)]))[0])
                if gain == 0:
                    break
                if team.norm(np.abs(y - gain * x)) < CONFIRMED * abs(gain):
                    return shift - 1 / gain
                x = y
    except ComputationError:  # no solver, or no memory, for this shift
        pass
    finally:
        pencil.solves.release(shift)
    return None
