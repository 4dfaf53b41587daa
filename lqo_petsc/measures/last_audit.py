"""The last audit: a result against plain solves with the model as it was given.

Held unknowns, scalings, penalties and kept parts change a model before it is reduced, and the
surrogate knows only the changed one. So the given equations are solved at a few probes, and their
outputs are compared with those of the surrogate and of the final reduced model.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg as la

from ..arrays import HUGE, Array
from ..dense.damping import Rayleigh
from ..dense.equations import solve_shifted
from ..dense.harmonic import Harmonic
from ..parallel.tall import times
from ..surrogate.approximation import AUDITED_UNCERTAINTY, Approximation
from ..systems.reduced import ReducedModel
from ..systems.second_order import is_viscous
from .given import GivenModel
from .probes import Probe, clear_of, nearest, plan_of
from .samples import Excitation, Outputs, Prediction
from .whole import rejoined

# Up to this many states, every probe gets a factorization. Each takes a few milliseconds.
SMALL = 1000
# If a model was changed by more than a scaling, every probe also gets a factorization, provided
# that the factor at a real shift has at most this many entries. Each takes about a tenth of a
# second.
CHANGED_ENTRIES = 3e5
# The gap is the distance between the outputs of the given model and of the surrogate at the probes,
# divided by the response there, or by about LEAST_SHARE · norm if that is larger. The floor guards
# against probes with a weak response, which would magnify the surrogate's ordinary error.
LEAST_SHARE = 0.03
# A gap up to TRUNCATION · uncertainty may be ordinary truncation error, which a larger surrogate
# removes. The value is the largest magnification that LEAST_SHARE allows.
TRUNCATION = 1 / LEAST_SHARE
# Safety factor: the discrepancy may peak between the probes, so uncertainty = UNSEEN · gap.
UNSEEN = 5.0


class Observation(NamedTuple):
    """The given model at the probes.

    Attributes:
        gap: The estimated relative distance to the surrogate, with the kept parts put back.
        rounding: How far the parts that are kept exactly may be off.
    """

    excitation: Excitation
    outputs: Outputs
    gap: float
    rounding: float
    careful: bool


def audit_surrogate(surrogate: Approximation, needed: float) -> bool:
    """Check the surrogate against the given model, and raise its uncertainty if that fails.

    Return whether the check passed. A gap still passes if the raised uncertainty is at most
    `needed`. Collective.
    """

    def passes(careful: bool) -> bool:
        gap = _observation(surrogate, careful).gap
        refuted = gap > surrogate.own_uncertainty
        surrogate.findings[AUDITED_UNCERTAINTY] = UNSEEN * gap if refuted else 0.0
        return not refuted or UNSEEN * gap <= needed

    if _is_audited(surrogate) or passes(careful=False):
        return True
    if _observation(surrogate, False).gap <= TRUNCATION * surrogate.own_uncertainty:
        surrogate.refine(surrogate.own_uncertainty / TRUNCATION)
        if passes(careful=False):
            return True
    # The gap may be the audit's own rounding.
    return passes(careful=True)


def least_error(surrogate: Approximation, rom: ReducedModel, quadratic: bool) -> float:
    """A lower bound on the absolute error of a user's or a final model. Collective.

    Without `quadratic`, only the linear part of the outputs counts.
    """
    if _is_audited(surrogate):
        return 0.0
    seen = _observation(surrogate, careful=False)

    def bound() -> float:
        excitation, outputs = seen.excitation, seen.outputs
        if not is_viscous(surrogate.system):  # the surrogate has the damping that no matrix has
            probes = [probe._replace(s=1j * probe.s.imag) for probe in excitation.probes]
            excitation = replace(excitation, probes=probes)
            states = surrogate.target.model.states  # type: ignore[attr-defined]
            outputs = _predict(surrogate, excitation, lambda s: states(s.imag)).outputs
        U = excitation.real(excitation.inputs)
        gap = outputs.minus(Outputs.of(rom, excitation.states(rom.A, rom.B), U))
        poles, parts = _image_poles(rom.A, rom.dt), [0.0]
        for probe, own in zip(excitation.probes, excitation.columns, strict=True):
            if probe.bounds and _resolves(surrogate, probe, poles):
                forms = gap.quadratic[:, own, own] if quadratic else gap.quadratic[:0]
                parts.append(Outputs(gap.linear[:, own], forms).size)
        return max(max(parts) - seen.rounding, 0.0)

    with surrogate.profile.phase("estimate"):
        return surrogate.team.on_root(bound)


def _is_audited(surrogate: Approximation) -> bool:
    """Whether nothing was changed, so that the engine's own audit has solved the given equations.

    `measure_error` compares the reduced model with that audit. A dense engine audits E⁻¹A, which is
    as good as the given equations if E is a mass matrix.
    """
    if surrogate.restatement.links or surrogate.audited.audit is None:
        return False
    return surrogate.engine.kind != "dense" or surrogate.pencil.facts.mass_definite


def _resolves(surrogate: Approximation, probe: Probe, poles: Array) -> bool:
    """Whether a probe can stand for its quadrature interval: no pole is within its width."""
    if (band := surrogate.norm.weighting) is None:
        return True
    density = band.density(np.array([probe.s.imag]))
    width = 2 * np.pi * np.sum(probe.weights**2) / density.sum()
    return bool(np.abs(poles - probe.s).min() > width)


def _image_poles(A: Array, dt: float | None) -> Array:
    poles = la.eigvals(A) if len(A) else np.zeros(0)
    return poles if dt is None else (poles[poles != -1] - 1) / (poles[poles != -1] + 1)


def _observation(surrogate: Approximation, careful: bool) -> Observation:
    """The cached solves at the probes, redone if the surrogate grew or must now be `careful`."""
    known = surrogate.findings.get("observation")
    if known is None or (careful and not known.careful):
        with surrogate.profile.phase("check"):
            known = surrogate.findings["observation"] = _observe(surrogate, careful)
    return known


def _observe(surrogate: Approximation, careful: bool) -> Observation:
    team, chain, pencil = surrogate.team, surrogate.restatement, surrogate.pencil
    thorough, at_hand = _is_thorough(surrogate, careful), pencil.solves.live_shifts
    usable = chain.plain is not None and any(shift.imag == 0 for shift in at_hand)
    borrowing = usable and not (thorough or careful)
    if not borrowing and surrogate.system.n > SMALL:  # make room for the audit's own solvers
        pencil.release_all()
    excitation, expected, sharpness = team.on_root(
        lambda: _plan(surrogate, not thorough, at_hand if borrowing else [])
    )
    U = excitation.real(excitation.inputs)
    guesses = excitation.complex_blocks(_lifted(surrogate, expected, U))
    with team.scope() as keep:
        given, solved = GivenModel(surrogate, borrowing, careful, keep), []
        for probe, inputs, guess in zip(excitation.probes, excitation.inputs, guesses, strict=True):
            exact = thorough or probe.s.imag == 0
            s = probe.s if exact else nearest(abs(probe.s), [x for x in at_hand if x != 1])
            z, shift = (_real_if_possible(excitation.point(x)) for x in (probe.s, s))
            solved.append(given.solved(z, inputs if z.imag else inputs.real, guess, shift))
        X = [guess if x is None else x for guess, x in zip(guesses, solved, strict=True)]
        outputs = Outputs(*given.outputs(excitation.real(X), U))

    def gap() -> float:
        if 2 * sum(x is None for x in solved) > len(solved):  # the rest would show too little
            return 1.0
        directions = excitation.inputs[0].shape[1] / surrogate.system.m
        # Probes that overlap may count the response several times, and must not dilute a gap.
        norm = np.sqrt(directions) * surrogate.target.size
        size = np.clip(expected.own_size, LEAST_SHARE * norm, norm) + expected.cross_size
        # The given model's norm may be far under the surrogate's, and errors are relative to it.
        if expected.outputs.size > LEAST_SHARE * norm:
            size *= min(outputs.size / expected.outputs.size, 1.0)
        distance = max(outputs.minus(expected.outputs).size - expected.rounding, 0.0)
        return distance / size if size else HUGE

    # At a real shift, the error of a displaced resonance looks `sharpness` times smaller than at
    # the resonance itself.
    hidden = sharpness if chain.is_approximate and not thorough else 1.0
    return Observation(excitation, outputs, hidden * team.on_root(gap), expected.rounding, careful)


def _is_thorough(surrogate: Approximation, careful: bool) -> bool:
    """Whether every probe gets a factorization: if that is cheap, or the audit is `careful`."""
    pencil, chain, solves = surrogate.pencil, surrogate.restatement, surrogate.pencil.solves
    if not pencil.explicit:
        return False
    if surrogate.system.n <= SMALL and (chain.links or surrogate.norm.weighting):
        return solves.direct or surrogate.system.solver is not None
    changed = chain.is_approximate or chain.changes_response
    return solves.direct and (careful or (changed and solves.sparsity.entries <= CHANGED_ENTRIES))


def _real_if_possible(z: complex) -> Any:
    return z if z.imag else z.real


def _plan(
    surrogate: Approximation, few: bool, at_hand: list[complex]
) -> tuple[Excitation, Prediction, float]:
    """The probes, the surrogate's outputs there, and its `Plan.sharpness`. Not collective."""
    system, model = surrogate.system, surrogate.model
    probes, sharpness = plan_of(surrogate.target, few, at_hand)
    if not is_viscous(system):
        # No sparse matrix has this damping. Right of the axis, the undamped equations have
        # resonances of the same width.
        ratio = float(model.damping.equivalent(np.ones(1), np.ones(1))[0]) / 2  # type: ignore[attr-defined]
        probes = [probe._replace(s=probe.s + ratio * probe.s.imag) for probe in probes]
        model = replace(model, damping=Rayleigh(0.0, 0.0))  # type: ignore[type-var]
    whole = rejoined(surrogate, np.zeros((model.order, 1)))
    singular = np.append(_image_poles(whole.A[1:, 1:], system.dt), [1.0] * (system.dt is not None))
    slowest = min((abs(probe.s) for probe in probes if probe.s), default=1.0)
    excitation = Excitation(clear_of(probes, singular, slowest), system.dt is not None)

    def states(s: Array) -> Array:
        if isinstance(model, Harmonic):
            return model.states_at(s)
        return np.stack([solve_shifted(model.A, x, model.B) for x in s], axis=2)

    return excitation, _predict(surrogate, excitation, states), sharpness


def _predict(surrogate: Approximation, excitation: Excitation, states: Any) -> Prediction:
    """Predict the outputs at the probes.

    `states` gives the surrogate's response at given points, as states × inputs × points.
    """
    X = states(np.array([probe.s for probe in excitation.probes]))
    rest = excitation.real(
        [X[:, :, j] @ excitation.weighted(probe) for j, probe in enumerate(excitation.probes)]
    )
    return Prediction.of(rest, rejoined(surrogate, rest), excitation)


def _lifted(surrogate: Approximation, expected: Prediction, U: Array) -> Array:
    """This rank's rows of the given model's states, as the surrogate has them."""
    chain, count = surrogate.restatement, U.shape[1]
    X = chain.basis(surrogate.lift(expected.rest))
    X = X[:, :count] + times(X[:, count:], expected.kept)
    return X if (N := chain.direct(None)) is None else X + times(N, U)
