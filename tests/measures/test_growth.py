"""A growing mode is reported in a band, and a refusal names the real cause."""

import re

import numpy as np
import pytest
import scipy.linalg as la
import scipy.sparse as sp

import lqo_petsc as lqo
from tests.chains import at, springs


def rotor(seal):
    """The stiffness of two bending planes, which a seal couples with opposite signs."""
    K = np.kron(np.eye(2), 1e6 * springs(10, (True, True)))
    K[4, 14], K[14, 4] = seal, -seal
    return K


@pytest.mark.parametrize("seal", [8e4, 1e3])
@pytest.mark.parametrize("damping", ["matrix", "ratio"])
def test_a_whirl_is_reported_with_its_frequency_and_rate(damping, seal, caplog):
    K, unit = rotor(seal), np.eye(20)
    D = 2e-5 * K + 4 * unit if damping == "matrix" else 0.02 * la.sqrtm(K).real
    given = (D, {}) if damping == "matrix" else (None, {"damping_ratio": 0.01})
    system = lqo.second_order(unit, given[0], K, at(20, 3), C=at(20, 3), **given[1])
    result = lqo.reduce(system, 8, band=(0, 500), restarts=0)
    pole = max(la.eigvals(np.block([[0 * K, unit], [-K, -D]])), key=np.real)
    found = re.search(r"grows at the rate ([\d.]+).* \(([\d.]+) rad/s", " ".join(result.notes))
    assert bool(found) == (pole.real > 0) == (seal > 1e4)
    if found:
        assert float(found[1]) == pytest.approx(pole.real, rel=1e-3)
        assert float(found[2]) == pytest.approx(abs(pole.imag), rel=1e-5)
        caplog.clear()
        lqo.h2_error(system, result.rom, band=(0, 500))
        assert ("grows" in caplog.text) == (system.team.rank == 0)


def test_a_growing_mode_in_discrete_time():
    A = np.diag([1.2, 0.5, 0.1]) + 0.01 * np.eye(3, k=1)
    result = lqo.reduce(lqo.LQOSystem(A, np.ones(3), np.ones(3), dt=0.1), 2, band=(0, 10))
    assert f"grows at the rate {np.log(1.2) / 0.1:.4g}" in result.notes[0]


def test_a_free_body_does_not_grow():
    K = 1e9 * springs(50, (False, False))
    system = lqo.second_order(np.eye(50), None, K, at(50, 3), M="velocity", loss_factor=0.02)
    assert lqo.reduce(system, 12, band=(1, 7000), restarts=0).notes == []


@pytest.mark.parametrize("seed", range(4))
def test_an_unstable_model_with_massless_nodes_has_no_rms_in_any_units(seed):
    mass = np.diag(1.0 * (np.arange(44) % 4 != 3))
    K = 44**2 * springs(44, (True, True)) - 16 * mass
    U = np.diag(10.0 ** np.random.default_rng(seed).integers(-3, 4, 44))
    system = lqo.LQOSystem(-U @ K @ U, U[:, [9, 20 + seed]], U[9], U @ U, U @ mass @ U)
    with pytest.raises(lqo.UnstableError, match="grows") as caught:
        lqo.random_response(system, band=(0, 200))
    poles = la.eigvals(-K, mass)
    assert caught.value.eigenvalue == pytest.approx(poles[np.isfinite(poles)].real.max(), rel=1e-6)


def square(side):
    line = sp.csr_matrix((side + 1) ** 2 * springs(side, (True, True)))
    return sp.kronsum(line, line), 8 * (side + 1) ** 2 * np.sin(np.pi / 2 / (side + 1)) ** 2


@pytest.mark.parametrize("side", [8, 40])
@pytest.mark.parametrize("cause", ["grows", "sign of A"])
def test_a_refusal_names_the_cause(cause, side):
    (K, slowest), ones = square(side), np.ones(side**2)
    A = (5 + slowest) * sp.identity(side**2) - K if cause == "grows" else K
    with pytest.raises(lqo.UnstableError) as caught:
        lqo.reduce(lqo.LQOSystem(A, ones, ones), 4)
    causes = ("grows", "sign of A", "is zero", "--band")
    assert [words for words in causes if words in str(caught.value)] == [cause]


def test_a_wrong_sign_is_named_in_a_band_and_in_a_structure():
    K, ones = square(6)[0], np.ones(36)
    assert "sign of A" in lqo.reduce(lqo.LQOSystem(K, ones, ones), 2, band=(0, 1)).notes[0]
    for damping, stiffness, name in ((K, -K, "stiffness"), (-1e-3 * K, K, "damping")):
        with pytest.raises(lqo.UnstableError, match=f"sign of the {name}"):
            lqo.reduce(lqo.second_order(np.eye(36), damping, stiffness, ones, C=ones), 4)
