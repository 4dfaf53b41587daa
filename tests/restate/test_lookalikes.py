"""Models with an unknown that looks like a penalty, and penalties that do more than hold."""

import numpy as np
import pytest
import scipy.linalg as la
import scipy.sparse as sp

import lqo_petsc as lqo
from tests import chains, oracle
from tests.chains import assert_established, at, springs

pytestmark = pytest.mark.usefixtures("no_undoing")


def removed(result):
    return any("held by a penalty" in note for note in result.notes)


@pytest.mark.parametrize("light", [1e-11, 1e-14])
def test_a_dummy_mass_in_first_order_form_stays(light):
    K, tip, omega = 1e4 * springs(20), at(20, -1), np.geomspace(1e-2, 3e3, 4000)
    mass = np.diag(np.where(np.arange(20) == 7, light, 1.0))
    damping = 2 * mass + 1e-4 * K
    result = lqo.reduce(chains.in_first_order(mass, damping, K, tip, tip), 10, restarts=0)
    exact = chains.response([K, damping, mass], tip, tip, omega)
    assert_established(result, chains.error(exact, result.rom, omega), 0.15)
    assert not removed(result)


@pytest.mark.parametrize("penalty", [1e7, 1e11])
@pytest.mark.parametrize("form", ["first order", "second order"])
def test_two_tied_nodes_move_as_one(form, penalty):
    link, tip, unit = at(24, 9) - at(24, 10), at(24, -1), np.eye(24)
    K = springs(24) + penalty * np.outer(link, link)
    if form == "first order":
        system = chains.in_first_order(unit, 0.05 * unit, K, tip, tip)
    else:
        system = lqo.second_order(unit, 0.05 * unit, K, tip, C=tip)
    result = lqo.reduce(system, 10, restarts=0)
    masses = np.diag(1 + at(23, 9))
    omega = np.r_[np.linspace(0, 3, 2000), np.geomspace(3.01, 1e3, 200)]
    exact = chains.response([springs(23), 0.05 * masses, masses], at(23, -1), at(23, -1), omega)
    assert_established(result, chains.error(exact, result.rom, omega), 0.15)


@pytest.mark.parametrize("unit", [1e-6, 1.0, 1e4, 1e9])
def test_a_feedthrough_that_is_written_as_an_equation_keeps_its_input(unit):
    K, E = la.block_diag(3600 * springs(60, (True, True)), 1.0), np.diag(1 - at(61, 60))
    B, C = unit * 60 * at(61, 20) + at(61, 60), at(61, 30) / unit + at(61, 60) / 2
    result = lqo.reduce(lqo.LQOSystem(-K, B, C, E=E), 3, band=(0, 300))
    omega = np.linspace(0, 300, 1500)
    true = chains.error(chains.response([K, E], B, C, omega), result.rom, omega)
    assert_established(result, true, 1e-2)


@pytest.mark.parametrize("penalty", [1e14, 1e20, 1e30])
def test_a_reaction_takes_the_load_on_its_own_node(penalty):
    K = springs(10) + penalty * np.diag(at(10, 0))
    system = lqo.second_order(
        np.eye(10), None, K, np.ones(10), C=penalty * at(10, 0), rayleigh=(0.05, 0)
    )
    rom = lqo.reduce(system, 6, steady_state=True, restarts=0).rom
    assert lqo.transfer_function(rom, 0.0).item() == pytest.approx(10, rel=1e-8)
    assert rom.D.item() == pytest.approx(1)


def test_a_stiff_support_that_resonates_in_the_band_stays():
    K = springs(31, (True, True)) + 1e8 * np.diag(at(31, 30))
    system = lqo.second_order(np.eye(31), None, K, at(31, 29), C=at(31, 30), rayleigh=(0.05, 2e-6))
    result, omega = lqo.reduce(system, 2, band=(5e3, 2e4)), np.linspace(5e3, 2e4, 3000)
    terms = [K, 0.05 * np.eye(31) + 2e-6 * K, np.eye(31)]
    exact = chains.response(terms, at(31, 29), at(31, 30), omega)
    assert_established(result, chains.error(exact, result.rom, omega), 0.2)
    assert removed(lqo.reduce(system, 3, band=(0, 1), restarts=0))


def test_a_pole_inside_the_unit_circle_is_no_penalty():
    A = la.block_diag(0.9 * np.eye(30, k=-1) + 1e-9 * np.eye(30), -0.8)
    A[30, 3] = 1e-7
    B, C = at(31, 0), at(31, 5) + 1e7 * at(31, 30)
    result = lqo.reduce(lqo.LQOSystem(A, B, C, dt=0.1), 8)
    for z in (1.0, -1.0, 1j):
        exact = C @ np.linalg.solve(z * np.eye(31) - A, B)
        assert lqo.transfer_function(result.rom, z).item() == pytest.approx(exact, rel=1e-6)


def test_a_penalty_under_the_trapezoidal_rule_is_removed():
    """Its pole is −1 to rounding, so the model as a whole is not asymptotically stable."""
    K, unit = springs(21, (False, False)) + 1e30 * np.diag(at(21, 0)), np.eye(21)
    given = lqo.LQOSystem(unit - K / 4, at(21, 8), at(21, 15), E=unit + K / 4, dt=0.5)
    result = lqo.reduce(given, 4, restarts=0)
    # The image of the trapezoidal rule is the continuous model itself, in another unit of time.
    meant = oracle.Model(-springs(20) / 4, at(20, 7) / np.sqrt(2), at(20, 14), None)
    inverse = la.inv(result.rom.A + np.eye(4))
    A, B = inverse @ (result.rom.A - np.eye(4)), np.sqrt(2) * inverse @ result.rom.B
    assert_established(result, oracle.error(meant, lqo.ReducedModel(A, B, result.rom.C)), 1e-2)
    assert removed(result)


