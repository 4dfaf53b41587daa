"""The last audit finds a wrong change to the model, and the change is undone."""

import numpy as np
import pytest
import scipy.sparse as sp

import lqo_petsc as lqo
from lqo_petsc.measures import last_audit
from lqo_petsc.methods.registry import METHODS
from lqo_petsc.restate import kept, penalties
from lqo_petsc.restate.chain import Chain
from tests import chains, oracle
from tests.chains import assert_established, at, springs

N = 24
K = springs(N) + 3 * np.diag(at(N, 12))
MASS = np.diag(1 - 0.8 * at(N, 12))
FORCE, SENSOR = at(N, 5), at(N, 20)
OMEGA = np.linspace(0, 1, 3000)


@pytest.fixture
def wrong_rule(monkeypatch):
    """The support under node 12, which is only three times as stiff, passes for a penalty."""
    monkeypatch.setattr(penalties, "GAP", 4.0)
    monkeypatch.setattr(penalties, "TRANSIENT", 1.0)


@pytest.fixture(params=["small", "large"])
def size(request, monkeypatch):
    """A large model cannot afford a factorization at every probe."""
    if request.param == "large":
        monkeypatch.setattr(last_audit, "SMALL", 0)
        monkeypatch.setattr(last_audit, "CHANGED_ENTRIES", 0)


def heat(**options):
    return lqo.LQOSystem(sp.csr_matrix(-K), FORCE, SENSOR, E=MASS, **options)


def structure(**damping):
    return lqo.second_order(MASS, None, K, FORCE, C=SENSOR, **damping)


def heat_error(rom):
    return oracle.error(oracle.Model(-K, FORCE, SENSOR, None, MASS), rom)


def test_without_undoing_the_error_is_not_established(wrong_rule, size, monkeypatch):
    monkeypatch.setattr(Chain, "changes", lambda self, exact: [])
    result = lqo.reduce(heat(), 8, restarts=0)
    assert "held by a penalty" in result.notes[0] and "as you gave them" in result.notes[-1]
    assert not result.error_established and result.relative_error >= heat_error(result.rom) > 5e-6
    assert not lqo.reduce(heat(), tol=1e-6).converged


@pytest.mark.parametrize("method", [name for name in METHODS if name != "second-order"])
def test_every_method_is_repeated_on_the_model_as_given(method, wrong_rule):
    options = {"max_iterations": 5} if method.endswith("cg") else {}
    result = lqo.reduce(heat(), 14, method=method, **options)
    assert result.relative_error == pytest.approx(heat_error(result.rom), rel=0.02, abs=1e-10)
    assert result.error_established


@pytest.mark.parametrize("solver", [None, chains.direct_solver])
def test_the_change_is_undone(solver, wrong_rule, size):
    result = lqo.reduce(heat(solver=solver), 8, restarts=0)
    assert_established(result, heat_error(result.rom), 1e-4)
    assert result.notes == []


@pytest.mark.parametrize(
    ("damping", "terms"),
    [
        ({"rayleigh": (0.03, 0.0)}, [K, 0.03 * MASS, MASS]),
        ({"loss_factor": 0.1}, [K * (1 + 0.1j), 0 * K, MASS]),
    ],
)
def test_in_a_band(damping, terms, wrong_rule, size):
    result = lqo.reduce(structure(**damping), 20, band=(0.05, 1), restarts=0)
    omega = np.linspace(0.05, 1, 3000)
    true = chains.error(chains.response(terms, FORCE, SENSOR, omega), result.rom, omega)
    assert_established(result, true, 0.05)
    assert not any("penalty" in note for note in result.notes)


def test_in_discrete_time(wrong_rule, size):
    A, E = MASS - K / 2, MASS + K / 2
    rom = lqo.reduce(lqo.LQOSystem(A, FORCE, SENSOR, E=E, dt=1.0), tol=1e-7).rom
    for z in np.exp([0, 0.05j, 0.3j]):
        exact = SENSOR @ np.linalg.solve(z * E - A, FORCE)
        assert lqo.transfer_function(rom, z).item() == pytest.approx(exact, abs=1e-7)


def test_the_other_measures(wrong_rule, size):
    rom, model = lqo.reduce(heat(), 8, method="bt").rom, oracle.Model(-K, FORCE, SENSOR, None, MASS)
    assert lqo.h2_error(heat(), rom) == pytest.approx(heat_error(rom), rel=2e-3)
    assert lqo.h2_norm(heat()) == pytest.approx(oracle.norm(model), rel=1e-7)
    exact = chains.response([K, 0.03 * MASS, MASS], FORCE, SENSOR, OMEGA)
    rms = np.sqrt(np.convolve(np.diff(OMEGA), [1, 1]) @ np.abs(exact) ** 2 / (2 * np.pi))
    found = lqo.random_response(structure(rayleigh=(0.03, 0)), band=(0, 1))
    assert found.linear_rms.item() == pytest.approx(rms, rel=1e-5)


