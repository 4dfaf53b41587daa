"""Unstable, marginal and rigid-body modes: refused by default, and else kept exactly."""

import numpy as np
import pytest
import scipy.linalg as la
import scipy.sparse as sp

import lqo_petsc as lqo
from tests import descriptors, faults, oracle
from tests.restate.test_algebraic import DISGUISES, POINTS, assert_true

PARTS = [*([name] for name in descriptors.UNSTABLE), ["flutter", "index 2"], ["growing", "rigid"]]


@pytest.mark.parametrize("seed", range(8))
def test_hidden_modes_are_kept_exactly(seed):
    case = descriptors.hidden(seed, PARTS[seed], disguise=DISGUISES[seed % 3])
    system = case.given.system()
    with pytest.raises(lqo.UnstableError, match="--keep-unstable"):
        lqo.reduce(system, 8)
    result = lqo.reduce(system, 10 + case.kept, keep_unstable=True, method="bt")
    assert (result.kept_states, result.order, result.stable) == (case.kept, 10 + case.kept, False)
    assert result.converged and f"{case.kept} state" in result.notes[-1]
    assert_true(result, case)
    assert descriptors.gap(case.given, result.rom, POINTS) < 10 * result.relative_error
    again = lqo.h2_error(system, result.rom, keep_unstable=True)
    assert again == pytest.approx(result.relative_error, rel=0.02)


@pytest.mark.parametrize("seed", [105, 114, 119])
def test_the_sparse_path(seed, sparse_path):
    case = descriptors.hidden(seed, PARTS[seed % 8], n=40, disguise="permuted", inputs=1)
    assert_true(lqo.reduce(case.given.system(), 9, keep_unstable=True, method="bt"), case)


def test_with_a_linear_output_the_error_is_the_plain_twins():
    case = descriptors.hidden(3, ["flutter"], kind="convective")
    given, twin = (model._replace(M=None).system() for model in (case.given, case.twin))
    result = lqo.reduce(given, 8, keep_unstable=True)
    assert result.relative_error == pytest.approx(lqo.reduce(twin, 6).relative_error, rel=0.01)
    assert lqo.reduce(given, tol=1.01 * result.relative_error, keep_unstable=True).order == 8
    with pytest.raises(lqo.InputError, match="order must be above 2"):
        lqo.reduce(given, 2, keep_unstable=True)
    rom = result.rom
    other = lqo.ReducedModel(rom.A, rom.B, rom.C * np.r_[np.ones(7), 1.01])
    assert lqo.h2_error(given, other, keep_unstable=True) == np.inf


def test_one_unstable_pole_of_a_modal_model():
    A = np.diag(np.r_[0.4, -np.arange(1.0, 20)])
    model = oracle.Model(A, np.ones(20), np.ones(20), [np.eye(20)])
    with pytest.raises(lqo.UnstableError, match="0.4. That mode grows.*--keep-unstable"):
        lqo.reduce(model.system(), 6)
    rom = lqo.reduce(model.system(), 6, keep_unstable=True).rom
    assert rom.A[-1, -1] == pytest.approx(0.4, rel=1e-12)
    assert descriptors.gap(model, rom, POINTS) < 1e-4


@pytest.mark.parametrize(("conductivity", "capacity", "size"), [(1, 1, 8), (50, 3.6e6, 26)])
def test_an_insulated_plate(conductivity, capacity, size):
    """In SI units its spectrum fits the unit disc."""
    K, E, _ = faults.square(size)
    K, E, load = conductivity * K, capacity * E, faults.point(size**2, 20)
    model = oracle.Model(-K, load, load, [E / capacity], E)
    with pytest.raises(lqo.UnstableError, match="no boundary is held.*--keep.*--band") as caught:
        lqo.reduce(model.system(), 6)
    assert "discrete" not in str(caught.value)
    result = lqo.reduce(model.system(), 9, keep_unstable=True, restarts=0)
    assert result.rom.A[-1, -1] == 0 and result.cross_error is None
    rates, V = la.eigh(K.toarray(), E.toarray())
    V, M = V[:, 1:], sp.identity(len(V) - 1) / capacity
    twin = oracle.Model(-np.diag(rates[1:]), V.T @ load, load @ V, [M])
    if size < 10:
        true = oracle.error(twin, descriptors.stable_part(result.rom, 1))
        assert result.relative_error == pytest.approx(true, rel=0.02)
    points = rates[1] * POINTS
    assert descriptors.gap(model, result.rom, points) < 10 * result.relative_error


