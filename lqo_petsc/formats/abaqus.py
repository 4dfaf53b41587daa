"""Abaqus's *MATRIX OUTPUT: JOB_STIF1.mtx, JOB_MASS1.mtx and so on, which are not Matrix Market.

A line has the node and direction of a row, those of a column, and a value. A symmetric matrix has
one triangle. Zeros are left out, so the unknowns are those that any of the matrices names, in the
order of node and direction. Internal nodes are negative. With FORMAT=COORDINATE a line has only a
row, a column and a value.
"""

from __future__ import annotations

import logging
import re
from functools import cached_property, partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Array
from ..errors import InputError
from .delimited import Table, fields, separator_of
from .entries import assembled, read_entries
from .limits import check_size
from .numbering import Numbering, numbering_variable
from .text import blocks
from .variables import Variable, reading

KEYS = {"STIF": "K", "MASS": "mass", "DMPV": "damping", "DMPS": "structural damping"}
LOAD = "LOAD"
HELD = 1e35
"""Abaqus holds an unknown with a stiffness of 1e36."""

_DIRECTIONS = 128  # a label is node * _DIRECTIONS + direction
# Labels are looked up in a direct table, in place of a search, if the table needs at most this many
# slots for each index that was read.
_TABLE = 2
# Directions 1 to 6 are the displacements and rotations of a node.
_MECHANICAL = 6
_KEYWORD = re.compile(r"^[ \t]*\*.*", re.M)


class _Entries(NamedTuple):
    rows: Array
    columns: Array
    values: Array
    by_node: bool


def variables(files: dict[str, Path]) -> list[Variable]:
    """List the variables of one job. `files` maps a kind, such as "STIF", to its file."""
    # A model without damping or loads gets an empty file for them.
    files = {k: path for k, path in files.items() if k in ("STIF", "MASS") or path.stat().st_size}
    job = _Job({kind: files[kind] for kind in KEYS if kind in files})
    found = [
        Variable(path, path.name, partial(job.matrix, kind), key=KEYS[kind])
        for kind, path in job.files.items()
    ]
    if path := files.get(LOAD):
        found.append(Variable(path, path.name, partial(job.loads, path), key="load"))
    return [*found, numbering_variable(found[0].path, "unknowns", job.numbering)]


