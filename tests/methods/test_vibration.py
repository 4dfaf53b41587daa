"""Reductions in a band, against plain dense solves and the published figures."""

import json
import runpy

import numpy as np
import pytest
import scipy.linalg as la
from mpi4py import MPI

import lqo_petsc as lqo
from tests.structures import FirstOrder, Structure, Truth, beam, catalogue, chain, unit

CASES = catalogue()
EVERYWHERE = ("ratio", "singular E")
RAYLEIGH = {"rayleigh": (4, 1e-6)}
PLATES = {
    "low": (1, "velocity", RAYLEIGH, {"band": "0,3000Hz"}),
    "high": (1, "displacement", RAYLEIGH, {"band": "1000,3000Hz"}),
    "two_forces": (2, "energy", RAYLEIGH, {"band": "0,3000Hz"}),
    "hysteretic": (1, "velocity", {"loss_factor": 0.02}, {"band": "10,3000Hz"}),
    "random": (
        1,
        "velocity",
        {"damping_ratio": 0.02},
        {"spectrum": [(20, 0.01), (80, 0.04), (350, 0.04), (2000, 0.007)]},
    ),
}


def whole(vec):
    return np.concatenate(MPI.COMM_WORLD.allgather(vec.array_r.copy()))


@pytest.mark.parametrize(
    "name", [pytest.param(k, marks=[] if k in EVERYWHERE else pytest.mark.serial) for k in CASES]
)
def test_the_error_and_the_response_are_true(name):
    model, weighting, order = CASES[name]
    with lqo.Surrogate(model.system(), **weighting) as surrogate:
        result, response = lqo.reduce(surrogate, order), lqo.random_response(surrogate)
        truth = Truth(model, result.rom, **weighting)
        assert lqo.h2_norm(surrogate) == pytest.approx(truth.norm, rel=1e-5)
    assert result.stable and result.error_established and result.order == order
    assert result.relative_error == pytest.approx(truth.error, rel=1e-3)
    assert result.relative_error <= result.bt_error
    assert response.mean == pytest.approx(truth.mean, rel=1e-5)
    assert response.linear_rms == pytest.approx(truth.linear_rms, rel=1e-5)
    parts = [whole(x) for x in (response.rms, response.velocity_rms) if x is not None]
    assert np.concatenate(parts) == pytest.approx(truth.rms, rel=1e-4)


@pytest.mark.parametrize(
    "name",
    [
        pytest.param(k, marks=pytest.mark.slow if k == "high" else pytest.mark.serial)
        for k in PLATES
    ],
)
def test_the_published_plates(shared, name):
    inputs, output, damping, weighting = PLATES[name]
    mass, K, B = runpy.run_path(str(shared / "models/solid.py"))["solid"](24, 14, 1)
    reference = json.loads((shared / "models/vibration.json").read_text())[name]
    system = lqo.second_order(mass, None, K, B[:, :inputs], M=output, **damping)
    with lqo.Surrogate(system, **weighting) as surrogate:
        assert lqo.random_response(surrogate).mean == pytest.approx(reference["mean"], rel=1e-5)
        for order, row in reference["orders"].items():
            result = lqo.reduce(surrogate, int(order))
            assert result.stable and result.error_established
            rivals = [error for method, error in row.items() if method != "best"]
            assert result.relative_error <= min(1.05 * row["best"], *rivals)
        order, row = list(reference["orders"].items())[-1]
        modal, kept = (
            lqo.reduce(surrogate, int(order), method=m) for m in ("modal", "second-order")
        )
    assert modal.relative_error == pytest.approx(row["lowest_modes"], rel=1e-3)
    assert kept.relative_error <= row["dominant_modes"]


