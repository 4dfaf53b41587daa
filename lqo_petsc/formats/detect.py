"""The format of a file, told by its content."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path

from ..errors import InputError
from . import (
    ansys,
    dense_text,
    harwell_boeing,
    matlab,
    matlab_hdf5,
    matrix_market,
    nastran,
    npz,
    petsc_binary,
)
from .text import GZIP, head_text, open_bytes
from .variables import Variable, reading

# The format is detected from this many bytes at the start of a file.
_HEAD = 2**14
_HDF5 = b"\x89HDF\r\n\x1a\n"


def first_bytes(path: Path) -> bytes:
    """Return the start of a file. Refuse a missing, empty or non-regular file."""
    with reading(path):
        if path.exists() and not path.is_file():  # opening a pipe would wait for ever
            kind = "a folder" if path.is_dir() else "not a regular file"
            raise InputError(f"cannot read {path}: it is {kind}")
        with open(path, "rb") as stream:
            head = stream.read(_HEAD)
    if not head:
        raise InputError(f"{path} is empty")
    return head


def reader_for(path: Path) -> Callable[[Path], list[Variable]]:
    """The function that lists the variables of this file."""
    head = first_bytes(path)
    if head.startswith(GZIP):
        with reading(path), open_bytes(path) as stream:
            if reader := _text_reader(stream.read(_HEAD)):
                return reader
        raise InputError(f"{path} is gzipped but is not a matrix as text: unpack it first")
    if head[512:520] == _HDF5:
        return matlab_hdf5.variables
    if head.startswith(b"MATLAB 7.3"):
        raise InputError(f"{path} is damaged or cut off: no HDF5 data follow its header")
    if head[124:128] in (b"\0\1IM", b"\1\0MI") or head.startswith(b"MATLAB 5.0"):
        return matlab.v5_variables
    if head.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        return npz.variables
    if head.startswith(b"\x93NUMPY"):
        return npz.npy_variables
    if petsc_binary.index_width(head):
        return petsc_binary.variables
    if ansys.is_ansys(head):
        return ansys.variables
    if nastran.byte_order(head):
        return nastran.variables
    if matlab.v4_header(head):
        return matlab.v4_variables
    if reader := _text_reader(head):
        return reader
    raise InputError(f"{path} {_what_else(head)}")


def _text_reader(head: bytes) -> Callable[[Path], list[Variable]] | None:
    text = head_text(head).replace("\r\n", "\n").replace("\r", "\n")
    if matrix_market.BANNER.search(text):
        return matrix_market.variables
    if harwell_boeing.HEADER.search(text):
        return harwell_boeing.variables
    if nastran.TEXT_HEADER.search(text):
        return nastran.variables
    is_other = text.startswith(("# Created by Octave", "%%")) or "*CLOAD" in text
    return dense_text.variables if not is_other and dense_text.is_table(text) else None


def _what_else(head: bytes) -> str:
    if head.startswith(_HDF5):
        return "is HDF5 but not a MATLAB v7.3 file, so the order of rows and columns is unknown"
    if head[:1] == b"\x80" and head[1:2] in (b"\2", b"\3", b"\4", b"\5"):
        return "is a pickle, which is never loaded"
    if head.startswith(b"version https://git-lfs"):
        return "is a Git LFS pointer, not the data: run git lfs pull"
    if head.startswith(b"# Created by Octave"):
        return "is in Octave's text format: write it with save -v7"
    if b"*CLOAD" in head:
        return "is a load of Abaqus, which is read with its matrices: give it as --names B=FILE"
    return (
        "is cut off or in no known format: expected MATLAB, NumPy, PETSc binary, Matrix Market "
        "with its %%MatrixMarket line, Harwell-Boeing, a table of numbers, or an export of "
        "CalculiX, Abaqus, Ansys or Nastran"
    )


def file_variables(path: Path) -> list[Variable]:
    """The variables of one file, not yet read."""
    reader = reader_for(path)
    with reading(path):
        return reader(path)
