import numpy as np
import pytest
import scipy.linalg as la

import lqo_petsc as lqo
from tests import oracle, public_models
from tests.oracle import whole

MODEL = oracle.random_model("convective", 40, 7, inputs=2, mass=True)


def assert_same_span(V, W):
    assert la.subspace_angles(V, W).max() < 1e-6


@pytest.mark.parametrize("shifts", [[np.inf], [2.0], [1, 4, 9], [1 + 3j, 1 - 3j, 5]])
def test_krylov_spaces(shifts):
    (A, B, _, _), blocks = MODEL.standard(), []
    for shift in (shifts * 3)[:3]:
        last = blocks[-1] if blocks and len(shifts) == 1 else B
        if shift == np.inf:
            blocks.append(A @ last if blocks else B)
        else:
            blocks.append(la.solve(shift * np.eye(40) - A, last))
    result = lqo.reduce(MODEL.system(), 6, method="krylov", shifts=shifts)
    assert_same_span(whole(result.basis), np.hstack(blocks))


def test_an_unstable_result_is_marked(shared):
    result = lqo.reduce(public_models.system(shared, "build"), 6, method="krylov")
    assert (result.stable, result.converged, result.stop_reason) == (False, False, "unstable")
    assert result.relative_error == np.inf


def test_pod_of_the_impulse_response_spans_the_gramians_eigenvectors():
    (A, B, _, _), E = MODEL.standard(), MODEL.E.toarray()
    P = la.solve_continuous_lyapunov(A, -B @ B.T)
    result = lqo.reduce(MODEL.system(), 4, method="pod")
    assert_same_span(whole(result.basis), la.eigh(E @ P @ E, E)[1][:, -4:])


def test_pod_of_snapshots():
    model, times = oracle.random_model("convective", 20, 7), np.linspace(0, 2, 30)
    A, B, _, _ = model.standard()
    states = np.hstack([la.solve(A, la.expm(A * t) @ B - B) for t in times])
    result = lqo.reduce(model.system(), 3, method="pod", input=lambda t: 1.0, times=times)
    assert la.subspace_angles(whole(result.basis), la.svd(states)[0][:, :3]).max() < 1e-3


def test_srcg_keeps_structure():
    result = lqo.reduce(lqo.load("heat2d:25"), 5, method="srcg", max_iterations=50)
    rom, V = result.rom, whole(result.basis)
    assert np.allclose(V.T @ V, np.eye(5)) and np.allclose(rom.A, rom.A.T)
    assert la.eigvalsh(rom.A).max() < 0 < la.eigvalsh(rom.M[0]).min()


@pytest.mark.parametrize("method", ["srcg", "prcg"])
def test_all_sylvester_solvers_take_the_same_steps(method):
    with lqo.Surrogate(MODEL.system()) as kept:
        start = lqo.reduce(kept, 4, method="krylov")
        runs = {
            (name, cap): lqo.reduce(
                kept, 4, method=method, start=start, sylvester=name, subspace=40, max_iterations=cap
            )
            for name, cap in (("surrogate", 4), ("series", 4), ("series", 12), ("exact", 4))
        }
    exact = [step.cost for step in runs["exact", 4].history]
    assert exact[0] == pytest.approx(start.relative_error**2, rel=1e-5)
    for name in ("surrogate", "series"):
        assert [step.cost for step in runs[name, 4].history] == pytest.approx(exact, rel=0.01)
    solves = {key: run.phases["solve"]["calls"] for key, run in runs.items()}
    assert solves["series", 4] == solves["series", 12]
    assert runs["exact", 4].factorizations > 8


def test_a_short_series_is_said_to_be_short():
    result = lqo.reduce(MODEL.system(), 4, method="srcg", alpha=3.0, terms=2, max_iterations=20)
    assert (result.converged, result.stop_reason) == (False, "series")
    assert result.relative_error == pytest.approx(oracle.error(MODEL, result.rom), rel=0.01)


def test_the_papers_line_search_in_the_whole_space():
    system = lqo.load("synthetic:12")
    start = lqo.reduce(system, 3, method="krylov", shifts=[np.inf])
    settings = {"omega": 0.8, "gamma": 1.0, "c1": 0.25, "c2": 0.95, "epsilon": 1e-3}
    result = lqo.reduce(
        system, 3, method="srcg", start=start, subspace=12, line_search="backtracking", **settings
    )
    assert result.converged and result.history[-1].gradient <= 1e-3
    assert result.relative_error < 0.5 * start.relative_error


@pytest.mark.parametrize("flaw", ["zero", "repeated"])
def test_a_flawed_start_is_repaired(flaw):
    V = np.random.default_rng(0).standard_normal((40, 3))
    V[:, 2] = 0 if flaw == "zero" else V[:, 0]
    result = lqo.reduce(MODEL.system(), 3, method="srcg", start=V, max_iterations=5)
    assert result.order == 3 and result.stable
    assert any("only 2 independent" in note for note in result.notes)


def test_an_unstable_start_is_refused():
    system = lqo.LQOSystem([[-1.0, 10], [0, -1]], [1.0, 1], [1.0, 1])
    with pytest.raises(lqo.InputError, match="unstable"):
        lqo.reduce(system, 1, method="srcg", start=np.ones(2))
