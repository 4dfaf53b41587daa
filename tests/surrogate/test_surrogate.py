import numpy as np
import pytest
import scipy.sparse as sp

import lqo_petsc as lqo
from lqo_petsc.surrogate import engine
from tests import oracle
from tests.options import petsc_options


def test_a_kept_surrogate_serves_many_orders_without_factoring():
    with lqo.Surrogate(lqo.load("heat2d:40"), order=4) as surrogate:
        coarse, factored = surrogate.order, surrogate.factorizations
        solves = surrogate.internal.profile.calls["solve"]
        results = [lqo.reduce(surrogate, order) for order in (2, 4, 12)]
        assert [result.factorizations for result in results] == [0, 0, 0]
        assert surrogate.factorizations == factored
        # It was extended, with one solve for each new state.
        assert surrogate.internal.profile.calls["solve"] - solves == surrogate.order - coarse > 0
    with pytest.raises(lqo.InputError, match="destroyed"):
        lqo.reduce(surrogate, 2)


def test_accuracy_that_cannot_be_reached_is_said(monkeypatch):
    monkeypatch.setattr(engine, "MAX_STATES", 14)
    system = lqo.load("heat2d:60")
    result = lqo.reduce(system, 10)
    monkeypatch.undo()
    assert not result.error_established
    assert any("could not be established" in note for note in result.notes)
    assert result.relative_error >= lqo.h2_error(system, result.rom)


@pytest.mark.slow
def test_a_long_lightly_damped_chain():
    """Waves die out within 200 masses, so a short chain gives the true error of the long one."""
    result = lqo.reduce(lqo.load("chain:5000,damping=0.1"), 12)
    n, unit = 200, sp.identity(200)
    K = sp.diags([-1.0, 3, -1], [-1, 0, 1], (n, n))
    A, M = sp.bmat([[None, unit], [-K, -0.1 * unit]]), sp.block_diag([K / 2, unit / 2])
    true = oracle.error(oracle.Model(A, np.arange(2 * n) == n, None, [M]), result.rom)
    assert result.error_established
    assert 0.9999 * true <= result.relative_error <= min(1.01 * true, result.bt_error)


@pytest.mark.slow
def test_many_resonances_past_the_dense_size():
    """Copies of one model, each driven alike, have that model's response."""
    small, copies = oracle.random_model("damped", 40, 4), 100
    A, M = (sp.block_diag([K] * copies) for K in (small.A, small.M[0]))
    B, C = np.tile(small.B, (copies, 1)), np.tile(small.C, copies) / copies
    result = lqo.reduce(lqo.LQOSystem(A, B, C, M / copies), 10)
    true = oracle.error(small, result.rom)
    assert result.error_established
    assert 0.9999 * true <= result.relative_error <= 1.01 * true


def test_an_output_that_no_input_reaches_is_refused():
    system = lqo.LQOSystem(-sp.diags(np.arange(1.0, 801)), np.arange(800) < 9, np.arange(800) > 9)
    with pytest.raises(lqo.InputError, match="output is zero"):
        lqo.reduce(system, 2)


@pytest.mark.parametrize("form", ["second order", "first order", "mass inverted"])
@pytest.mark.slow
def test_a_string_with_many_resonances(form):
    """Its modes are sines, and the force drives 60 of them, so those give the true error."""
    n, modes = 1600, np.arange(1, 61)
    shapes = np.sqrt(2 / (n + 1)) * np.sin(np.pi * np.outer(np.arange(1, n + 1), modes) / (n + 1))
    squares = (2 * n * np.sin(np.pi * modes / (2 * n + 2))) ** 2

    def first_order(K, force):
        unit = sp.identity(len(force))
        A = sp.bmat([[None, unit], [-K, -0.05 * unit - 1e-4 * K]])
        return oracle.Model(A, np.r_[0 * force, force], None, [sp.block_diag([K, unit]) / 2])

    K, force = n**2 * sp.diags([-1.0, 2, -1], [-1, 0, 1], (n, n)), shapes @ (1 / modes)
    A, B, _, M, _ = first_order(K, force)
    if form == "second order":
        system = lqo.second_order(sp.identity(n), -A.tocsr()[n:, n:], K, force, M="energy")
    else:
        # Scaling the states hides the symmetry of the stiffness.
        T = sp.diags(np.tile(1 + np.arange(n) % 2 * (form == "mass inverted"), 2) * 1.0)
        inverse = sp.diags(1 / T.diagonal())
        system = lqo.LQOSystem(inverse @ A @ T, inverse @ B, M=T @ M[0] @ T)
    result = lqo.reduce(system, 12, restarts=0)
    true = oracle.error(first_order(sp.diags(squares), 1 / modes), result.rom)
    assert result.error_established
    assert 0.9999 * true <= result.relative_error <= 1.01 * true
    assert not any("stability" in note for note in result.notes)


@pytest.mark.slow
def test_a_stiff_model_keeps_converging():
    """Terms that cancel within a block would stall the projection near 1e-8.

    Rounding in this rod's own solves can reach 2e-9, and the audit may then rightly turn to the
    series. That would hide a stall, so the projection is also advanced by itself.
    """
    system = lqo.load("heat:5000")
    # As one group, several ranks take the same shifts as one rank.
    with petsc_options(lqo_group_size=system.team.size), lqo.Surrogate(system) as surrogate:
        projection = surrogate.internal.engine
        with system.team.public_call():
            while projection.uncertainty >= 1e-10 and projection.advance(1e-10):
                pass
        assert projection.kind == "galerkin"
        assert projection.uncertainty < 1e-10 and projection.model.order < 160
    with lqo.Surrogate(system, tol=1e-8) as surrogate:
        assert surrogate.uncertainty < 1e-10
