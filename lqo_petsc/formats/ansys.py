"""Ansys's .full file, as the Mechanical APDL Programmer's Reference describes it (fdfull).

ansys-mapdl-reader names the header's items and unpacks compressed records. Its C code trusts the
file, so each record is checked first. Its own `load_km` is not used: that passes over damping and
constraint equations, and numbers the directions of a node by their place.
"""

from __future__ import annotations

import os
import re
from collections.abc import Iterator
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..arrays import Array
from ..errors import InputError
from .entries import mirrored
from .extra import library
from .limits import check_size, dimensions
from .numbering import Numbering, numbering_variable
from .text import blocks
from .variables import Variable

# The length in words of the header that starts every binary file of Ansys.
_STANDARD_HEADER = 100
# The first item of that header is this number in a .full file.
_FULL_FILE = 4
_FRAME = 3  # words around a record: its length, its flags, and its length again
# The flags of a record.
_BY_BITS = 1 << 27  # packed, with a bit mask of the stored entries
_BY_WINDOWS = 1 << 28  # packed as windows, that is, runs of entries
_ZLIB = 1 << 29  # compressed with zlib, which cannot be read
_SHORT = 1 << 30  # in reduced precision, which cannot be read
_INTEGER = 1 << 31  # holds integers, not doubles
_MATRICES = {"stiffness": ("K", "STF"), "mass": ("M", "MAS"), "damping": ("D", "DMP")}
_ABSENT = ". HBMAT leaves out what is held, or tied to other nodes"
_LABELS = {"UX": 1, "UY": 2, "UZ": 3, "ROTX": 4, "ROTY": 5, "ROTZ": 6, "PRES": 19, "TEMP": 20}
_REFUSED = {
    "lumpm": "has a lumped mass matrix: write it after LUMPM,OFF, or export it with HBMAT",
    "keyuns": "has unsymmetric matrices: export them with HBMAT",
    "ncefull": "has constraint equations: export the matrices with HBMAT",
    "distKey": "is one part of a distributed solution: join the parts with COMBINE,FULL",
}


def is_ansys(head: bytes) -> bool:
    """Whether these bytes start the standard header of a binary file of Ansys."""
    return head[:8] == np.array([_STANDARD_HEADER, _INTEGER], "<u4").tobytes()


def variables(path: Path) -> list[Variable]:
    """List the file's variables. A held unknown's only entry is 1 on the stiffness diagonal."""
    file = _FullFile(path)
    note = dimensions((file.n, file.n))
    found = [
        Variable(path, name, partial(file.matrix, name), note)
        for name, (letter, _) in _MATRICES.items()
        if file.terms(letter)
    ]
    if file.header["ptrRHS"] and (load := file.load()).any():
        found.append(Variable(path, "load", lambda: load, dimensions((file.n, 1))))
    return [*found, numbering_variable(path, "unknowns", lambda: file.numbering)]


def mapping_beside(matrix: Path) -> Variable | None:
    """The numbering that HBMAT writes beside a matrix: an equation, a node and a label a line."""
    path = matrix.with_suffix(".mapping")

    def read() -> Numbering:
        pattern = re.compile(r"^\s*(\d{1,10})\s+(\d{1,10})\s+([A-Z]\w*)", re.M)
        lines = [line for _, text in blocks(path) for line in pattern.findall(text)]
        table = np.array([(int(k), int(node), _LABELS.get(word, 0)) for k, node, word in lines])
        if not lines or np.any(table[:, 0] != np.arange(1, len(table) + 1)):
            raise ValueError("it does not list its equations from 1, each with a node and a label")
        return Numbering(table[:, 1], table[:, 2], np.zeros(len(table), bool), _ABSENT)

    return numbering_variable(path, path.name, read) if path.is_file() else None