def free_rods(count, damping):
    K, mass = (sp.block_diag([(k + 1) * X for k in range(count)]) for X in faults.line(16))
    mass = mass + sp.diags(np.linspace(0, 0.1, 16 * count))
    D = {"stiffness": 0.02 * K, "both": 0.02 * K + 0.3 * mass}.get(damping)
    D = 0.02 * K + sp.diags(faults.point(16 * count, 2)) if D is None else D
    force = np.tile(faults.point(16, 4), count)
    unit, zero = sp.identity(len(force)), 0 * force
    model = oracle.Model(
        sp.bmat([[None, unit], [-K, -D]]),
        np.r_[zero, force],
        np.r_[force, zero],
        [sp.block_diag([0 * unit, unit])],
        sp.block_diag([unit, mass]),
    )
    return lqo.second_order(mass, D, K, force, C=force, Mv=unit), model


@pytest.mark.parametrize(
    ("count", "damping", "method", "band", "kept", "more"),
    [
        (1, "stiffness", "quotient", None, 2, 10),
        (3, "stiffness", "bt", None, 6, 10),
        (1, "both", "second-order", None, 2, 10),
        (1, "stiffness", "modal", (0, 40), 2, 10),
        (1, "stiffness", "quotient", (0, 40), 2, 10),
        # With 10 more states, the truncation alone leaves a gap of 1.0e-3 here.
        (1, "damper", "bt", None, 1, 14),
        (2, "damper", "bt", (0, 40), 3, 10),
    ],
)
def test_free_rods(count, damping, method, band, kept, more):
    system, model = free_rods(count, damping)
    with pytest.raises(lqo.UnstableError, match="rigid-body.*--keep-unstable"):
        lqo.reduce(system, 6, band=band)
    result = lqo.reduce(system, kept + more, method=method, band=band, keep_unstable=True)
    assert result.kept_states == kept and result.error_established
    # The kept poles at 0 are exact, so the gap falls at least in proportion to the frequency.
    slow, slower = (descriptors.gap(model, result.rom, s * np.array([1, 2j])) for s in (1e-2, 1e-3))
    assert slow < 1e-2 and slower < 1e-3 and slower < 0.11 * slow
    assert descriptors.gap(model, result.rom, np.array([1j, 3j, 9j])) < 10 * result.relative_error
    assert (result.rom.mass is None) == (method in ("quotient", "bt"))
    X, small = (descriptors.states(one, [1e-3]) for one in (model, result.rom))
    q, _ = result.lift_parts(small[:-1, 0])
    assert q.sum() == pytest.approx(X[: len(X) // 2].sum(), rel=1e-3)


def test_a_free_rod_with_a_damping_ratio():
    K, mass = faults.line(16)
    force = faults.point(16, 4)
    system = lqo.second_order(mass, None, K, force, C=force, damping_ratio=0.02)
    rom = lqo.reduce(system, tol=1e-3, band=(0, 20), keep_unstable=True).rom
    squares, V = la.eigh(K.toarray(), mass.toarray())
    for omega in (1e-3, 2.0, 7.0):
        poles = squares * (squares > 1e-9) - omega**2 + 0.04j * omega * np.sqrt(np.abs(squares))
        exact = np.sum((force @ V) ** 2 / poles)
        assert lqo.transfer_function(rom, 1j * omega).item() == pytest.approx(exact, rel=0.02)


def test_a_stable_model_keeps_nothing():
    system = lqo.load("heat:30")
    result = lqo.reduce(system, 3, keep_unstable=True)
    assert result.kept_states == 0 and result.stable
    assert result.relative_error == pytest.approx(lqo.reduce(system, 3).relative_error)


def test_a_model_with_the_wrong_sign_is_refused():
    with pytest.raises(lqo.InputError, match="sign of A"):
        lqo.reduce(
            lqo.LQOSystem(np.diag([1.0, 2, 3]), np.ones(3), np.ones(3)), 2, keep_unstable=True
        )


@pytest.mark.parametrize("method", ["bt", "quotient"])
def test_kept_modes_stay_out_of_a_surrogate_that_fills_the_space(method):
    system, model = free_rods(2, "damper")
    result = lqo.reduce(system, 13, method=method, band=(0, 40), keep_unstable=True)
    A, B = (la.solve(model.E.toarray(), X) for X in (model.A.toarray(), model.B[:, None]))
    T, Q, k = la.schur(A, sort=lambda x, y: abs(complex(x, y)) > 1e-4)
    X, b, V = la.solve_sylvester(T[:k, :k], -T[k:, k:], -T[:k, k:]), Q.T @ B, Q[:, :k]
    rest = oracle.Model(T[:k, :k], b[:k] - X @ b[k:], model.C @ V, [V.T @ model.M[0] @ V])
    true = descriptors.band_error(rest, descriptors.stable_part(result.rom, 3), 0, 40, panels=400)
    assert result.surrogate_order <= k
    assert result.relative_error == pytest.approx(true, rel=0.02)
