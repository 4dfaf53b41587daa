"""MATLAB files of versions 4 to 7.

SciPy parses one variable at a time, after its tags have been checked here: `loadmat` allocates
what a header claims, and an unknown type code crashes the process.
"""

from __future__ import annotations

import io
import math
import struct
import zlib
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import scipy.io
import scipy.sparse as sp

from ..errors import InputError
from .limits import check_memory, check_size, dimensions
from .variables import Variable, compressed, unusable, widened

OBJECT = "a MATLAB object: save its matrices instead, as dssdata returns them"

# Bytes for each entry in version 4, by the precision digit of the type code.
_V4_WIDTHS = (8, 4, 4, 2, 2, 1)
# Bytes in the file header of versions 5 to 7.
_V5_HEADER = 128
# The type codes of data elements.
_MATRIX = 14  # miMATRIX
_COMPRESSED = 15  # miCOMPRESSED
# The type codes of elements that hold numbers or text.
_DATA_TYPES = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18}
# The class codes of arrays.
_CELL = 1  # mxCELL_CLASS
_STRUCT = 2  # mxSTRUCT_CLASS
_OBJECT = 3  # mxOBJECT_CLASS
_CHAR = 4  # mxCHAR_CLASS
_SPARSE = 5  # mxSPARSE_CLASS
_FUNCTION = 16  # mxFUNCTION_CLASS
_OPAQUE = 17  # mxOPAQUE_CLASS
_UNUSABLE = {_OBJECT: OBJECT, _OPAQUE: OBJECT, _FUNCTION: "a function handle"}


def v4_header(head: bytes) -> tuple[int, ...] | None:
    """Type code, rows, columns, complex flag and name length, if these bytes are such a header."""
    for order, machine in (("<", 0), (">", 1)):
        if len(head) >= 20:
            code, rows, columns, imaginary, length = words = struct.unpack(f"{order}5i", head[:20])
            known = code // 100 == 10 * machine and code // 10 % 10 < 6 and code % 10 < 3
            if known and min(rows, columns) >= 0 and imaginary in (0, 1) and 0 < length < 256:
                return words
    return None


