import numpy as np
import pytest
import scipy.sparse as sp
from mpi4py import MPI

import lqo_petsc as lqo
from lqo_petsc.parallel.petsc import PETSc

WORLD = MPI.COMM_WORLD
N = 5
RANDOM = np.random.default_rng(0)
A, B = -np.diag(np.arange(1.0, N + 1)), RANDOM.standard_normal((N, 2))
H, TARGET, WEIGHTS = RANDOM.standard_normal((2, N)), RANDOM.standard_normal(N), RANDOM.random(N)
# The steady states under each input.
X = np.linalg.solve(-A, B)


def on_last_rank(dense, comm=WORLD):
    """A PETSc matrix of which the other ranks own nothing."""
    owner = comm.rank == comm.size - 1
    rows = sp.csr_matrix(dense if owner else dense[:0])
    csr = rows.indptr.astype(PETSc.IntType), rows.indices.astype(PETSc.IntType), rows.data
    sizes = [(size * owner, size) for size in dense.shape]
    mat = PETSc.Mat().createAIJ(sizes, csr=csr, comm=comm)
    mat.assemble()
    return mat


def vec(values):
    x = PETSc.Vec().createMPI(len(values))
    x.array[:] = values[slice(*x.getOwnershipRange())]
    return x


def form(M, state_matrix=A, **arguments):
    """XᵀM X, as a system sees it."""
    return lqo.transfer_function(lqo.LQOSystem(state_matrix, B, M=M, **arguments), 0, 0)[0].real


@pytest.mark.parametrize("layout", [np.asarray, on_last_rank])
@pytest.mark.parametrize("kind", [np.asarray, sp.coo_matrix, on_last_rank])
def test_sensor_mean_square(kind, layout):
    sensors = kind(H)
    M = lqo.sensor_mean_square(sensors)
    if kind is on_last_rank:
        sensors.destroy()
    assert M.getType() == "python"
    assert np.allclose(form(M, layout(A)), (H @ X).T @ (H @ X) / 2)


def test_one_sensor_and_sensors_that_only_multiply():
    for sensor in (H[0], vec(H[0]), H[:1]):
        assert np.allclose(form(lqo.sensor_mean_square(sensor)), np.outer(H[0] @ X, H[0] @ X))
    implicit = PETSc.Mat().createTranspose(on_last_rank(H.T))
    assert np.allclose(form(lqo.sensor_mean_square(implicit)), (H @ X).T @ (H @ X) / 2)


def test_variance():
    for n in (N, A, sp.csr_matrix(A), on_last_rank(A), vec(TARGET)):
        assert np.allclose(form(lqo.variance(n)), np.cov(X.T, bias=True))
    for weights in (WEIGHTS, vec(WEIGHTS)):
        M = lqo.variance(N, weights)
        assert np.allclose(form(M, on_last_rank(A)), np.cov(X.T, aweights=WEIGHTS, bias=True))


@pytest.mark.parametrize("kind", ["none", "number", "diagonal", "matrix", "petsc", "shell"])
def test_distance_to(kind):
    square = H.T @ H + np.triu(np.ones((N, N)))
    weight, W = {
        "none": (None, np.eye(N)),
        "number": (3, 3 * np.eye(N)),
        "diagonal": (WEIGHTS, np.diag(WEIGHTS)),
        "matrix": (square, square),
        "petsc": (on_last_rank(square), square),
        "shell": (lqo.sensor_mean_square(H), H.T @ H / 2),
    }[kind]
    target = vec(TARGET) if kind == "matrix" else TARGET
    system = lqo.LQOSystem(on_last_rank(A), B[:, 0], **lqo.distance_to(target, weight))
    y = lqo.transfer_function(system, 0) + lqo.transfer_function(system, 0, 0) + system.offset
    assert y.item() == pytest.approx((X[:, 0] - TARGET) @ W @ (X[:, 0] - TARGET))


def test_in_a_second_order_model():
    forms = [lqo.sensor_mean_square(H), lqo.variance(N)]
    system = lqo.second_order(on_last_rank(np.eye(N)), np.eye(N), -A, B, M=forms)
    expected = [(H @ X).T @ (H @ X) / 2, np.cov(X.T, bias=True)]
    assert np.allclose(lqo.transfer_function(system, 0, 0), expected)


def test_the_distance_of_a_second_order_model():
    system = lqo.second_order(np.eye(N), np.eye(N), -A, B[:, 0], **lqo.distance_to(TARGET))
    y = lqo.transfer_function(system, 0) + lqo.transfer_function(system, 0, 0) + system.offset
    assert y.item() == pytest.approx(np.sum((X[:, 0] - TARGET) ** 2))


def test_on_sub_communicators():
    comm, scale = WORLD.Split(WORLD.rank % 2), 1 + WORLD.rank % 2
    own, seen = on_last_rank(A, comm), scale * H @ X
    for M in (
        lqo.sensor_mean_square(scale * H, comm=comm),
        lqo.sensor_mean_square(on_last_rank(scale * H, comm)),
    ):
        assert np.allclose(form(M, own), seen.T @ seen / 2)
    assert np.allclose(form(lqo.variance(own), own), np.cov(X.T, bias=True))
    system = lqo.LQOSystem(own, B, **lqo.distance_to(scale * TARGET, comm=comm))
    assert system.offset == pytest.approx(scale**2 * TARGET @ TARGET)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: lqo.sensor_mean_square(np.zeros((0, N))), "row for each sensor"),
        (lambda: lqo.sensor_mean_square([[1, np.nan]]), "H contains NaN"),
        (lambda: form(lqo.sensor_mean_square(H.T)), r"shape \(2, 2\)"),
        (lambda: lqo.variance(0), "whole number"),
        (lambda: lqo.variance(N, [1, 1, 1, 1, -1]), "negative"),
        (lambda: lqo.variance(N, np.zeros(N)), "all zero"),
        (lambda: lqo.variance(N, [1, 2]), "needs 5 rows"),
        (lambda: lqo.distance_to(H), "must be a vector"),
        (lambda: lqo.distance_to(TARGET, -1), "positive"),
        (lambda: lqo.distance_to(TARGET, np.eye(2)), "weight has shape"),
    ],
)
def test_bad_arguments_are_refused(call, message):
    with pytest.raises(lqo.InputError, match=message):
        call()
