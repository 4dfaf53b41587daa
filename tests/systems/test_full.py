"""What the constructor takes, and what it refuses."""

import numpy as np
import pytest
import scipy.sparse as sp
from mpi4py import MPI
from petsc4py import PETSc
from scipy.sparse.linalg import aslinearoperator

import lqo_petsc as lqo
from tests.io.systems import assert_holds
from tests.parallel.objects import (
    LARGE,
    LAST,
    SMALL,
    WORLD,
    Multiplies,
    aij,
    assert_same,
    bv,
    outcome,
    plain_outcome,
    plate,
    shell,
    vec,
)

N = 5
MODEL = {
    "A": np.eye(N, k=1) - 3 * np.eye(N),
    "B": np.eye(N, 2),
    "C": np.ones((1, N)),
    "M": np.diag(np.arange(1.0, N + 1)),
    "E": np.eye(N),
}
parallel = pytest.mark.skipif(WORLD.size == 1, reason="needs ranks that can differ")


def refused(text, action, *arguments, **keywords):
    with pytest.raises(lqo.InputError, match=text) as caught:
        action(*arguments, **keywords)
    assert len(set(WORLD.allgather(str(caught.value)))) == 1


@pytest.mark.parametrize("dtype", [np.int8, np.int64, np.float32, np.longdouble, complex])
@pytest.mark.parametrize("form", [np.array, sp.csr_matrix, sp.csc_array, sp.lil_matrix])
def test_number_types(dtype, form):
    given = {name: form(K.astype(dtype)) for name, K in MODEL.items()}
    assert_holds(lqo.LQOSystem(**given), **MODEL)
    assert all(K.dtype == dtype for K in given.values())


@pytest.mark.parametrize("form", [np.ndarray.tolist, list, np.asfortranarray, sp.dia_matrix])
def test_containers(form):
    assert_holds(lqo.LQOSystem(**{name: form(K) for name, K in MODEL.items()}), **MODEL)


@pytest.mark.parametrize("dtype", [np.uint8, bool])
@pytest.mark.parametrize("index", [np.int32, np.int64])
def test_unsorted_and_repeated_entries_are_summed_without_wrapping(dtype, index):
    M = sp.csr_matrix((np.full(3, 200).astype(dtype), [4, 0, 4], [0, 3, 3, 3, 3, 3]), (N, N))
    M.indices, M.indptr = M.indices.astype(index), M.indptr.astype(index)
    expected = np.zeros((N, N))
    expected[[0, 0, 4], [0, 4, 0]] = float(M.data[0])
    for given in (M, sp.coo_matrix((M.data, ([0, 0, 0], M.indices)), (N, N))):
        assert_holds(lqo.LQOSystem(**MODEL | {"M": given}), M=expected)
    assert M.indices.tolist() == [4, 0, 4]


@pytest.mark.parametrize("shape", [(N,), (1, N), (N, 1)])
def test_single_vectors_in_any_orientation(shape):
    x = np.arange(N)
    assert_holds(lqo.LQOSystem(MODEL["A"], *[x.reshape(shape)] * 2), B=x[:, None], C=x[None])


def test_square_B_and_C_are_not_transposed():
    K = MODEL["A"]
    for given in (K, aij(K)):
        assert_holds(lqo.LQOSystem(K, given, given), B=K, C=K)


@pytest.mark.parametrize("form", [np.array, aij])
def test_M_is_symmetrized_in_a_copy(form):
    M = np.triu(np.ones((N, N)))
    given = form(M)
    assert_holds(lqo.LQOSystem(**MODEL | {"M": given}), M=(M + M.T) / 2)
    assert_holds(lqo.LQOSystem(**MODEL | {"A": given}), A=M)


@pytest.mark.parametrize("side", [SMALL, LARGE])
def test_a_shell_M_that_is_not_symmetric(side):
    model = plate(side)
    M = shell(model["M"] + sp.triu(model["M"], 1) - sp.tril(model["M"], -1))
    assert_same(outcome(lqo.LQOSystem(**model | {"M": M})), plain_outcome(side))