@pytest.mark.parametrize("seed", range(3))
def test_a_penalty_is_found_in_any_units(seed):
    K, E = springs(16, (False, False)) + 1e24 * np.diag(at(16, 0)), np.diag(1 - at(16, 6))
    left, right = (np.diag(u) for u in 10 ** np.random.default_rng(seed).uniform(-9, 9, (2, 16)))
    given = lqo.LQOSystem(-left @ K @ right, left[9], right[4], E=left @ E @ right)
    result, omega = lqo.reduce(given, 3, band=(0, 2)), np.linspace(0, 2, 4000)
    exact = chains.response([K[1:, 1:], E[1:, 1:]], at(15, 8), at(15, 3), omega)
    assert_established(result, chains.error(exact, result.rom, omega), 0.05)
    assert removed(result)


@pytest.mark.parametrize("consistent", [False, True])
def test_a_prescribed_value_beside_a_massless_node(consistent):
    K = 1600 * springs(40, (True, True)) + 1e20 * np.diag(at(40, 0))
    E = np.eye(40) + consistent * (np.eye(40, k=1) + np.eye(40, k=-1)) / 4
    E[20] = E[:, 20] = 0
    result = lqo.reduce(lqo.LQOSystem(-K, 1e20 * at(40, 0), at(40, 10), E=E), tol=1e-6)
    omega = np.array([0, 10, 300.0])
    exact = chains.response([K, E], 1e20 * at(40, 0), at(40, 10), omega)
    assert np.allclose(lqo.transfer_function(result.rom, 1j * omega).ravel(), exact, atol=1e-5)


def test_a_users_solver_with_mixed_units_a_band_and_kept_modes():
    K, T = 1e4 * springs(120, (False, False)), np.diag(np.where(np.arange(120) % 2, 1e5, 1.0))

    def reduced(T, **solver):
        parts = [sp.csr_matrix(T @ X @ T) for X in (np.eye(120), K)]
        system = lqo.second_order(
            parts[0], None, parts[1], T[4], Mv=parts[0], rayleigh=(0, 0.01), **solver
        )
        return lqo.reduce(system, 6, band=(0.5, 8), keep_unstable=True, restarts=0)

    given, plain = reduced(T, solver=chains.direct_solver), reduced(np.eye(120))
    assert_established(given, plain.relative_error, 0.5)


@pytest.mark.parametrize("seed", [2, 6, 11])
def test_a_free_body_with_massless_nodes_in_mixed_units(seed):
    K, E = 400 * springs(40, (False, False)), np.diag(1.0 * (np.arange(40) % 4 != 2))
    U = np.diag(10.0 ** np.random.default_rng(seed).integers(-4, 5, 40))
    result = lqo.reduce(lqo.LQOSystem(-U @ K @ U, U[3], U[30], E=U @ E @ U), 9, keep_unstable=True)
    assert result.kept_states == 1 and result.error_established
    omega = np.array([0.01, 1, 5])
    exact = chains.response([K, E], at(40, 3), at(40, 30), omega)
    assert np.allclose(lqo.transfer_function(result.rom, 1j * omega).ravel(), exact, atol=1e-5)


@pytest.mark.parametrize("form", ["heat", "first order", "second order"])
def test_a_reaction_has_the_inertia_and_the_damping_force(form):
    K, mass = springs(12) + 1e22 * np.diag(at(12, 0)), np.abs(springs(12)) / 4 + np.eye(12) / 2
    damping, force, sensor = 0.1 * springs(12) + 0.2 * mass, at(12, 1), 1e22 * at(12, 0)
    system, terms = {
        "heat": lambda: (lqo.LQOSystem(-K, force, sensor, E=mass), [K, mass]),
        "first order": lambda: (chains.in_first_order(mass, damping, K, force, sensor), None),
        "second order": lambda: (lqo.second_order(mass, damping, K, force, C=sensor), None),
    }[form]()
    result, omega = lqo.reduce(system, tol=1e-7, method="bt"), np.array([0, 0.4, 1.5, 100])
    in_forces = np.diag(np.where(sensor, 1e-22, 1.0))  # the reaction itself is the first unknown
    terms = [X @ in_forces for X in terms or [K, damping, mass]]
    exact = chains.response(terms, force, at(12, 0), omega)
    assert np.allclose(lqo.transfer_function(result.rom, 1j * omega).ravel(), exact, atol=1e-6)
    assert removed(result) and result.error_established


def test_a_moderate_spring_that_shakes_a_damped_structure_stays():
    K, mass = springs(12) + 1e8 * np.diag(at(12, 0)), np.abs(springs(12)) / 4 + np.eye(12) / 2
    force, sensor, omega = 1e8 * at(12, 0), at(12, 7), np.linspace(0, 1, 3000)
    system = lqo.second_order(mass, None, K, force, C=sensor, rayleigh=(0.05, 0.02))
    result = lqo.reduce(system, 6, band=(0, 1), restarts=0)
    exact = chains.response([K, 0.05 * mass + 0.02 * K, mass], force, sensor, omega)
    assert_established(result, chains.error(exact, result.rom, omega), 0.5)