class _Job:
    def __init__(self, files: dict[str, Path]) -> None:
        self.files = files

    @cached_property
    def _contents(self) -> tuple[Array, bool, Array, dict[str, Any]]:
        """The labels of the unknowns, whether they name nodes, which are held, and each matrix."""
        entries = {kind: _read(path) for kind, path in self.files.items()}
        by_node = entries["STIF"].by_node
        if any(each.by_node != by_node for each in entries.values()):
            raise InputError(f"{', '.join(map(str, self.files.values()))} differ in their FORMAT")
        labels = _labels(entries, by_node, str(self.files["STIF"]))
        matrices = {}
        for kind, path in self.files.items():
            parts = list(entries.pop(kind)[:3])
            parts[:2] = (_positions(labels, part) for part in parts[:2])
            if kind in ("STIF", "MASS"):
                _check_whole(path, labels if by_node else None, len(labels), *parts[:2])
            matrices[kind] = assembled(str(path), len(labels), parts)
        return labels, by_node, matrices["STIF"].diagonal() >= HELD, matrices

    def matrix(self, kind: str) -> Any:
        """Hand over a matrix and drop it here, to save memory. Its `Variable` asks only once."""
        return self._contents[3].pop(kind)

    def numbering(self) -> Numbering:
        labels, by_node, held, _ = self._contents
        if not by_node:
            raise InputError(
                "an export with FORMAT=COORDINATE names no nodes: write FORMAT=MATRIX INPUT"
            )
        return Numbering(labels // _DIRECTIONS, labels % _DIRECTIONS, held)

    def loads(self, path: Path) -> Array:
        """A column for each *CLOAD block."""
        labels, by_node, *_ = self._contents
        text = "".join(block for _, block in blocks(path))
        if re.search(r"^\s*\*[^*].*IMAG", text, re.M | re.I):
            raise InputError(f"{path} has a complex load, and only real models are supported")
        cases = [case for case in _KEYWORD.split(text) if case.strip()]
        check_size(str(path), (len(labels), len(cases)))
        loads = np.zeros((len(labels), len(cases)))
        for k, case in enumerate(cases):
            line = case.strip().partition("\n")[0]
            if len(fields(line, separator := separator_of(line))) != 2 + by_node:
                raise InputError(f"{path} has the load {line[:60]!r}, which fits no unknown")
            (rows,) = Table(path, separator, 2 + by_node).read([(1, case)])
            wanted = rows[:, 0] * _DIRECTIONS + rows[:, 1] if by_node else rows[:, 0]
            if not np.isin(wanted, labels).all():
                raise InputError(f"{path} has a load on an unknown that the matrices lack")
            np.add.at(loads[:, k], np.searchsorted(labels, wanted), rows[:, -1])
        return loads


def _read(path: Path) -> _Entries:
    with reading(path):
        *parts, values = read_entries(path, (5, 3))
    if len(parts) == 2:
        if (low := min(part.min() for part in parts)) < 1:
            raise InputError(f"{path} has the index {low}, but rows and columns count from 1")
        return _Entries(parts[0], parts[1], values, False)
    for part in parts[1::2]:
        if not 1 <= part.min() <= part.max() < _DIRECTIONS:
            stray = part.min() if part.min() < 1 else part.max()
            raise InputError(f"{path} is damaged: {stray} is no direction")
    farthest = max(max(int(part.max()), -int(part.min())) for part in parts[::2])
    kind: Any = np.int32 if farthest < 2**30 // _DIRECTIONS else np.int64
    rows, columns = (part.astype(kind, copy=False) for part in parts[::2])
    for labels, directions in ((rows, parts[1]), (columns, parts[3])):
        labels *= _DIRECTIONS
        labels += directions
    return _Entries(rows, columns, values, True)


def _labels(entries: dict[str, _Entries], by_node: bool, label: str) -> Array:
    if not by_node:
        n = max(int(part.max()) for each in entries.values() for part in each[:2])
        if n > sum(len(each.values) for each in entries.values()):
            raise InputError(f"{label} is damaged: the export has fewer entries than its {n} rows")
        return np.arange(1, n + 1)
    parts = [part for each in entries.values() for part in each[:2]]
    low, high = int(min(map(np.min, parts))), int(max(map(np.max, parts)))
    if high - low > _TABLE * sum(map(len, parts)):
        return np.unique(np.concatenate([np.unique(part) for part in parts]))
    present = np.zeros(high - low + 1, bool)
    for part in parts:
        present[part - low] = True
    return np.flatnonzero(present) + low


def _positions(labels: Array, wanted: Array) -> Array:
    if labels[-1] - labels[0] > _TABLE * len(wanted):
        return np.searchsorted(labels, wanted).astype(np.int32)
    table = np.zeros(labels[-1] - labels[0] + 1, np.int32)
    table[labels - labels[0]] = np.arange(len(labels))
    return table[wanted - labels[0]]


def _check_whole(path: Path, labels: Array | None, n: int, i: Array, j: Array) -> None:
    """Detect a truncated file, although the format does not state the number of entries.

    An unknown that is coupled to another must have a diagonal entry.
    """
    named = np.zeros(n, bool)
    named[i] = named[j] = True
    lacking = named.copy()
    lacking[i[i == j]] = False
    if labels is None:
        lacking[: np.flatnonzero(named)[-1]] = False  # the others may be Lagrange multipliers
        last_node = np.arange(n) >= n - _MECHANICAL
    else:
        lacking &= (labels > 0) & (labels % _DIRECTIONS <= _MECHANICAL)
        last_node = labels // _DIRECTIONS == labels[-1] // _DIRECTIONS
    if lacking.any():
        k = int(lacking.argmax())
        name = f"row {k + 1}" if labels is None else "{}.{}".format(*divmod(labels[k], _DIRECTIONS))
        raise InputError(f"{path} is damaged or cut off: it has no diagonal entry for {name}")
    if not named[last_node].any():
        logging.getLogger("lqo_petsc").warning(
            "%s has no entries for the last %d unknowns: check that it is not cut off",
            path,
            n - 1 - np.flatnonzero(named)[-1],
        )