@pytest.mark.parametrize("column", [None, 3, 4])
def test_M_is_taken_for_E_only_if_they_are_equal(column):
    E, M = np.eye(N), np.eye(N)
    E[0, 4] = E[4, 0] = 0.5
    if column:
        M[0, column] = M[column, 0] = 0.5
    system = lqo.LQOSystem(**MODEL | {"M": M, "E": E})
    assert_holds(system, M=M, E=E)
    assert (system.M[0] is system.E) == (column == 4)


def test_several_outputs():
    A, B, M = (MODEL[name] for name in "ABM")
    assert_holds(lqo.LQOSystem(A, B, M=np.array([M, 2 * M])), M=[M, 2 * M], C=np.zeros((2, N)))
    assert_holds(lqo.LQOSystem(A, B, B.T, (None, aij(M))), M=[None, M])


def test_one_state():
    rom = lqo.reduce(lqo.LQOSystem([[-2]], [3], [1], [[1]]), 1).rom
    assert lqo.h2_norm(rom) == pytest.approx(np.hypot(3 / 2, 9 / 4))


def test_feedthrough_and_offset_pass_unchanged():
    system = lqo.LQOSystem(**MODEL, D=np.array([3, 200], np.uint8), offset=7)
    rom = lqo.reduce(system, 2).rom
    assert (rom.D.tolist(), rom.offset.tolist()) == ([[3.0, 200.0]], [7.0])


@pytest.mark.parametrize("side", [SMALL, LARGE])
@pytest.mark.parametrize("scale", [1e-10, 1e10])
def test_units(side, scale):
    A, B, C, M, E = plate(side).values()
    error, norm = plain_outcome(side)
    assert_same(outcome(lqo.LQOSystem(scale * A, scale * B, C, M, scale * E)), (error, norm))
    assert_same(outcome(lqo.LQOSystem(A, B, scale * C, scale * M, E)), (error, scale * norm))
    # A slower clock, with the B, C and M that leave both Gramian terms as they were.
    slow = lqo.LQOSystem(A, scale**0.5 * B, C, M, scale * E)
    assert_same(outcome(slow), (error, norm))


@pytest.mark.parametrize("name", MODEL)
@pytest.mark.parametrize("value", [np.nan, np.inf])
def test_nan_in_the_last_rows_alone(name, value):
    K = MODEL[name].copy()
    K[-1, -1] = value
    forms = [np.array, sp.coo_matrix, aij, shell] + {"B": [bv], "C": [vec]}.get(name, [])
    for form in forms:
        refused(f"^{name} contains NaN or infinity", lqo.LQOSystem, **MODEL | {name: form(K)})


@pytest.mark.parametrize("name", [*MODEL, "D"])
def test_complex_data(name):
    K = np.array(MODEL.get(name, [[1, 1]]), complex)
    K[-1, -1] += 1e-30j
    for form in (np.array, sp.csr_matrix):
        refused(f"^{name} is complex", lqo.LQOSystem, **MODEL | {name: form(K)})


