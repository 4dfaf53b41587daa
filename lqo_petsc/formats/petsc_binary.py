"""The layout of PETSc binary files, and their entries, read without PETSc."""

from __future__ import annotations

import logging
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError
from .limits import check_size, dimensions
from .variables import Variable, compressed

# The class id that starts a Mat in a file: PETSc's MAT_FILE_CLASSID.
MAT_ID = 1211216
# The id that starts a Vec: VEC_FILE_CLASSID.
VEC_ID = 1211214
# The id that starts an index set: IS_FILE_CLASSID.
IS_ID = 1211218

FORMAT_VERSION = 2
"""Version 2 adds Ts, and is written only for a model that has one."""
MAGIC = 0x4C514F  # "LQO"
CODES = {"B": 1, "C": 2, "E": 3, "D": 4, "offset": 5, "M": 6, "Ts": 7}
"""A converted model is A, the row [MAGIC, FORMAT_VERSION, codes...], and a Mat for each code."""

_CHUNK = 2**20  # entries read at a time


@dataclass(frozen=True)
class Stored:
    """A Mat or a Vec in a file. It stands in for the matrix until all ranks load it."""

    path: Path
    start: int  # the byte after its header
    kind: str  # "sparse", "dense" or "vector"
    shape: tuple[int, int]
    entries: int
    width: int  # bytes in an index

    @property
    def index_count(self) -> int:
        """The row lengths and column indices, which precede the values."""
        return self.shape[0] + self.entries if self.kind == "sparse" else 0

    def _indices(self, first: int, count: int) -> Any:
        offset = self.start + first * self.width
        return np.fromfile(self.path, f">i{self.width}", count, offset=offset).astype(np.int64)

    def read(self) -> Any:
        """The whole matrix on this rank."""
        check_size(str(self.path), self.shape, self.entries if self.kind == "sparse" else None)
        values = self._values(0, self.entries)
        if self.kind == "sparse":
            rows = self.shape[0]
            indptr = np.concatenate([[0], np.cumsum(self._indices(0, rows))])
            columns = self._indices(rows, self.entries)
            return compressed(str(self.path), "csr", self.shape, values, columns, indptr)
        return values.reshape(self.shape)

    def _values(self, first: int, count: int) -> Any:
        offset = self.start + self.index_count * self.width + 8 * first
        return np.fromfile(self.path, ">f8", count, offset=offset).astype(np.float64)

    def pieces(self) -> Iterator[tuple[Any, Any, Any]]:
        """The rows, columns and values of the entries, in order and in little memory."""
        height, width = self.shape
        if self.kind != "sparse":
            for first in range(0, self.entries, _CHUNK):
                values = self._values(first, min(_CHUNK, self.entries - first))
                places = np.flatnonzero(values)
                yield (first + places) // width, (first + places) % width, values[places]
            return
        done = 0
        for top in range(0, height, _CHUNK):
            lengths = self._indices(top, min(_CHUNK, height - top))
            ends = done + np.concatenate([[0], np.cumsum(lengths)])
            if lengths.min() < 0 or max(lengths.max(), ends[-1]) > self.entries:
                done = -1
                break
            for first in range(done, done := int(ends[-1]), _CHUNK):
                count = min(_CHUNK, done - first)
                columns = self._indices(height + first, count)
                if not 0 <= columns.min() <= columns.max() < width:
                    raise InputError(
                        f"{self.path} is damaged: a column index is outside the matrix"
                    )
                shares = np.diff(np.clip(ends, first, first + count))
                rows = np.repeat(np.arange(top, top + len(lengths)), shares)
                yield rows, columns, self._values(first, count)
        if done != self.entries:
            raise InputError(
                f"{self.path} is damaged: its row lengths do not add up to its entries"
            )


def index_width(head: bytes) -> int | None:
    """The bytes in an index, if a PETSc Mat, Vec or IS starts with `head`."""
    for width in (4, 8):
        if len(head) >= width and int.from_bytes(head[:width], "big") in (MAT_ID, VEC_ID, IS_ID):
            return width
    return None


