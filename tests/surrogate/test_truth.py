"""The reported error, on models that are built to make it untrue."""

import numpy as np
import pytest
import scipy.linalg as la
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator, eigsh, splu

import lqo_petsc as lqo
from lqo_petsc.methods.registry import METHODS
from lqo_petsc.surrogate import galerkin, selection
from tests import faults, hostile, oracle, quadrature
from tests.faults import point
from tests.options import petsc_options
from tests.scipy_files import loadmat


def case(T, B, C, M, poles, order):
    model = quadrature.Banded([sp.csr_matrix(K) for K in T], B[:, None], C, M, poles)
    return hostile.Case("", model, model, order)


def assert_true_or_high(result, true):
    assert result.relative_error >= 0.98 * true
    assert result.relative_error <= 1.02 * true or not result.error_established or true < 1e-10


def assert_true(result, true):
    assert_true_or_high(result, true)
    assert result.error_established or true < 1e-6


@pytest.mark.serial
@pytest.mark.parametrize("seed", [3, 11, 19, 22])
def test_the_oracle_agrees_with_dense_scipy_on_mild_models(seed):
    random = np.random.default_rng(seed)
    K, E = hostile.chain(random.uniform(1, 3, 21)), hostile.consistent(random.uniform(1, 3, 21))
    if seed < 15:
        twin = hostile.structure(random, K, E)
        unit = sp.identity(20)
        A, E = sp.bmat([[None, unit], [-K, -twin.T[1]]]), sp.block_diag([unit, E])
        model = oracle.Model(A, np.r_[0 * twin.B, twin.B], twin.C, twin.M, E)
    else:
        twin = hostile.dressed(random, [K, E], hostile.real_poles(K, E))
        model = oracle.Model(-K, twin.B, twin.C, twin.M, E)
    rom = lqo.reduce(model.system(), 6, method="bt").rom
    assert quadrature.error(twin, rom) == pytest.approx(oracle.error(model, rom), rel=1e-5)


@pytest.mark.parametrize(
    "seed",
    [
        pytest.param(1, marks=pytest.mark.slow),
        6,
        8,
        11,
        *(pytest.param(s, marks=pytest.mark.serial) for s in (2, 3, 5, 7, 12, 13, 14, 16, 145)),
    ],
)
def test_hostile_models(seed):
    hard = hostile.case(seed)
    result = lqo.reduce(hard.system(), hard.order, restarts=0)
    assert_true(result, hard.true_error(result.rom))


@pytest.mark.serial
@pytest.mark.parametrize("band", [(0.0, 3.0), (0.9, 1.1)])
def test_the_oracle_in_a_band_agrees_with_a_closed_form(band):
    """1/(s + 1) − 1/(s + 2) has the squared modulus (1/(ω² + 1) − 1/(ω² + 4)) / 3."""
    unit = sp.identity(1)
    lag = case([unit, unit], np.ones(1), np.ones((1, 1)), [0 * unit], np.array([-1.0]), 1)
    first, second = (np.diff(np.arctan(np.divide(band, rate)))[0] / rate for rate in (1, 2))
    found = lag.true_error(lqo.ReducedModel(-2, B=1, C=1), band)
    assert found == pytest.approx(np.sqrt((first - second) / 3 / first), rel=1e-9)


@pytest.mark.parametrize("seed", range(7, 14))
def test_hostile_models_in_a_band(seed):
    hard = hostile.case(seed)
    result = lqo.reduce(hard.system(), hard.order, band=hard.band, restarts=0, max_iterations=20)
    assert_true(result, hard.true_error(result.rom, hard.band))


@pytest.mark.serial
@pytest.mark.parametrize("seed", [531, 638, 665, 735])
def test_a_small_error_in_a_narrow_band(seed):
    """A reduced model can match a short quadrature rule at every node, and be off between them."""
    hard = hostile.case(seed)
    result = lqo.reduce(hard.system(), hard.order, band=hard.band, restarts=0)
    assert_true(result, hard.true_error(result.rom, hard.band))


@pytest.mark.serial
def test_a_light_part_with_a_sensor_on_a_heavy_frame():
    """The wave reaches the second sensor long after the frame's energy is resolved."""
    weights = np.r_[np.ones(30), np.full(270, 1e-6)]
    K = hostile.chain(np.r_[weights, 1e-6]) + sp.diags(weights)
    damping = sp.diags(weights * np.where(weights == 1, 0.3, 0.005))
    C, none = np.array([point(600, 29), point(600, 290)]), sp.csr_matrix((600, 600))
    poles = -0.0025 + 1j * np.linspace(0.9, 2.4, 600)
    line = case([K, damping, sp.diags(weights)], point(300, 29), C, [none] * 2, poles, 4)
    with lqo.Surrogate(line.system()) as kept:
        result = lqo.reduce(kept, 4, restarts=0)
    true = line.true_error(result.rom)
    assert_true(result, true)
    assert true > 0.24