@pytest.mark.parametrize("method", ["modal", "second-order"])
@pytest.mark.parametrize("name", ["dampers", pytest.param("free", marks=pytest.mark.serial)])
def test_the_second_order_is_kept(folder, name, method):
    model, weighting, order = CASES[name]
    result = lqo.reduce(model.system(), order, method=method, **weighting)
    assert result.relative_error == pytest.approx(Truth(model, result.rom, **weighting).error, 1e-3)
    result.rom.save(folder / "rom.mat")
    rom = lqo.ReducedModel.load(folder / "rom.mat")
    assert rom.info["band"] == list(weighting["band"])
    for matrix in (rom.mass, rom.damping, rom.stiffness):
        assert matrix.shape == (order // 2,) * 2 and np.array_equal(matrix, matrix.T)
        assert la.eigvalsh(matrix)[0] > 0
    if method == "modal":
        lowest = la.eigvalsh(model.K, model.mass)[: order // 2]
        assert la.eigvalsh(rom.stiffness, rom.mass) == pytest.approx(lowest, rel=1e-6, abs=0.01)
    state = np.arange(1.0, order + 1)
    (q, v), x = map(whole, result.lift_parts(state)), whole(result.lift(state))
    assert np.array_equal(q, x[0::2]) and np.array_equal(v, x[1::2])
    assert v @ model.mass @ v == pytest.approx(np.sum(state[order // 2 :] ** 2))


@pytest.mark.parametrize("method", ["modal", "second-order"])
def test_two_masses_over_all_frequencies(method):
    """On three ranks, one has no rows."""
    model = Structure(*chain([1.0, 2.0], [3.0, 4.0]), unit(2, 1), {"rayleigh": (0.1, 0.01)})
    result = lqo.reduce(model.system(), 4, method=method)
    omega = np.sqrt(la.eigvalsh(model.K, model.mass))
    assert result.relative_error < 1e-10
    assert result.rom.natural_frequencies == pytest.approx(omega)
    assert result.rom.damping_ratios == pytest.approx((0.1 / omega + 0.01 * omega) / 2)
    exact = lqo.reduce(model.system(), 4, band=(0.5, 3))
    assert exact.relative_error < 1e-9
    lifted = lqo.random_response(exact, band=(0.5, 3))
    assert whole(lifted.rms) == pytest.approx(Truth(model, band=(0.5, 3)).rms[:2], rel=1e-5)


@pytest.mark.serial
def test_modal_truncation_of_a_first_order_model():
    model, weighting, _ = CASES["singular E"]
    poles = np.linalg.eigvals(lqo.reduce(model.system(), 8, method="modal", **weighting).rom.A)
    assert np.sort(abs(poles)) == pytest.approx(np.sort(abs(model.poles()))[:8])


@pytest.mark.serial
def test_a_tolerance_and_a_method_of_all_frequencies():
    model, weighting, _ = CASES["rayleigh"]
    with lqo.Surrogate(model.system(), **weighting) as surrogate:
        met, other = lqo.reduce(surrogate, tol=1e-3), lqo.reduce(surrogate, 8, method="pod")
        assert lqo.reduce(surrogate, met.order - 1).relative_error > 1e-3
        with pytest.raises(lqo.InputError, match="another band"):
            lqo.reduce(surrogate, 4, band=(0, 5))
    assert Truth(model, met.rom, **weighting).error <= 1e-3
    assert other.relative_error == pytest.approx(Truth(model, other.rom, **weighting).error, 1e-3)


@pytest.mark.serial
def test_a_weakly_driven_mode_with_a_sensitive_output_is_found():
    n = 2000
    squares, force, sensor = np.linspace(1, 300, n) ** 2, np.ones(n), np.ones(n)
    force[60], sensor[60] = 1e-7, 1e8
    system = lqo.second_order(np.eye(n), None, np.diag(squares), force, C=sensor, loss_factor=0.01)
    omega = np.linspace(0, 10.5, 20_001)
    gain = sum(
        c / (k * (1 + 0.01j) - omega**2) for c, k in zip(force * sensor, squares, strict=True)
    )
    norm = np.sqrt(np.sum(abs(gain[1:]) ** 2 + abs(gain[:-1]) ** 2) * omega[1] / 2 / np.pi)
    with lqo.Surrogate(system, band=(0, 10.5)) as surrogate:
        found = surrogate.internal.target.size
        assert found == pytest.approx(norm, rel=max(surrogate.uncertainty, 1e-4))


@pytest.mark.parametrize(
    ("free", "damping", "keywords", "words"),
    [
        (False, {"rayleigh": (0, 0)}, {"band": "0,100Hz"}, "undamped mode at (8.355|52.36)"),
        (True, {"damping_ratio": 0.01}, {"band": "0,100Hz"}, "start the band above 0"),
        (False, {"loss_factor": 0.01}, {}, "loss factor 0.01.*give a band"),
        (False, {"loss_factor": 0.01}, {"band": (0, 99), "method": "tsia"}, "all frequencies"),
        (False, {"loss_factor": 0.01, "rayleigh": (1, 0)}, {}, "one kind of damping"),
        (False, {"matrix": np.eye(20), "damping_ratio": 0.01}, {}, "one kind of damping"),
        (False, {"damping_ratio": 2}, {}, "0.02 for 2%"),
        (False, {"rayleigh": (-1, 0)}, {}, "not negative"),
        (False, {}, {}, "no damping"),
    ],
)
def test_refusals(free, damping, keywords, words):
    mass, K = beam(10, free=free)
    with pytest.raises(lqo.InputError, match=words):
        lqo.reduce(Structure(mass, K, unit(len(K), -2), damping).system(), 4, **keywords)


def test_damping_that_is_no_matrix_is_never_taken_for_none(folder):
    system = CASES["loss"][0].system()
    calls = (
        lambda: lqo.simulate(system, "step", [0, 1e-3]),
        lambda: lqo.transfer_function(system, 1j),
        lambda: lqo.save_petsc(system, folder / "model.petsc"),
        lambda: lqo.LaguerreFactors(system),
    )
    for call in calls:
        with pytest.raises(lqo.InputError, match="loss factor"):
            call()


@pytest.mark.parametrize("method", ["modal", "second-order"])
@pytest.mark.parametrize("free", [False, True])
def test_an_odd_order_has_a_note_that_counts_the_kept_states(free, method):
    mass, K = beam(6, free=free)
    model = Structure(mass, K, unit(len(K), 2), {"rayleigh": (0, 1e-5)}, {"C": unit(len(K), 4).T})
    result = lqo.reduce(model.system(), 7, method=method, keep_unstable=free)
    assert (result.order, result.kept_states) == (6, 4 * free)
    assert "the order is 6, not 7: a mode has two states" in result.notes


@pytest.mark.serial
def test_the_note_of_a_first_order_model_counts_the_kept_states():
    A = la.block_diag(0.5, *([[-0.1, w], [-w, -0.1]] for w in (1, 2, 3)))
    system = lqo.LQOSystem(A, np.ones(7), np.ones(7))
    result = lqo.reduce(system, 4, method="modal", keep_unstable=True)
    assert "the order is 3, not 4: a mode has two states" in result.notes


@pytest.mark.serial
@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("rate", [1e-40, 1e40])
def test_the_band_search_in_any_unit_of_time(rate):
    A, sides = -np.diag(np.geomspace(0.1, 1e4, 8)), (np.ones((1, 8)), np.zeros((1, 8, 8)))
    model, scaled = (FirstOrder(k * A, -k * A @ np.ones((8, 1)), *sides) for k in (1, rate))
    result = lqo.reduce(scaled.system(), 3, band=(0.1 * rate, 3 * rate))
    rom = lqo.ReducedModel(result.rom.A / rate, result.rom.B / rate, result.rom.C)
    assert result.relative_error == pytest.approx(Truth(model, rom, band=(0.1, 3)).error, rel=1e-3)
    plain = lqo.reduce(model.system(), 3, band=(0.1, 3))
    assert result.relative_error == pytest.approx(plain.relative_error, rel=0.01)


@pytest.mark.serial
@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_a_pole_that_runs_off_in_a_circuit(shared):
    system = lqo.load(shared / "models/MNA_5.mat", names={"C": "B"})
    result = lqo.reduce(system, 10, band=(0.01, 1))
    assert result.error_established and result.relative_error <= result.bt_error
    assert np.abs(la.eigvals(result.rom.A)).max() < 1e9
