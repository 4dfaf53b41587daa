"""Writing PETSc binary files.

As with PETSc's own viewer, the ranks send their rows to rank 0 piece by piece. The viewer is not
used, because a full disk inside `MatView` fails on rank 0 alone and leaves the others waiting.
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import IO, Any

import numpy as np
import scipy.sparse as sp

from ..arrays import Array
from ..atomic import PathLike, replacing
from ..errors import InputError
from ..formats.petsc_binary import CODES, FORMAT_VERSION, MAGIC, MAT_ID
from ..parallel import matrices
from ..parallel.petsc import PETSc, SLEPc
from ..parallel.tall import from_bv
from ..parallel.team import Team
from ..systems.full import LQOSystem, side_blocks
from ..systems.second_order import require_viscous

_PIECE = 2**20  # numbers in one message
_INDEX = np.dtype(PETSc.IntType).newbyteorder(">")
_SCALAR = np.dtype(">f8")


def save_petsc(system: LQOSystem, path: PathLike) -> None:
    """Write a system, in first-order form, as one file that `load` and `MatLoad` read.

    The file is a sequence of sparse Mats: A, a table of contents, B, and those of C, E, D, the
    offset, the step and each M that the system has. Collective and atomic.

    Args:
        system: The model. A second-order one loses its structure, and the numbering of its nodes.
        path: The file to write or replace.

    Raises:
        InputError: A matrix is a shell, the damping is no matrix, or `path` cannot be written.
        ComputationError: Writing failed, as on a full disk.

    Example:
        >>> lqo.save_petsc(lqo.load("heat:20"), "heat.petsc")
        >>> lqo.load("heat.petsc").n
        20
    """
    if not isinstance(system, LQOSystem):
        raise InputError(f"save_petsc writes an LQOSystem, not {type(system).__name__}")
    team = system.team
    with team.public_call():
        B, Ct = side_blocks(system)
        require_viscous(system, "a file in first-order form")
        for name, mat in (("A", system.A), ("E", system.E), *(("M", M) for M in system.M)):
            if mat is not None and not matrices.is_explicit(mat):
                raise InputError(
                    f"cannot write {path}: {name} is a shell matrix, which only multiplies and "
                    "has no entries to save"
                )
        has_M = any(M is not None for M in system.M)
        wanted = {
            "B": True,
            "C": not has_M or not team.all(Ct == 0),
            "E": system.E is not None,
            "D": system.D.any(),
            "offset": system.offset.any(),
            "Ts": system.dt is not None,
        }
        roles = [role for role in wanted if wanted[role]] + ["M"] * (system.p * has_M)
        version = FORMAT_VERSION if wanted["Ts"] else 1
        with _output(team, path) as file:
            file.mat(system.A)
            file.small([[MAGIC, version, *(CODES[role] for role in roles)]])
            file.sparse(sp.csr_matrix(B))
            if "C" in roles:
                file.transposed(Ct)
            if system.E is not None:
                file.mat(system.E)
            if "D" in roles:
                file.small(system.D)
            if "offset" in roles:
                file.small(system.offset[:, None])
            if "Ts" in roles:
                file.small([[system.dt]])
            for M in system.M if has_M else ():
                if M is None:
                    file.sparse(sp.csr_matrix((len(B), system.n)))
                else:
                    file.mat(M)


def save_basis(bv: SLEPc.BV, path: PathLike) -> None:
    """Write all columns of a BV as a dense Mat. Collective and atomic.

    `MatLoad` reads the file into a Mat whose type has been set to dense.
    """
    if not isinstance(bv, SLEPc.BV) or not bv:
        raise InputError(f"cannot write {path}: the basis must be a SLEPc BV, not {bv!r}")
    team = Team(bv.getComm())
    with team.public_call(), _output(team, path) as file:
        file.dense(from_bv(bv))


@contextmanager
def _output(team: Team, path: PathLike) -> Iterator[Writer]:
    with team.guard(), ExitStack() as stack:
        stream = None
        if team.rank == 0:
            stream = stack.enter_context(open(stack.enter_context(replacing(path)), "wb"))
        yield Writer(team, stream)
        team.check()  # the file is published only if every rank got this far


class Writer:
    """Appends matrices to a file that rank 0 has open. The methods are collective."""

    def __init__(self, team: Team, stream: IO[bytes] | None) -> None:
        self.team, self.stream = team, stream

    def write_on_root(self, values: Any, dtype: Any) -> None:
        if self.stream is not None:
            self.stream.write(np.asarray(values, dtype=dtype).tobytes())

    def _header(self, rows: int, columns: int, entries: int) -> None:
        if max(rows, columns, entries) > matrices.INDEX_LIMIT:
            raise InputError(
                f"a matrix with {entries} entries is past the limit of this PETSc's files, "
                f"{matrices.INDEX_LIMIT}: use a build with 64-bit indices"
            )
        self.write_on_root([MAT_ID, rows, columns, entries], _INDEX)

    def _in_rank_order(self, values: Array, dtype: Any) -> None:
        """Append the values of all ranks, in rank order. A 2-D array is written row by row."""
        team = self.team
        step = max(1, _PIECE // max(1, int(np.prod(values.shape[1:]))))
        for owner, count in enumerate(team.gather(len(values))):
            for start in range(0, count, step):
                piece = values[start : start + step]
                team.check()
                if owner and team.rank == owner:
                    team.comm.send(piece, dest=0)
                elif team.rank == 0:
                    self.write_on_root(team.comm.recv(source=owner) if owner else piece, dtype)

    def sparse(self, rows: sp.csr_matrix) -> None:
        """Append a sparse matrix, given each rank's rows."""
        height, entries = np.sum(self.team.gather((rows.shape[0], rows.nnz)), axis=0)
        self._header(height, rows.shape[1], entries)
        self._in_rank_order(np.diff(rows.indptr), _INDEX)
        self._in_rank_order(rows.indices, _INDEX)
        self._in_rank_order(rows.data, _SCALAR)

    def mat(self, mat: PETSc.Mat) -> None:
        """Append an explicit (not shell) Mat."""
        self.team.check()
        self.sparse(matrices.local_rows(mat))

    def small(self, array: Any) -> None:
        """Append a matrix that every rank holds whole."""
        self.sparse(sp.csr_matrix(np.asarray(array, float)[: 0 if self.team.rank else None]))

    def transposed(self, block: Array) -> None:
        """Append the transpose of a tall block, given each rank's rows, as a sparse matrix."""
        first = matrices.bounds_of(self.team, len(block))
        lengths = self.team.sum(np.count_nonzero(block, axis=0))
        self._header(block.shape[1], first[-1], int(lengths.sum()))
        self.write_on_root(lengths, _INDEX)
        for column in block.T:
            self._in_rank_order(first[self.team.rank] + np.flatnonzero(column), _INDEX)
        for column in block.T:
            self._in_rank_order(column[column != 0], _SCALAR)

    def dense(self, block: Array) -> None:
        """Append a tall block, given each rank's rows, in the dense layout."""
        self._header(int(self.team.sum(len(block))), block.shape[1], -1)
        self._in_rank_order(block, _SCALAR)
