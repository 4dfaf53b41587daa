"""Models as a user's PETSc objects, in layouts of the user's choice."""

from functools import cache

import numpy as np
import scipy.sparse as sp
from mpi4py import MPI
from petsc4py import PETSc
from slepc4py import SLEPc

import lqo_petsc as lqo

WORLD = MPI.COMM_WORLD
LAST = WORLD.rank == WORLD.size - 1
LAYOUTS = ("even", "uneven", "first", "last")
# The sides of a grid whose model is handled densely, and of one that needs sparse solves.
SMALL, LARGE = 6, 28
ORDER = 4


@cache
def plate(side, wind=3.0, cooling=0.0):
    """Convection and diffusion on a grid, with a mass matrix, two inputs and one output.

    With strong `cooling`, Krylov methods need few steps even without a preconditioner.
    """
    n, h = side**2, 1 / (side + 1)
    line = sp.diags([1 + wind * h, -2 - wind * h, 1], [-1, 0, 1], shape=(side, side)) / h**2
    E = sp.diags([0.1, np.linspace(1, 2, n), 0.1], [-1, 0, 1], shape=(n, n), format="csr")
    M = sp.diags([-0.2, np.linspace(2, 1, n), -0.2], [-2, 0, 2], shape=(n, n), format="csr") / n
    x = np.linspace(0, 1, n)
    B = 30 * np.column_stack([x < 0.3, np.sin(5 * x)])
    A = sp.kronsum(line, line, "csr") - cooling / h**2 * sp.identity(n)
    return {"A": A, "B": B, "C": x[None] / n, "M": M, "E": E}


def outcome(system):
    """The error of a reduction, and the norm of its model, which does not depend on coordinates."""
    result = lqo.reduce(system, ORDER, method="bt")
    return result.relative_error, lqo.h2_norm(result.rom)


@cache
def plain_outcome(*settings):
    return outcome(lqo.LQOSystem(**plate(*settings), comm=MPI.COMM_SELF))


def assert_same(found, expected):
    np.testing.assert_allclose(found[0], expected[0], rtol=1e-2)
    np.testing.assert_allclose(found[1], expected[1], rtol=1e-2 * expected[0])


def share(n, layout, comm=WORLD, block=1):
    """This rank's slice of n rows. In the uneven layout, all ranks but the last have two rows."""
    count, ranks = n // block, np.arange(1, comm.size)
    cuts = {
        "even": count * ranks // comm.size,
        "uneven": np.minimum(2 * ranks // block, count),
        "first": count + 0 * ranks,
        "last": 0 * ranks,
    }[layout]
    bounds = block * np.array([0, *cuts, count])
    return slice(int(bounds[comm.rank]), int(bounds[comm.rank + 1]))


def sizes(n, layout, comm=WORLD, block=1):
    own = share(n, layout, comm, block)
    return own.stop - own.start, n


def aij(K, layout="even", comm=WORLD, columns=None, block=1):
    K = sp.csr_matrix(K, dtype=float)
    rows = K[share(K.shape[0], layout, comm, block)]
    size = sizes(K.shape[0], layout, comm, block), sizes(K.shape[1], columns or layout, comm, block)
    csr = rows.indptr.astype(PETSc.IntType), rows.indices.astype(PETSc.IntType), rows.data
    mat = PETSc.Mat().createAIJ(size, bsize=block, comm=comm)
    mat.setUp()
    mat.setOption(PETSc.Mat.Option.NEW_NONZERO_ALLOCATION_ERR, False)
    mat.setValuesCSR(*csr)
    mat.assemble()
    return mat


def converted(kind, block=1):
    def build(K, layout="even"):
        mat = aij(K, layout, block=block)
        mat.setOption(PETSc.Mat.Option.SYMMETRIC, kind == "sbaij")
        return mat.convert(kind, out=PETSc.Mat())

    return build


def transposed(K, layout="even"):
    return PETSc.Mat().createTranspose(aij(K.T, layout))


def nested(K, layout="even"):
    """Four blocks, of which one is transposed. A nest counts its rows rank by rank."""
    K = sp.csr_matrix(K)
    owned = WORLD.allgather(share(K.shape[0], layout))
    halves = [np.array_split(np.arange(own.start, own.stop), 2) for own in owned]
    fields = [np.concatenate([pair[i] for pair in halves]) for i in range(2)]
    counts = [len(half) for half in halves[WORLD.rank]]

    def block(i, j, whole=K):
        rows = whole[halves[WORLD.rank][i]][:, fields[j]].sorted_indices()
        csr = rows.indptr.astype(PETSc.IntType), rows.indices.astype(PETSc.IntType), rows.data
        size = (counts[i], len(fields[i])), (counts[j], len(fields[j]))
        return PETSc.Mat().createAIJ(size, csr=csr, comm=WORLD)

    lower = PETSc.Mat().createTranspose(block(0, 1, K.T.tocsr()))
    return PETSc.Mat().createNest([[block(0, 0), block(0, 1)], [lower, block(1, 1)]], comm=WORLD)


class Multiplies:
    def __init__(self, mat):
        self.mat, self.products = mat, 0

    def mult(self, _, x, y):
        self.products += 1
        self.mat.mult(x, y)


class AlsoTransposes(Multiplies):
    def multTranspose(self, _, x, y):
        self.products += 1
        self.mat.multTranspose(x, y)


def shell(K, layout="even", context=AlsoTransposes, columns=None):
    inner = aij(K, layout, columns=columns)
    mat = PETSc.Mat().createPython(inner.getSizes(), context(inner), comm=WORLD)
    mat.setUp()
    return mat


def vec(x, layout="even", comm=WORLD):
    v = PETSc.Vec().createMPI(sizes(np.size(x), layout, comm), comm=comm)
    v.array[:] = np.ravel(x)[share(np.size(x), layout, comm)]
    return v


def bv(X, layout="even", kind="svec"):
    V = SLEPc.BV().create(WORLD)
    V.setSizes(sizes(len(X), layout), X.shape[1])
    V.setType(kind)
    for j, column in enumerate(X.T):
        V.insertVec(j, vec(column, layout))
    return V


def gathered(v):
    return np.concatenate(v.getComm().tompi4py().allgather(v.array_r.copy()))


def applied(mat):
    """The product with a fixed vector, on every rank."""
    x, y = mat.createVecs()
    x.array[:] = np.cos(np.arange(*x.getOwnershipRange()))
    mat.mult(x, y)
    return gathered(y)