@pytest.mark.slow
def test_layers_whose_conductivities_are_a_million_apart():
    n = 540
    capacity = np.where(np.arange(n) // 45 % 2, 1e3, 1.0)
    K = hostile.chain(np.where(np.arange(n + 1) // 60 % 2, 1e6, 1.0))
    K, E = K + sp.diags([-1e-4, 1e-4], [-1, 0], (n, n)), sp.diags(capacity)
    wall = case(
        [K, E], point(n, 70), point(n, 400)[None], [E / E.sum()], hostile.real_poles(K, E), 10
    )
    result = lqo.reduce(wall.system(), 10, restarts=0)
    assert_true(result, wall.true_error(result.rom))
    assert result.error_established or "Rounding allows no more" in result.notes[-1]


@pytest.mark.slow
def test_a_sensor_that_sees_a_billionth_of_the_state():
    """Across the strip the modes are sines, and the first alone reaches the far end."""
    across, along = hostile.chain(np.ones(21)), hostile.chain(np.ones(141))
    system = lqo.LQOSystem(-sp.kronsum(across, along), point(2800, 10), point(2800, 2790))
    result = lqo.reduce(system, 10, restarts=0)
    K, E = along + 4 * np.sin(np.pi / 42) ** 2 * sp.identity(140), sp.identity(140)
    B = 2 / 21 * np.sin(11 * np.pi / 21) ** 2 * point(140, 0)
    first = case([K, E], B, point(140, 139)[None], [0 * E], hostile.real_poles(K, E), 10)
    assert_true(result, first.true_error(result.rom))
    assert result.surrogate_order <= 400


def modal_twin(path):
    """The lowest modes and the static response, projected in long double."""
    data = loadmat(path)
    mass, K, B = data["mass"], data["stiffness"], oracle.dense(data["B"])
    static = splu(sp.csc_matrix(K)).solve
    inverse = LinearOperator(K.shape, static, dtype=float)
    V = eigsh(K, 60, mass, sigma=0, OPinv=inverse, v0=np.ones(len(B)))[1]
    rest = static(B - mass @ V @ (V.T @ B))
    V = np.hstack([V, rest / np.sqrt(rest.T @ (mass @ rest))]).astype(np.longdouble)
    K, damping, mass, M = (
        (V.T @ (sp.csr_matrix(data[name]).astype(V.dtype) @ V)).astype(float)
        for name in ("stiffness", "damping", "mass", "M")
    )
    unit, force = np.eye(len(K)), (V.T @ B).astype(float)
    A, E = np.block([[0 * K, unit], [-K, -damping]]), la.block_diag(unit, mass)
    return oracle.Model(A, np.r_[0 * force, force], None, [la.block_diag(M, 0 * M)], E)


@pytest.mark.serial
@pytest.mark.parametrize(("name", "order"), [("thin", 20), ("thinner", 10)])
def test_growth_stops_on_thin_plates(shared, name, order):
    path = shared / f"faults/{name}_plate.mat"
    result = lqo.reduce(lqo.load(path), order, restarts=0)
    assert result.surrogate_order <= 400
    assert_true_or_high(result, oracle.error(modal_twin(path), result.rom))
    assert result.uncertainty < 1e-7


@pytest.mark.serial
def test_an_output_under_rounding_gets_no_number():
    """The light part passes nothing at the frame's frequencies, so 1e-30 of the motion arrives."""
    weights = np.r_[np.ones(3), np.full(40, 1e-3)]
    K = hostile.chain(np.r_[weights, 1e-3]) + sp.diags(np.where(weights == 1, 1, 50 * weights))
    system = lqo.second_order(
        sp.diags(weights), sp.diags(9 * weights), K, point(43, 0), C=point(43, 42)
    )
    with pytest.raises(lqo.ComputationError, match="no digit"):
        lqo.reduce(system, 4)


@pytest.mark.parametrize("method", [name for name in METHODS if name != "second-order"])
@pytest.mark.serial
def test_a_spoilt_projection_is_found_and_repaired(method, monkeypatch):
    """Successive projections share the fault, so only the audit can see it."""
    model, spoilt = oracle.random_model("symmetric", 60, 1), []
    form = galerkin.input_normal_form

    def wrong(plain, schur):
        spoilt.append(plain.order)
        return form(plain._replace(B=1.05 * plain.B), schur)

    monkeypatch.setattr(galerkin, "input_normal_form", wrong)
    monkeypatch.setattr(selection, "AFFORDABLE", 0)
    options = {"max_iterations": 5} if method.endswith("cg") else {}
    result = lqo.reduce(model.system(), 6, method=method, **options)
    assert spoilt
    assert_true(result, oracle.error(model, result.rom))
    if method == "bt":
        assert lqo.h2_norm(model.system()) == pytest.approx(oracle.norm(model), rel=1e-6)
        assert lqo.h2_error(model.system(), result.rom) == pytest.approx(
            result.relative_error, 0.01
        )


@pytest.mark.parametrize("options", [{}, {"lqo_pc_type": "jacobi"}], ids=["direct", "iterative"])
@pytest.mark.parametrize("leak", [0, 1e-15])
def test_an_insulated_body_is_refused_on_both_paths(options, leak):
    K, E, _ = faults.square(25)
    system = lqo.LQOSystem(-K - leak * E, E @ np.linspace(0, 1, 625), M=E, E=E)
    with petsc_options(**options), pytest.raises(lqo.UnstableError) as caught:
        lqo.reduce(system, 8)
    assert abs(caught.value.eigenvalue) < 1e-9


@pytest.mark.slow
def test_the_default_method_is_never_over_truncation_at_rounding_level():
    result = lqo.reduce(lqo.load("heat2d:60"), 3600)
    assert result.relative_error <= result.bt_error < 1e-10


@pytest.mark.serial
def test_an_order_that_no_surrogate_holds_is_refused():
    with pytest.raises(lqo.InputError, match="order 5000 cannot be reached.*at most 4000"):
        lqo.reduce(lqo.load("chain:5000"), 5000)
