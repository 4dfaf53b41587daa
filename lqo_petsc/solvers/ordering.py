"""One fill-reducing ordering for all the shifts of a model.

PETSc orders each matrix anew, and does not hand out what CHOLMOD has found. So the ordering comes
straight from the SuiteSparse that PETSc links. Where that cannot be reached, PETSc orders.
"""

from __future__ import annotations

import ctypes
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from ..arrays import Array
from ..parallel.petsc import PETSc

# The most nonzeros of a matrix that is ordered here. SuiteSparse's 32-bit interface must index a
# workspace of a few times that number.
MOST_ENTRIES = 2**29
# The length of AMD's Info array.
AMD_REPORT = 20
# The index in Info of the factor's number of entries, without the diagonal.
AMD_ENTRIES = 9
# The index in Info of the factorization's number of multiplications.
AMD_PRODUCTS = 11
# CHOLMOD's nested dissection is tried only if the best ordering so far takes more than this many
# flops per entry of the factor.
DISSECTION_FLOPS = 500
# For that trial, the factor must also have more than this many times the entries of K's triangle.
DISSECTION_FILL = 5
# PETSc's quicker dissection by level sets is tried on a stencil matrix if minimum degree takes more
# than this many flops per entry of the factor.
LEVELS_FLOPS = 130
# In a stencil matrix, more than this fraction of the rows have the same number of entries.
STENCIL_ROWS = 0.8
# The largest number of entries in those rows.
STENCIL_POINTS = 7
# CHOLMOD's code for an ordering that it is given.
GIVEN = 1
# The name under which PETSc knows an ordering of ours.
ORDERING_TYPE = "lqo_shared"
# PETSc's error code for a call at the wrong time.
WRONG_STATE = 73
# Room for a cholmod_common, which is under 3 kB and is only passed around.
COMMON_DOUBLES = 4096


class Ordering(NamedTuple):
    """The unknowns in elimination order, and the entries and flops of the Cholesky factor."""

    order: Array
    entries: float
    flops: float


class _Sparse(ctypes.Structure):
    """cholmod_sparse."""

    _fields_ = (
        *((name, ctypes.c_size_t) for name in ("nrow", "ncol", "nzmax")),
        *((name, ctypes.c_void_p) for name in ("p", "i", "nz", "x", "z")),
        *(
            (name, ctypes.c_int)
            for name in ("stype", "itype", "xtype", "dtype", "sorted", "packed")
        ),
    )


class _Factor(ctypes.Structure):
    """The leading fields of cholmod_factor."""

    _fields_ = (
        *((name, ctypes.c_size_t) for name in ("n", "minor")),
        *((name, ctypes.POINTER(ctypes.c_int32)) for name in ("Perm", "ColCount")),
    )


@cache
def _library() -> Any:
    library = ctypes.CDLL(PETSc.__file__)
    names = ("amd_order", "cholmod_analyze", "cholmod_analyze_ordering", "MatOrderingRegister")
    return library if all(hasattr(library, name) for name in names) else None


def _address(array: Array) -> ctypes.c_void_p:
    return ctypes.c_void_p(array.ctypes.data)


def _pattern(K: sp.csr_matrix) -> list[Array]:
    return [np.ascontiguousarray(part, dtype=np.int32) for part in (K.indptr, K.indices)]


def minimum_degree(K: sp.csr_matrix) -> Ordering | None:
    """AMD's ordering of K + Kᵀ, if it can be had. Not collective."""
    if _library() is None or not 0 < K.nnz <= MOST_ENTRIES:
        return None
    n, pattern = K.shape[0], _pattern(K)
    order, report = np.empty(n, dtype=np.int32), np.zeros(AMD_REPORT)
    if (
        _library().amd_order(n, *map(_address, pattern), _address(order), None, _address(report))
        < 0
    ):
        return None
    return Ordering(order, report[AMD_ENTRIES] + n, 2 * report[AMD_PRODUCTS])