def _scan(path: Path, scalar: int) -> list[Stored]:
    found: list[Stored] = []
    start, sets, size = 0, 0, path.stat().st_size
    with open(path, "rb") as stream:
        width = index_width(stream.read(8)) or 4
        while start < size:
            stream.seek(start)
            head = stream.read(4 * width)
            words = np.frombuffer(head, f">i{width}", len(head) // width).tolist()
            if words[:1] == [IS_ID] and words[1:] and 0 <= words[1] <= (size - start) // width - 2:
                start += (2 + words[1]) * width
                sets += 1
                continue
            if words and words[0] not in (MAT_ID, VEC_ID):
                raise InputError(f"{path} is damaged: no PETSc Mat or Vec starts at byte {start}")
            length = 2 if words[:1] == [VEC_ID] else 4
            if len(words) < length:
                raise InputError(f"{path} is cut off inside a header")
            rows, columns, entries = words[1:] if length == 4 else (words[1], 1, -1)
            kind = "vector" if length == 2 else "dense" if entries == -1 else "sparse"
            entries = entries if kind == "sparse" else rows * columns
            if kind == "sparse" and entries == 2 ** (8 * width - 1) - 1:
                entries = _counted(path, start + 4 * width, rows, width)
            claim = f"{dimensions((rows, columns))} with {entries} entries"
            if min(rows, columns, entries) < 0:
                raise InputError(f"{path} is damaged: it claims a matrix of {claim}")
            start += length * width
            found.append(Stored(path, start, kind, (rows, columns), entries, width))
            start += found[-1].index_count * width + entries * scalar
            if start > size:
                raise InputError(
                    f"{path} is cut off, or not in double precision: it has {size} bytes, and a "
                    f"matrix of {claim} ends at byte {start}"
                )
    if sets:
        logging.getLogger("lqo_petsc").warning(
            "%s has %d index set%s (IS), not used: if one is an ordering or lists held unknowns, "
            "apply it before the matrices are saved",
            path,
            sets,
            "s" * (sets > 1),
        )
    return found


def _counted(path: Path, start: int, rows: int, width: int) -> int:
    """The sum of the row lengths. PETSc writes its largest integer for a count that overflows."""
    rows = min(rows, (path.stat().st_size - start) // width)
    return sum(
        int(np.fromfile(path, f">i{width}", min(_CHUNK, rows - k), offset=start + k * width).sum())
        for k in range(0, rows, _CHUNK)
    )


def objects(path: Path) -> list[Stored]:
    """List a file's Mats and Vecs. Only the file's length tells real from complex scalars."""
    try:
        return _scan(path, 8)
    except InputError as error:
        try:
            _scan(path, 16)
        except InputError:
            raise error from None
    raise InputError(f"{path} is from a complex PETSc build, and only real models are supported")


def variables(path: Path) -> list[Variable]:
    """The objects, named by the table of a converted model, or else by their place from 1."""
    found = objects(path)
    if not found:
        raise InputError(f"{path} has no Mat or Vec")
    if len(found) == 1:
        return [Variable(path, path.name, lambda: found[0], dimensions(found[0].shape), "?")]
    converted = _converted_names(path, found)
    names = converted or _plain_names(found)
    return [
        Variable(
            path,
            name,
            partial(found.__getitem__, k),
            dimensions(found[k].shape),
            key,
            is_ours=bool(converted),
        )
        for k, (name, key) in names.items()
    ]


def _plain_names(found: list[Stored]) -> dict[int, tuple[str, str]]:
    """Name the objects by position, and suggest the roles A, B and C if they are unambiguous.

    With a second square matrix no role is suggested, since that matrix could be E or M.
    """
    n = found[0].shape[0]
    clear = len(found) <= 3 and all(each.shape != (n, n) for each in found[1:])
    return {k: (str(k + 1), "ABC"[k] if clear else "?") for k in range(len(found))}


def _converted_names(path: Path, found: list[Stored]) -> dict[int, tuple[str, str]]:
    table = found[1]
    if table.kind != "sparse" or table.shape[0] != 1 or not 2 <= table.entries == table.shape[1]:
        return {}
    magic, version, *codes = table.read().data.tolist()
    if magic != MAGIC:
        return {}
    if version not in range(1, FORMAT_VERSION + 1):
        raise InputError(
            f"{path} has format version {version:g}, and this release reads up to "
            f"{FORMAT_VERSION}: upgrade lqo-petsc"
        )
    roles = {code: role for role, code in CODES.items()}
    if len(codes) != len(found) - 2 or not set(codes) <= roles.keys():
        raise InputError(f"{path} is damaged or cut off: its matrices do not match its table")
    names = {0: ("A", "A")}
    for k, code in enumerate(codes):
        name = roles[code]
        if codes.count(code) > 1:
            name += str(codes[: k + 1].count(code))
        names[k + 2] = name, name
    return names