def v4_variables(path: Path) -> list[Variable]:
    """The variables of a version 4 file."""

    def read(name: str, start: int, end: int, shape: tuple[int, int]) -> Any:
        check_size(f"{name} in {path}", shape)
        return _value(f"{name} in {path}", _parse(_slice(path, start, end)))

    found, start, size = [], 0, path.stat().st_size
    while start < size:
        head = _slice(path, start, start + 20 + 256)
        if (header := v4_header(head)) is None:
            raise ValueError(f"no variable starts at byte {start}")
        code, rows, columns, imaginary, length = header
        name = head[20 : 20 + length].rstrip(b"\0").decode("latin-1")
        sparse = code % 10 == 2
        count = rows * columns * (2 if imaginary and not sparse else 1)
        end = start + 20 + length + count * _V4_WIDTHS[code // 10 % 10]
        if end > size:
            check_size(f"{name} in {path}", (rows, columns))
            raise InputError(f"{path} is cut off: it has {size} bytes, and {name} ends at {end}")
        note = "sparse" if sparse else dimensions((rows, columns))
        found.append(Variable(path, name, partial(read, name, start, end, (rows, columns)), note))
        start = end
    return found


def v5_variables(path: Path) -> list[Variable]:
    """The variables of a version 5, 6 or 7 file, with the fields of its structs."""
    header = _slice(path, 0, _V5_HEADER)
    if header[126:] not in (b"IM", b"MI"):
        raise ValueError("its header is incomplete")
    order = "<" if header[126:] == b"IM" else ">"

    def element(start: int, end: int, packed: bool, label: str, most: int = 0) -> bytes:
        if not packed:
            check_memory(f"{label} has {end - start} bytes", 2 * (most or end - start))
            return _slice(path, start, min(end, start + most) if most else end)
        if most:
            stored = _slice(path, start + 8, min(end, start + 64 * most))
            return zlib.decompressobj().decompress(stored, most)
        length = 8 + struct.unpack_from(f"{order}2I", element(start, end, True, label, 1024))[1]
        check_memory(f"{label} claims {length} bytes", 2 * length)
        inflater = zlib.decompressobj()
        data = inflater.decompress(_slice(path, start + 8, end), length + 8)
        # Some writers flush the stream and never end it. MATLAB and SciPy read those.
        if not inflater.eof and len(data) != length:
            raise ValueError("compressed data end in the wrong place")
        return data

    def read(start: int, end: int, packed: bool, label: str) -> Any:
        data = element(start, end, packed, label)
        _Tags(data, order, label).check_matrix()
        return _parse(header + data)

    def value(start: int, end: int, packed: bool, label: str) -> Any:
        return _value(label, read(start, end, packed, label))

    found: list[Variable] = []
    start, size = _V5_HEADER, path.stat().st_size
    while start < size:
        code, length = struct.unpack(f"{order}2I", _slice(path, start, start + 8))
        place = start, start + 8 + length, code == _COMPRESSED
        start += 8 + length
        if start > size:
            raise InputError(f"{path} is cut off: it has {size} bytes of at least {start}")
        tags = _Tags(element(*place, str(path), 1024), order, str(path))
        kind, _, shape, name = tags.matrix_header()
        label = f"{name} in {path}"
        if not name:  # the workspace of function handles and objects
            continue
        if kind in _UNUSABLE:
            found.append(unusable(path, name, _UNUSABLE[kind]))
        elif kind == _CHAR:
            found.append(Variable(path, name, partial(read, *place, label), "text", numeric=False))
        elif kind == _STRUCT:
            found += _fields(path, name, read(*place, label))
        else:
            found.append(Variable(path, name, partial(value, *place, label), dimensions(shape)))
    return found


class _Tags:
    """A walk over the elements of one variable, in the order in which SciPy reads them."""

    def __init__(self, data: bytes, order: str, label: str) -> None:
        self.data, self.order, self.label, self.position = memoryview(data), order, label, 0

    def _tag(self) -> tuple[int, ...]:
        self.position += 8
        return struct.unpack_from(f"{self.order}2I", self.data, self.position - 8)

    def _element(self) -> memoryview:
        code, length = self._tag()
        start = self.position
        if code >> 16:  # a short element, packed into its tag
            code, length, start = code & 0xFFFF, code >> 16, start - 4
        else:
            self.position += length + -length % 8
        if code not in _DATA_TYPES or start + length > min(len(self.data), self.position):
            raise ValueError("an element has an invalid type or length")
        return self.data[start : start + length]

    def _integers(self) -> list[int]:
        return [int(word) for word in np.frombuffer(self._element(), f"{self.order}i4")]

    def matrix_header(self) -> tuple[int, bool, list[int], str]:
        """Class, complex flag, shape and name. The class of an empty cell is 0."""
        code, length = self._tag()
        if code != _MATRIX:
            raise ValueError("a variable has an invalid type")
        if not length:
            return 0, False, [], ""
        flags, _ = self._integers()
        kind = flags & 0xFF
        if not 0 < kind <= _OPAQUE:
            raise ValueError("a variable has an invalid class")
        shape = [1, 1] if kind == _OPAQUE else self._integers()
        return kind, bool(flags & 0x800), shape, bytes(self._element()).decode("latin-1")

    def check_matrix(self) -> None:
        """Check the tags and sizes of a matrix and of everything nested in it."""
        kind, imaginary, shape, _ = self.matrix_header()
        if not kind:
            return
        if len(shape) < 2:
            raise ValueError("a variable has no shape")
        check_size(self.label, shape, 0 if kind == _SPARSE else None)
        own = {_CELL: 0, _STRUCT: 0, _FUNCTION: 0, _OBJECT: 1, _CHAR: 1, _OPAQUE: 2}
        for _ in range(own.get(kind, (3 if kind == _SPARSE else 1) + imaginary)):
            self._element()
        children = {_CELL: math.prod(shape), _FUNCTION: 1, _OPAQUE: 1}.get(kind, 0)
        if kind in (_STRUCT, _OBJECT):
            (width,) = self._integers()
            children = len(self._element()) // max(width, 1) * math.prod(shape)
        for _ in range(children):
            self.check_matrix()


def _slice(path: Path, start: int, end: int) -> bytes:
    with open(path, "rb") as stream:
        stream.seek(start)
        return stream.read(end - start)


def _parse(data: bytes) -> Any:
    contents = scipy.io.loadmat(io.BytesIO(data))
    (value,) = (value for name, value in contents.items() if not name.startswith("__"))
    if isinstance(value, str):  # loadmat returns its own error message as the value
        raise ValueError(value)
    return value


def _fields(path: Path, name: str, value: Any) -> Iterator[Variable]:
    if sp.issparse(value) or (type(value) is np.ndarray and not value.dtype.names):
        read = partial(_value, f"{name} in {path}", value)
        yield Variable(path, name, read, dimensions(value.shape))
    elif type(value) is not np.ndarray:
        yield unusable(path, name, OBJECT)
    elif value.size != 1:
        yield unusable(path, name, f"an array of {value.size} structs")
    else:
        for field in value.dtype.names or ():
            yield from _fields(path, f"{name}.{field}", value[field].item())


def _value(label: str, value: Any) -> Any:
    if sp.issparse(value):
        if value.format == "csc":
            return compressed(label, "csc", value.shape, value.data, value.indices, value.indptr)
        check_size(label, value.shape, value.nnz)
        return sp.coo_matrix((widened(value.data), (value.row, value.col)), shape=value.shape)
    if isinstance(value, np.ndarray) and value.dtype == object:
        return [_value(label, cell) for cell in value.ravel(order="F")]
    return value