def best_ordering(K: sp.csr_matrix) -> Ordering | None:
    """For a symmetric K: minimum degree, or nested dissection where that pays. Not collective."""
    if (found := minimum_degree(K)) is None:
        return None
    if found.flops > LEVELS_FLOPS * found.entries and _is_stencil(K):
        found = _cheaper(found, _by_levels(K))
    fills = found.entries > DISSECTION_FILL * K.nnz / 2
    if fills and found.flops > DISSECTION_FLOPS * found.entries:
        found = _cheaper(found, _analyzed(K))
    return found


def _cheaper(first: Ordering, second: Ordering | None) -> Ordering:
    return second if second is not None and second.flops < first.flops else first


def _is_stencil(K: sp.csr_matrix) -> bool:
    """Whether nearly all rows have one short length, as finite differences and volumes give."""
    lengths = np.bincount(np.diff(K.indptr))[: STENCIL_POINTS + 1]
    return bool(lengths.max() > STENCIL_ROWS * K.shape[0])


@contextmanager
def offered(ordering: Ordering) -> Iterator[None]:
    """Within the block, make PETSc's ordering type `ORDERING_TYPE` return `ordering`."""
    _register()
    _on_offer.append(PETSc.IS().createGeneral(ordering.order, comm=PETSc.COMM_SELF))
    try:
        yield
    finally:
        _on_offer.pop().destroy()


_on_offer: list[PETSc.IS] = []
_Place = ctypes.POINTER(ctypes.c_void_p)


@ctypes.CFUNCTYPE(ctypes.c_int, ctypes.c_void_p, ctypes.c_char_p, _Place, _Place)
def _hand_over(_mat: int, _kind: bytes, rows: Any, columns: Any) -> int:
    if not _on_offer:
        return WRONG_STATE
    for place in (rows, columns):
        _on_offer[-1].incRef()
        place[0] = _on_offer[-1].handle
    return 0


@cache
def _register() -> None:
    _library().MatOrderingRegister(ORDERING_TYPE.encode(), _hand_over)


@contextmanager
def _in_cholmod(K: sp.csr_matrix) -> Iterator[tuple[Any, ctypes.c_void_p]]:
    """The pattern of K, and a workspace, as CHOLMOD's functions take them."""
    n, pattern, common = K.shape[0], _pattern(K), np.zeros(COMMON_DOUBLES)
    matrix = _Sparse(n, n, K.nnz, *map(_address, pattern), stype=1, packed=1)
    _library().cholmod_start(_address(common))
    try:
        yield ctypes.byref(matrix), _address(common)
    finally:
        _library().cholmod_finish(_address(common))


def _counted(order: Array, columns: Array) -> Ordering:
    """Build an `Ordering` from the number of entries in each column of the factor."""
    return Ordering(order, columns.sum(dtype=float), np.square(columns, dtype=float).sum())


def _by_levels(K: sp.csr_matrix) -> Ordering | None:
    """PETSc's own dissection. It cuts along level sets, which are the best cuts of a grid."""
    csr = *(part.astype(PETSc.IntType, copy=False) for part in (K.indptr, K.indices)), K.data
    mat = PETSc.Mat().createAIJWithArrays(K.shape, csr, comm=PETSc.COMM_SELF)
    rows, columns = mat.getOrdering("nd")
    order = rows.getIndices().astype(np.int32)
    for item in (rows, columns, mat):
        item.destroy()
    parents, post, counts, *work = np.empty((5, len(order)), dtype=np.int32)
    with _in_cholmod(K) as (matrix, common):
        given = matrix, GIVEN, _address(order), None, ctypes.c_size_t(0)
        results = map(_address, (parents, post, counts, *work))
        done = _library().cholmod_analyze_ordering(*given, *results, common)
    return _counted(order, counts) if done else None


def _analyzed(K: sp.csr_matrix) -> Ordering | None:
    """Return the ordering that CHOLMOD itself chooses, with METIS among the candidates."""
    library = _library()
    library.cholmod_analyze.restype = ctypes.POINTER(_Factor)
    with _in_cholmod(K) as (matrix, common):
        if not (factor := library.cholmod_analyze(matrix, common)):
            return None
        parts = factor.contents.Perm, factor.contents.ColCount
        order, counts = (np.ctypeslib.as_array(part, K.shape[:1]).copy() for part in parts)
        library.cholmod_free_factor(ctypes.byref(factor), common)
    return _counted(order, counts)
