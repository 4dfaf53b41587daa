"""The oracle against closed forms and dense SciPy, and the verdict against spoilt answers."""

import dataclasses

import numpy as np
import pytest
import scipy.linalg as la
import scipy.sparse as sp

import lqo_petsc as lqo
from tests import oracle as dense
from tests.combinations import given, models, oracle, verdict
from tests.combinations.features import draw
from tests.combinations.truth import SLOW_RADIUS, Truth

pytestmark = pytest.mark.serial


def small_model(terms, B, C, M=None, **options):
    terms, unit = [sp.csr_matrix(K, dtype=float) for K in terms], sp.identity(len(B), format="csr")
    M = [None if M is None else sp.csr_matrix(M, dtype=float)]
    sides = np.array(B, float)[:, None], np.array([C], float), M, np.zeros((1, 1)), np.zeros(1)
    return oracle.Model(terms, *sides, {}, unit, **options)


def seed_with(**wanted):
    return next(seed for seed in range(2000) if wanted.items() <= vars(draw(seed)).items())


PLAIN = dict.fromkeys(("size", "singular", "held", "penalty", "tie", "dummy", "modes", "misuse"))


@pytest.mark.parametrize("form", ["first order", "first-order form"])
@pytest.mark.parametrize("discrete", [None, "implicit"])
def test_the_error_agrees_with_gramians(form, discrete):
    seed = seed_with(form=form, discrete=discrete, time_unit=None, **PLAIN)
    model = models.case(seed).model
    *lower, E = (K.toarray() for K in model.terms)
    A, B = -la.solve(E, np.hstack(lower)), la.solve(E, model.B)
    if len(lower) == 2:
        A, B = np.vstack([np.eye(*A.shape, len(E)), A]), np.vstack([0 * B, B])
    M = np.array([0 * A if K is None else K.toarray() for K in model.M])
    # The reduced model is the full one with faster decay.
    rom = lqo.ReducedModel(A - np.eye(len(A)) / len(A) ** 2, B, model.C, M, D=model.D)
    if not discrete:
        expected = dense.error(dense.Model(A, B, model.C, M), rom)
    else:
        step = la.inv(np.eye(2 * len(A)) - model.step * la.block_diag(A, rom.A))
        inputs, n = model.step * step @ np.vstack([B, B]), len(A)
        rom = lqo.ReducedModel(step[n:, n:], inputs[n:], model.C, M, D=model.D, dt=model.dt)
        P = la.solve_discrete_lyapunov(step, inputs @ inputs.T)

        def squared_norm(weight):
            C = np.hstack([model.C, weight * model.C])
            products = [la.block_diag(K, weight * K) @ P for K in M]
            return np.trace(C @ P @ C.T) + sum(np.trace(X @ X) for X in products)

        expected = np.sqrt(squared_norm(-1) / squared_norm(0))
    assert Truth(model).error(rom) == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize(
    "wanted",
    [
        {"form": "second order", "damping": "rayleigh", "time_unit": "other"},
        {"form": "first-order form", "penalty": "prescribed"},
        {"units": "independent", "singular": "index 2"},
        {"discrete": "explicit"},
        {"modes": "growing", "form": "second order"},
    ],
    ids=str,
)
def test_the_oracle_and_the_library_are_given_the_same_model(wanted, folder):
    plain = dict.fromkeys(("size", "tie", "misuse", "modes", "discrete"))
    plain["output_kind"] = "linear"
    case = models.case(seed_with(**plain | wanted))
    model, system = case.model, given.build(case, folder).system
    A, E = (
        np.eye(system.n) if K is None else K.getValues(range(system.n), range(system.n))
        for K in (system.A, system.E)
    )
    s = np.array([0.1j])
    pencil = (1 + model.step * s if model.dt else model.rate * s) * E - A
    rows = abs(pencil).max(axis=1, keepdims=True)
    expected = dense.whole(system.C).T @ np.linalg.solve(
        pencil / rows, dense.whole(system.B) / rows
    )
    response = oracle.Response(model, kept=1 if model.modes else 0)
    states = response.states(s) + (response.kept_states(s) if model.modes else 0)
    assert la.norm(model.C @ states[0] - expected) < 1e-9 * la.norm(expected)


def test_a_feedthrough_counts_in_a_band_and_is_exact_without_one():
    """y = x + z with x' = u − x and 0 = u − z. The reduced model has half of x."""
    model = small_model([np.eye(2), np.diag([1, 0])], [1, 1], [1, 1])
    rom = lqo.ReducedModel(-1, B=1, C=0.5, D=1)
    assert Truth(model).error(rom) == pytest.approx(0.5, rel=1e-9)
    assert Truth(model).feedthrough(rom, SLOW_RADIUS)[0].linear == pytest.approx(1)
    # |1 + 1/(1 + iω)|² = 1 + 3/(1 + ω²)
    expected = np.sqrt(0.25 * np.arctan(2) / (2 + 3 * np.arctan(2)))
    assert Truth(model, band=(0, 2)).error(rom) == pytest.approx(expected, rel=1e-9)


def test_a_kept_mode_and_the_pole_of_a_penalty_are_left_out():
    """The poles are 0, −1 and −1e20, and the output is the sum of their partial fractions."""
    model = small_model([np.diag([0, 1, 1e20]), np.eye(3)], [1, 1, 1], [1, 1, 1e20], modes="free")
    truth, rom = Truth(model, kept=1), lqo.ReducedModel(-1, B=1, C=0.75, D=1)
    assert truth.error(rom) == pytest.approx(0.25, rel=1e-9)
    assert truth.feedthrough(rom, SLOW_RADIUS)[0].linear == pytest.approx(1)


def test_the_mean_square_of_a_lag():
    model = small_model([[[1]], [[1]]], [1], [1], [[1]], rate=4.0)
    mean, linear_rms, rms = Truth(model, band=(0, 4)).statistics()
    assert [*mean, *linear_rms, *rms] == pytest.approx([1, 1, 1])  # (4 / π) arctan 1


@pytest.mark.parametrize(
    ("factor", "established", "right"),
    [(1.0, True, True), (1.05, True, False), (1.05, False, True), (0.95, False, False)],
)
def test_the_verdict_finds_a_wrong_figure(factor, established, right, folder, monkeypatch):
    seed = seed_with(form="first order", weighting=None, method="quotient", **PLAIN)
    reduce = lqo.reduce

    def spoilt(system, tol=None, **request):
        result = reduce(system, **request | {"order": 3})
        error = factor * result.relative_error
        changes = {"relative_error": error, "error_established": established, "converged": False}
        return dataclasses.replace(result, **changes)

    monkeypatch.setattr(lqo, "reduce", spoilt)
    assert (verdict.judge(models.case(seed), folder)["verdict"] == "right") == right
