"""Comparing a distributed system with dense arrays."""

import numpy as np
import scipy.sparse as sp
from mpi4py import MPI

from lqo_petsc.parallel.matrices import local_rows
from lqo_petsc.parallel.tall import from_bv
from tests.io.files import dense


def on_root(action, *arguments):
    """Write files on rank 0 while the others wait."""
    MPI.COMM_WORLD.barrier()
    if MPI.COMM_WORLD.rank == 0:
        action(*arguments)
    MPI.COMM_WORLD.barrier()


def whole(item):
    """A Mat or a BV as an array on every rank."""
    if item is None:
        return None
    rows = sp.csr_matrix(from_bv(item)) if hasattr(item, "getColumn") else local_rows(item)
    return sp.vstack(item.getComm().tompi4py().allgather(rows)).toarray()


def arrays(system):
    named = {"A": whole(system.A), "B": whole(system.B), "C": whole(system.C).T}
    named |= {"E": whole(system.E), "M": [whole(M) for M in system.M]}
    return named | {"D": system.D, "offset": system.offset}


def assert_holds(system, **expected):
    found = arrays(system)
    for role, value in expected.items():
        several = isinstance(value, list) and role == "M"
        ours = found[role] if role == "M" else [found[role]]
        for one, other in zip(ours, value if several else [value], strict=True):
            if other is None:
                assert one is None, role
            else:
                assert one.shape == dense(other).shape, role
                np.testing.assert_allclose(one, dense(other), rtol=1e-14, err_msg=role)