class _FullFile:
    def __init__(self, path: Path) -> None:
        self.path = path
        self.words = np.asarray(np.memmap(path, "<i4", "r", shape=path.stat().st_size // 4))
        if self.words[2] != _FULL_FILE:
            raise InputError(f"{path} is a file of Ansys, but not the .full one with the matrices")
        self._full = library("ansys.mapdl.reader.full", path, "Ansys's .full file")
        self._tables = self._records(_STANDARD_HEADER + _FRAME)
        items = next(self._tables).tolist()
        self.header = self._full.parse_header(items, self._full.SYMBOLIC_FULL_HEADER_KEYS)
        self.n = self.header["neqn"]
        if self.header["fun04"] > 0:
            raise InputError(f"{path} is from the frontal solver: write it with EQSLV,SPARSE")
        for item, problem in _REFUSED.items():
            if self.header[item]:
                raise InputError(f"{path} {problem}")
        if max(self.header["ptrEND"], self.n) > len(self.words):
            raise InputError(
                f"{path} is cut off: it has {4 * len(self.words)} bytes of "
                f"{4 * self.header['ptrEND']}, for {self.n} equations"
            )

    def terms(self, letter: str) -> int:
        return self.header[f"nterm{letter}l"] % 2**32 + (self.header[f"nterm{letter}h"] << 32)

    def _records(self, start: int) -> Iterator[Array]:
        words, start = self.words, int(start)
        while True:
            length, flags = words[start : start + 2].tolist()
            end = start + length + _FRAME
            if length < 0 or end > len(words) or words[end - 1] != length:
                raise ValueError(f"no record starts at byte {4 * start}")
            body = words[start + 2 : end - 1]
            if flags & (_ZLIB | _SHORT):
                raise InputError(
                    f"{self.path} has records in a compression or precision that cannot be read: "
                    "export the matrices with HBMAT"
                )
            if flags & (_BY_BITS | _BY_WINDOWS):
                _check_packed(body, flags, len(words))
                yield np.array(self._library_file.read_record(start))
            else:
                yield body if flags & _INTEGER else body.view("<f8")
            start = end

    @cached_property
    def _library_file(self) -> Any:
        file = self._full.AnsysBinary()
        file.filename = os.fspath(self.path)
        return file

    @cached_property
    def numbering(self) -> Numbering:
        kinds, nodes = next(self._tables), next(self._tables)
        records = self._records(self.header["ptrDOF"])
        counts, signed = next(records), next(records)
        if len(counts) != len(nodes) or not counts.sum(dtype=np.int64) == len(signed) == self.n:
            raise ValueError("its lists of nodes and of unknowns do not agree")
        directions = np.abs(signed)
        if not np.isin(directions, kinds).all():  # then they are places in the list of kinds
            directions = kinds[directions - 1]
        return Numbering(np.repeat(nodes, counts), directions, signed < 0)

    def load(self) -> Array:
        values = next(self._records(self.header["ptrRHS"]))[: self.n]
        return np.where(self.numbering.held, 0.0, values)[:, None]

    def matrix(self, name: str) -> Any:
        """Read a matrix. One triangle is stored, as an index and a value record per equation."""
        (letter, place), n, held = _MATRICES[name], self.n, self.numbering.held
        check_size(f"{name} in {self.path}", (n, n), 2 * self.terms(letter))
        records = self._records(self.header[f"ptr{place}"])
        pairs = [(next(records), next(records)) for _ in range(n)]
        counts = [len(indices) for indices, _ in pairs]
        if any(len(values) == 2 * len(indices) > 0 for indices, values in pairs):
            raise InputError(f"{name} in {self.path} is complex: only real models are supported")
        if counts != [len(values) for _, values in pairs] or sum(counts) != self.terms(letter):
            raise ValueError(f"the entries of {name} are not as many as its header states")
        columns, values = map(np.concatenate, zip(*pairs, strict=True))
        if columns.dtype.kind != "i" or not 1 <= columns.min() <= columns.max() <= n:
            raise ValueError(f"an index of {name} lies outside the matrix")
        rows, columns = np.repeat(np.arange(n, dtype=np.int32), counts), columns - 1
        free = ~(held[rows] | held[columns])
        whole = mirrored(sp.csr_matrix((values[free], (rows[free], columns[free])), shape=(n, n)))
        return whole + sp.diags(held.astype(float)) if name == "stiffness" else whole


def _check_packed(body: Array, flags: int, most: int) -> None:
    """Check that a packed record is consistent, before the library's C code unpacks it.

    The record starts with its unpacked size, followed by a bit mask or a number of windows.
    """
    size, count, *rest = body.tolist()
    width = 1 if flags & _INTEGER else 2
    if flags & _BY_BITS:
        if not 0 <= size <= 32 or width * (count % 2**size).bit_count() > len(rest):
            raise ValueError("a packed record is shorter than its mask")
        return
    position = 0
    for _ in range(count):
        first = rest[position]
        length = 1 if first > 0 else rest[position + 1]
        position += 1 + (first <= 0) + width * max(length, 1)
        if abs(first) + max(abs(length), 1) > size:
            raise ValueError("a window lies outside its record")
    if position > len(rest) or not 0 <= size <= most:
        raise ValueError("a packed record is shorter than its windows")
