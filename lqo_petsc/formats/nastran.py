"""Nastran's OUTPUT4 files, as text or binary. pyYeti parses them, after a check of their frame."""

from __future__ import annotations

import re
import struct
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..atomic import scratch_folder
from ..errors import InputError
from .extra import library
from .limits import check_memory, check_size, dimensions
from .text import blocks
from .variables import Variable

TEXT_HEADER = re.compile(
    r"^(?:[ \d-]{7}\d){2}(?:[ \d-]{16})?[ \d]{7}\d {7}[1-4](?: *[A-Za-z]|.{8}1P).*", re.M
)
"""The header line of a matrix in a text file: columns, rows, form, type and name."""

_HEADER_BYTES = (24, 48)  # with words of 32 and of 64 bits
# The header's form code for a diagonal matrix, which may be stored as a vector.
_DIAGONAL = 3
# The form code for an identity matrix.
_IDENTITY = 8
# Memory needed for each byte of the file, since pyYeti keeps each entry as Python objects.
_BYTES_PER_BYTE = 6
# Names such as KGG, MAA and BXX: the matrix's letter, then twice the letter of its set of unknowns.
_NAME = re.compile(r"([kmb])([adfghjlnx])\2\d?")
_KEYS = {"k": "K", "m": "mass", "b": "damping"}


def byte_order(head: bytes) -> str | None:
    """The byte order, if these bytes start the header record of a binary file."""
    for order in "<>" if len(head) >= 32 else "":
        (length,) = struct.unpack_from(f"{order}i", head)
        if length in _HEADER_BYTES and head[4 + length : 8 + length] == head[:4]:
            return order
    return None


def variables(path: Path) -> list[Variable]:
    """The matrices, under their names in lower case."""
    op4 = library("pyyeti.nastran.op4", path, "Nastran's OP4")
    with _checked(path) as file:
        names, shapes, _, _ = op4.dir(file, verbose=False)

    def read(name: str, place: int, shape: tuple[int, int]) -> Any:
        check_size(f"{name} in {path}", shape, 0)
        size = path.stat().st_size
        check_memory(f"{path} has {size} bytes", _BYTES_PER_BYTE * size)
        with _checked(path) as file:
            _, matrices, forms, _ = op4.load(file, name, into="list", sparse=True)
        matrix = sp.coo_matrix(matrices[place])
        if forms[place] == _IDENTITY:
            return sp.identity(max(shape), format="csr")
        if forms[place] == _DIAGONAL and 1 in shape:
            return sp.diags(matrix.toarray().ravel(), format="csr")
        if matrix.tocsr().nnz < matrix.nnz:
            raise ValueError(f"{name} has repeated entries")
        return matrix

    found = []
    for k, (name, shape) in enumerate(zip(names, shapes, strict=True)):
        place, match = names[:k].count(name), _NAME.fullmatch(name)
        # A matrix that the model lacks is written as a zero of size 1 x 1.
        key = _KEYS[match[1]] if match and max(shape) > 1 else name.upper()
        label = f"{name}#{place + 1}" if place else name
        found.append(
            Variable(path, label, partial(read, name, place, shape), dimensions(shape), key)
        )
    return found


@contextmanager
def _checked(path: Path) -> Iterator[str]:
    """Yield the checked file, or a cleaned copy, that pyYeti reads whole without hanging."""
    with open(path, "rb") as stream:
        order = byte_order(stream.read(64))
    if order:
        _check_records(path, order)
        yield str(path)
        return
    # pyYeti takes a blank line for the end of the file, and knows one encoding.
    with scratch_folder() as folder:
        copy, started, last = Path(folder, "plain.op4"), False, ""
        with open(copy, "w", encoding="ascii", errors="replace") as stream:
            for _, text in blocks(path):
                if not started and (header := TEXT_HEADER.search(text)):
                    text, started = text[header.start() :], True
                if started:
                    text = re.sub(r"(?<=\d)[Dd](?=[-+]\d)", "E", text)
                    stream.write(text := re.sub(r"^\s*\n", "", text, flags=re.M))
                    last = (last + text)[-200:]
        if not re.search(r"^[ \d]+\n.*\d\.\d.*\s*\Z", last, re.M):
            raise InputError(f"{path} is cut off: its last matrix has no closing column")
        yield str(copy)


def _check_records(path: Path, order: str) -> None:
    """Check the record lengths of a binary file.

    Fortran writes a record's length before and after it. The record of a column also states its
    number of words.
    """
    data = np.memmap(path, np.uint8, "r").data
    start, columns = 0, None
    word = "i" if struct.unpack_from(f"{order}i", data)[0] == _HEADER_BYTES[0] else "q"
    width = struct.calcsize(word)
    while start < len(data):
        length, end = struct.unpack_from(f"{order}i", data, start)[0], start + 4
        first, _, words = struct.unpack_from(f"{order}3{word}", data, end)
        is_closing = columns is not None and first > columns
        if length < 3 * width or end + length + 4 > len(data):
            raise ValueError(f"the record at byte {start} does not end in the file")
        if struct.unpack_from(f"{order}i", data, end + length)[0] != length:
            raise ValueError(f"no record starts at byte {start}")
        if columns is not None and not is_closing and (first < 1 or length != (3 + words) * width):
            raise ValueError(f"the column at byte {start} does not fit its record")
        columns = first if columns is None else None if is_closing else columns
        start = end + length + 4
    if columns is not None:
        raise InputError(f"{path} is cut off: its last matrix has no closing column")