REFUSALS = [
    ({"A": None}, "no A"),
    ({"B": None}, "no B"),
    ({"C": None, "M": None}, "neither C nor M"),
    ({"C": None, "M": [None]}, "neither C nor M"),
    ({"B": np.zeros(N)}, "B is zero"),
    ({"A": np.ones((N, 4))}, r"A must be a square matrix.*\(5, 4\)"),
    ({"A": np.ones((0, 0))}, "A must be a square"),
    ({"B": np.ones((2, N))}, r"B has shape \(2, 5\), but needs 5 rows"),
    ({"B": np.ones((N, 0))}, "B must be a vector or matrix"),
    ({"B": 1.0}, "B must be a vector or matrix"),
    ({"C": np.ones(4)}, r"C has shape \(4,\), but needs 5 columns"),
    ({"E": np.eye(4)}, r"E has shape \(4, 4\), but \(5, 5\)"),
    ({"M": np.ones(N)}, r"M has shape \(5,\)"),
    ({"M": [np.eye(N), np.eye(4)], "C": None}, r"M\[1\] has shape"),
    ({"C": np.ones((2, N))}, "pick one output.*give a list"),
    ({"M": "identity"}, "only `load` takes a name"),
    ({"D": np.ones(3)}, "D has shape"),
    ({"offset": np.nan}, "offset contains NaN"),
    ({"A": "model.mat"}, "A is not a numeric matrix"),
    ({"A": aslinearoperator(MODEL["A"])}, "A must be a numeric matrix, not .*LinearOperator"),
    ({"B": [[1], [1, 2]]}, "B is not a numeric matrix"),
    ({"B": np.ma.masked_equal(np.arange(N), 1)}, "B has masked entries"),
    ({"solver": "mumps"}, "solver must be a function"),
    ({"comm": "world"}, "comm must be"),
    ({"comm": MPI.COMM_NULL}, "comm must be"),
]


@pytest.mark.parametrize(("changes", "text"), REFUSALS, ids=[text for _, text in REFUSALS])
def test_refusals(changes, text):
    refused(text, lqo.LQOSystem, **MODEL | changes)


def test_petsc_objects_that_are_not_ready():
    unfinished = aij(MODEL["A"])
    unfinished.setValue(0, 0, 1.0)
    for changes, text in [
        ({"A": unfinished}, "A is not assembled"),
        ({"A": aij(MODEL["A"]).destroy()}, "A is destroyed"),
        ({"B": PETSc.Vec().create(WORLD)}, "B is not set up"),
        ({"B": vec(np.ones(4))}, "B has shape"),
        ({"C": shell(MODEL["C"], context=Multiplies)}, "C .* needs multTranspose"),
    ]:
        refused(text, lqo.LQOSystem, **MODEL | changes)
    unfinished.assemble()


@parallel
@pytest.mark.parametrize(
    "changes",
    [
        {"B": MODEL["B"][::-1]},
        {"A": MODEL["A"][:4, :4]},
        {"C": None},
        {"E": None},
        {"M": [MODEL["M"]] * 2},
        {"offset": 1.0},
    ],
    ids=lambda changes: next(iter(changes)),
)
def test_arguments_that_differ_between_ranks(changes):
    text = f"^{next(iter(changes))} differs between ranks"
    refused(text, lqo.LQOSystem, **MODEL | (changes if LAST else {}))


@parallel
def test_matrices_on_different_communicators():
    given = MODEL | {"E": aij(MODEL["E"], comm=MPI.COMM_SELF)}
    refused("E lives on another communicator", lqo.LQOSystem, **given)


@pytest.mark.parametrize(
    ("keywords", "text"),
    [
        *(
            ({"order": r}, "order must be a whole number from 1 to 5")
            for r in (0, -1, 6, 2.5, True)
        ),
        ({}, "either order or tol"),
        ({"order": 2, "tol": 0.1}, "either order or tol"),
        *(({"tol": tol}, "tol must be between 0 and 1") for tol in (0, 1, np.nan, "small")),
        ({"order": 2, "method": "irka"}, "unknown method 'irka': choose from quotient, srcg"),
        ({"order": 2, "max_iteration": 3}, "unknown option 'max_iteration'.*max_iterations"),
        ({"order": 2, "optimizer": "bfgs"}, "lbfgs"),
        ({"order": 2, "max_iterations": -1}, "max_iterations must be"),
        ({"order": 2, "callback": 3}, "callback must be a function"),
    ],
)
def test_refused_options(keywords, text):
    refused(text, lqo.reduce, lqo.LQOSystem(**MODEL), **keywords)


def test_a_solver_that_returns_something_else():
    system = lqo.LQOSystem(**MODEL, solver=lambda matrix, shift: matrix)
    refused("must return a PETSc KSP or PC, not Mat", lqo.reduce, system, 2)
