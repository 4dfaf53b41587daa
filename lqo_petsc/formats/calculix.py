"""CalculiX's matrix storage: JOB.sti, JOB.mas and JOB.dof.

JOB.sti and JOB.mas have a row, a column and a value on each line, for the upper triangle, column by
column. JOB.dof has NODE.DIRECTION for each row. Held unknowns are in none of the files.
"""

from __future__ import annotations

from contextlib import closing
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError
from .delimited import Table
from .entries import assembled, first_row, read_entries, watch_end
from .limits import MAX_INDEX
from .numbering import Numbering, numbering_variable
from .text import Lines, blocks
from .variables import Variable

KEYS = {"sti": "K", "mas": "mass"}
_ABSENT = ". CalculiX leaves out what is held, or tied to other nodes"


def variables(files: dict[str, Path]) -> list[Variable]:
    """List the variables of one job. `files` maps a lower-case suffix to its file."""
    listed = []
    if path := files.get("dof"):
        listed.append(numbering_variable(path, path.name, partial(_numbering, path)))
    return [
        Variable(files[kind], files[kind].name, partial(_matrix, files[kind], listed), key=key)
        for kind, key in KEYS.items()
        if kind in files
    ] + listed


def _numbering(path: Path) -> Numbering:
    with closing(blocks(path)) as source:
        lines = Lines(source)
        first_row(lines)
        labels = np.concatenate(list(Table(path, ";", 1).read(watch_end(path, lines.rest()))))[:, 0]
    tenths = np.rint(10 * labels)
    valid = (tenths / 10 == labels) & (labels >= 1) & (labels < MAX_INDEX)
    if not len(labels) or not valid.all():
        found = f"{labels[~valid][0]:.15g}" if len(labels) else "nothing"
        raise InputError(f"{path} should have NODE.DIRECTION on each line, but has {found}")
    nodes, directions = np.divmod(tenths.astype(np.int64), 10)
    return Numbering(nodes, directions, np.zeros(len(nodes), bool), _ABSENT)


def _matrix(path: Path, listed: list[Variable]) -> Any:
    entries = read_entries(path, (3,))
    i, j = entries[:2]
    low, last = int(min(i.min(), j.min())), int(max(i.max(), j.max()))
    if low < 1:
        raise InputError(f"{path} has the index {low}, but rows and columns count from 1")
    n = len(listed[0].value.nodes) if listed else last
    if last > n:
        raise InputError(
            f"{path} has a row or column {last}, but {listed[0].path} lists {n} unknowns: one is "
            "damaged, cut off or from another run"
        )
    # CalculiX writes every diagonal entry, and each is the last of its column.
    if (found := np.count_nonzero(i == j)) < n:
        raise InputError(f"{path} is damaged or cut off: it has {found} of {n} diagonal entries")
    i -= 1
    j -= 1
    del i, j
    return assembled(str(path), n, entries)