def test_a_kept_surrogate_stays_repaired(wrong_rule):
    with lqo.Surrogate(heat()) as surrogate:
        lqo.reduce(surrogate, 8, restarts=0)
        assert lqo.reduce(surrogate, 3).notes == []


@pytest.mark.parametrize("band", [None, (0, 1)])
def test_a_wrong_term_in_the_input_is_found(band, monkeypatch):
    """Only the final model has the fault, which no surrogate shares."""
    E, joined = np.diag(1 - at(N, 5)), kept.Split.joined
    stiffness = K + 1e20 * np.diag(at(N, 0))

    def spoilt(self, rom):
        whole = joined(self, rom)
        return kept.changed(whole, D=1.5 * whole.D) if rom.order == 3 else whole

    monkeypatch.setattr(kept.Split, "joined", spoilt)
    monkeypatch.setattr(Chain, "changes", lambda self, exact: [])
    system = lqo.LQOSystem(-stiffness, 1e20 * at(N, 0), at(N, 0) + at(N, 9), E=E)
    assert lqo.reduce(system, 3, band=band).relative_error > 0.3


def test_a_slow_pole_that_passes_for_zero_gets_no_established_error():
    links = np.r_[1, np.full(29, 1e13), 30, np.full(29, 1e13)]
    stretch = np.eye(60) - np.eye(60, k=-1)
    system = lqo.LQOSystem(-stretch.T @ np.diag(links) @ stretch, at(60, -1), at(60, -1))
    result = lqo.reduce(system, 4, keep_unstable=True)
    gain = lqo.transfer_function(result.rom, 1e-6j).item()
    assert not result.error_established or gain == pytest.approx(1 + 1 / 30, rel=0.02)


@pytest.mark.parametrize("method", ["quotient", "bt", "krylov"])
def test_in_a_band_a_prescribed_value_counts_in_the_output(method):
    stiffness = 1600 * springs(40, (True, True)) + 1e20 * np.diag(at(40, 0))
    B, C, omega = 1e20 * at(40, 0), at(40, 0) + at(40, 20), np.linspace(0, 100, 2000)
    system = lqo.LQOSystem(-stiffness, B, C)
    result = lqo.reduce(system, 2, band=(0, 100), method=method)
    true = chains.error(chains.response([stiffness, np.eye(40)], B, C, omega), result.rom, omega)
    assert_established(result, true, 0.1 if method != "krylov" else 1)
    assert lqo.h2_error(system, result.rom, band=(0, 100)) == pytest.approx(true, rel=2e-3)
    assert method != "bt" or result.bt_error == pytest.approx(true, rel=0.02)


def test_in_discrete_time_a_spectrum_weighs_the_whole_output():
    E, A = np.diag(1 - at(N, 5)), np.diag(1 - at(N, 5)) - 0.3 * K
    B, C, M = FORCE, at(N, 5) + SENSOR, np.diag(at(N, 5) + at(N, 7))
    result = lqo.reduce(lqo.LQOSystem(A, B, C, M, E, dt=0.1), 2, spectrum=[(0.1, 1), (4, 40)])
    hz, rom = np.linspace(0.1, 4, 4000), result.rom
    z, roots = np.exp(0.2j * np.pi * hz), np.sqrt(10 * hz * np.convolve(np.diff(hz), [0.5, 0.5]))
    X = np.linalg.solve(z[:, None, None] * E - A, np.tile(B[:, None], (len(z), 1, 1)))[..., 0]
    small = np.linalg.inv(z[:, None, None] * np.eye(2) - rom.A) @ rom.B[:, 0]
    Z = np.hstack([X, small, np.ones((len(z), 1))]) * roots[:, None]
    full, small = np.vsplit(np.linalg.qr(np.vstack([Z.real, Z.imag]), mode="r").T, [N])
    form = np.block([[rom.M[0], rom.N[0]], [rom.N[0].T, rom.R[0]]])
    exact = np.r_[C @ full, (full.T @ M @ full).ravel()]
    found = np.r_[np.r_[rom.C[0], rom.D[0]] @ small, (small.T @ form @ small).ravel()]
    assert_established(result, np.linalg.norm(exact - found) / np.linalg.norm(exact), 0.3)


def test_an_error_near_one_gets_a_note():
    system = structure(rayleigh=(0.01, 0))
    assert "of little use" in lqo.reduce(system, 2).notes[0]
    assert lqo.reduce(system, 20, restarts=0).notes == []
