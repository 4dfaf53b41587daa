"""Distribute matrices from rank 0, which streams those in PETSc binary files piece by piece.

`MatLoad` also reads on rank 0, but is not used: it expands ${NAME} in a path, cannot skip an
object, trusts the indices, and gives each row of a flat C whole to one rank.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..arrays import Array, real_matrix
from ..errors import InputError
from ..formats.limits import check_size
from ..formats.petsc_binary import Stored
from ..formats.variables import reading
from ..parallel import matrices
from ..parallel.petsc import PETSc
from ..parallel.team import Team

Keep = Callable[[Any], Any]
Piece = tuple[Array, Array, Array]
"""The rows, columns and values of some entries."""


def spread(team: Team, keep: Keep, values: dict[str, Any]) -> dict[str, PETSc.Mat]:
    """Distribute each of rank 0's `values` as a Mat. Collective.

    A matrix in memory is removed from `values` once it is sent.
    """
    mats = {}
    for name, stored in team.on_root(lambda: _on_disk(values, team.size)).items():
        if stored is None:
            mats[name] = keep(matrices.scatter(team, values.pop(name, None), name))
        else:
            bounds = matrices.even_bounds(stored.shape[0], team.size)
            mats[name] = keep(matrices.from_local_rows(team, _rows(team, stored, bounds, name)))
    return mats


def spread_tall(team: Team, value: Any, name: str, bounds: Array, wide: bool = False) -> Array:
    """This rank's rows of rank 0's n × k matrix, or of the transpose of its k × n one.

    With `wide`, a square matrix is transposed too. Collective.
    """
    n = int(bounds[-1])
    stored = team.on_root(lambda: _on_disk({name: value}, team.size))[name]
    with team.guard():
        if stored is None and team.rank == 0:
            value = sp.csr_matrix(real_matrix(value, name))
        shape = team.broadcast(value.shape if team.rank == 0 else None)
        flip = shape[0] != n or (wide and shape[1] == n)
        if stored is not None:
            return _rows(team, stored, bounds, name, flip).toarray(order="F")
        if team.rank == 0:
            rows = value.T.tocsr() if flip else value
        else:
            rows = sp.csr_matrix((0, shape[not flip]))
        return matrices.redistribute(team, rows, bounds).toarray(order="F")


def _on_disk(values: dict[str, Any], ranks: int) -> dict[str, Stored | None]:
    places = {name: value if isinstance(value, Stored) else None for name, value in values.items()}
    for each in filter(None, places.values()):
        entries = each.entries if each.kind == "sparse" else None
        check_size(str(each.path), each.shape, entries, max_index=matrices.INDEX_LIMIT, ranks=ranks)
    return places


def _addressed(stored: Stored, bounds: Array, flip: bool) -> Iterator[tuple[int, Piece]]:
    """Yield (owner rank, entries) for each run of entries, in the order of the file."""
    with reading(stored.path):
        for rows, columns, values in stored.pieces():
            if flip:
                order = np.argsort(columns, kind="stable")
                rows, columns, values = columns[order], rows[order], values[order]
            cuts = np.searchsorted(rows, bounds)
            for owner in np.flatnonzero(np.diff(cuts)).tolist():
                run = slice(cuts[owner], cuts[owner + 1])
                own = (rows[run] - bounds[owner]).astype(PETSc.IntType)
                yield owner, (own, columns[run].astype(PETSc.IntType), values[run])


def _rows(team: Team, stored: Stored, bounds: Array, name: str, flip: bool = False) -> Any:
    """This rank's rows of a matrix on disk, or of its transpose."""
    pieces: list[Piece] = [(np.zeros(0, PETSc.IntType), np.zeros(0, PETSc.IntType), np.zeros(0))]
    with team.guard():
        team.check()
        if team.rank == 0:
            try:
                for owner, piece in _addressed(stored, bounds, flip):
                    team.comm.send(piece, dest=owner) if owner else pieces.append(piece)
            finally:
                for other in range(1, team.size):
                    team.comm.send(None, dest=other)
        else:
            while (piece := team.comm.recv(source=0)) is not None:
                pieces.append(piece)
        rows, columns, values = map(np.concatenate, zip(*pieces, strict=True))
        pieces.clear()
        if not np.isfinite(values).all():
            raise InputError(f"{stored.path}: {name} contains NaN or infinity")
        shape = int(np.diff(bounds)[team.rank]), stored.shape[not flip]
        return sp.csr_matrix((values, (rows, columns)), shape=shape)
