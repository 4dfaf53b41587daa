"""A boundary value that a penalty prescribes, against the model with that value imposed exactly."""

import numpy as np
import pytest
import scipy.linalg as la
import scipy.sparse as sp

import lqo_petsc as lqo

N = 8
K = 10 * (2 * np.eye(N) - np.eye(N, k=1) - np.eye(N, k=-1))
CONSISTENT = (4 * np.eye(N) + np.eye(N, k=1) + np.eye(N, k=-1)) / 6
HAS_MASS = np.arange(N) != 4
MASSES = {
    "lumped": np.eye(N),
    "consistent": CONSISTENT,
    "massless nodes": CONSISTENT * np.outer(HAS_MASS, HAS_MASS),
    "massless boundary": np.diag(1.0 * (np.arange(N) > 0)),
}
TIMES = np.linspace(0, 1, 6)


def penalized(penalty):
    """The stiffness and B."""
    B = penalty * np.eye(N)[:, :1]
    return sp.csr_matrix(K + np.diag(B[:, 0])), B


def imposed(mass, degree, frequency, t):
    """The unknowns at the times t for x₀ = cos(frequency·t), from rest, by the free nodes' modes.

    Each mode obeys μ z⁽ᵈ⁾ + z = −a u⁽ᵈ⁾ − b u, with the degree d. So z + a u/μ starts from rest.
    """
    masses, shapes = la.eigh(mass[1:, 1:], K[1:, 1:])
    u, modes = np.cos(frequency * t), []
    for mu, a, b in zip(masses, mass[0, 1:] @ shapes, K[0, 1:] @ shapes, strict=True):
        if mu < 1e-12:
            modes.append(-b * u)
            continue
        gain = (a / mu - b) / (1 + mu * (1j * frequency) ** degree)
        free = np.exp(-t / mu) if degree == 1 else np.cos(t / np.sqrt(mu))
        modes.append((gain * (np.exp(1j * frequency * t) - free)).real - a / mu * u)
    return np.column_stack([u, (shapes @ modes).T])


@pytest.mark.parametrize("penalty", [1e20, 1e9, 1e13, 1e40])
@pytest.mark.parametrize("mass", MASSES)
def test_a_prescribed_temperature(caplog, mass, penalty):
    stiffness, B = penalized(penalty)
    system = lqo.LQOSystem(-stiffness, B, np.eye(N), E=sp.csr_matrix(MASSES[mass]))
    y = lqo.simulate(system, lambda t: np.cos(2 * t), TIMES)
    assert y[1:] == pytest.approx(imposed(MASSES[mass], 1, 2, TIMES[1:]), abs=3e-6)
    assert not caplog.records


@pytest.mark.slow
@pytest.mark.parametrize("mass", ["consistent", "lumped"])
def test_a_prescribed_displacement(mass):
    system = lqo.second_order(MASSES[mass], None, *penalized(1e20), C=np.eye(N), rayleigh=(0, 0))
    y = lqo.simulate(system, "step", TIMES, rtol=1e-5)
    assert y[1:] == pytest.approx(imposed(MASSES[mass], 2, 0, TIMES[1:]), abs=1e-5)


@pytest.mark.serial
def test_later_jumps():
    stiffness, B = penalized(1e20)
    system = lqo.LQOSystem(-stiffness, B, np.eye(N), E=sp.csr_matrix(CONSISTENT))
    y = lqo.simulate(system, "pulse:delay=0.1,width=0.4", TIMES)[3:]
    on, off = (imposed(CONSISTENT, 1, 0, TIMES[3:] - start) for start in (0.1, 0.5))
    assert y == pytest.approx(on - off, abs=1e-6)


@pytest.mark.serial
def test_a_fast_mode_that_the_samples_resolve_is_followed():
    rates, times = np.array([1, 3e11]), np.array([0, 1e-11, 1])
    y = lqo.simulate(lqo.LQOSystem(-np.diag(rates), rates, np.eye(2)), "step", times, rtol=1e-5)
    assert y == pytest.approx(-np.expm1(-np.outer(times, rates)), abs=1e-5)
