"""What every reader returns: named variables that are read only when they are wanted."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..arrays import real_matrix
from ..errors import InputError, LQOError
from .limits import check_size


@contextmanager
def reading(path: Path | str) -> Iterator[None]:
    """Turn whatever a parser raises into an InputError that names the file."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    except LQOError:
        raise
    except MemoryError as error:
        raise InputError(f"{path} needs more than the memory limit allows") from error
    except Exception as error:  # SciPy, h5py, zipfile and zlib share no base class
        if isinstance(error, OSError) and error.errno and error.filename:
            raise InputError(f"cannot read {path}: {error.strerror}") from error
        raise InputError(f"{path} is damaged or cut off: {error}") from error


@dataclass(eq=False)
class Variable:
    """A matrix, or a list of them, in a file.

    `name` is what the user sees and may type. `key` is the part that suggests a role, and `scope`
    the struct or file stem around it: `sys.A` has the key `A` and the scope `sys`.
    """

    path: Path
    name: str
    read: Callable[[], Any]
    note: str = ""
    key: str = ""
    scope: str = ""
    numeric: bool = True
    is_ours: bool = False
    """Whether this library wrote the variable, so that its role is certain."""

    def __post_init__(self) -> None:
        if not self.key:
            self.scope, _, self.key = self.name.rpartition(".")

    @property
    def label(self) -> str:
        """The variable and its file, for messages."""
        return str(self.path) if self.name == self.path.name else f"{self.name} in {self.path}"

    @cached_property
    def value(self) -> Any:
        """An array, a sparse matrix, a PETSc object on disk, or a list of those."""
        with reading(self.path):
            return self.read()

    def check(self) -> None:
        """Refuse entries that are not real and finite. A matrix on disk is checked on loading."""
        if not self.numeric:
            raise InputError(f"{self.label} is not a numeric matrix: it is {self.note}")
        pending = [self.value]
        while pending:
            value = pending.pop()
            if isinstance(value, list):
                pending += value
            elif sp.issparse(value) or isinstance(value, np.ndarray):
                real_matrix(value.data if sp.issparse(value) else value, self.label)


def unusable(path: Path, name: str, kind: str) -> Variable:
    """A variable that is listed but has no value. Choosing it for a role is an error."""
    return Variable(path, name, lambda: None, kind, numeric=False)


def listing(variables: list[Variable], most: int = 20) -> str:
    """The variables, with what is known of each before it is read."""
    words = [f"{each.name} ({each.note})" if each.note else each.name for each in variables]
    more = f" and {len(words) - most} more" if len(words) > most else ""
    return ", ".join(words[:most]) + more or "no variables"


def widened(values: Any) -> Any:
    """Real entries as float64, before repeated ones are added up: narrow types would wrap."""
    values = np.asarray(values)
    return values.astype(np.float64, copy=False) if values.dtype.kind in "biuf" else values


def index_array(label: str, values: Any, end: int) -> Any:
    """Whole numbers from 0 to `end` - 1, as a flat array of a signed type."""
    values = np.ravel(values)
    if values.dtype.kind not in "iuf" or (values.dtype.kind == "f" and np.any(values % 1 != 0)):
        raise InputError(f"{label} has sparse indices that are not whole numbers")
    if values.size and not 0 <= values.min() <= values.max() < end:
        raise InputError(f"{label} is damaged: a sparse index lies outside the matrix")
    return values.astype(np.int32 if end < 2**31 else np.int64, copy=False)


def compressed(label: str, form: str, shape: Any, data: Any, indices: Any, indptr: Any) -> Any:
    """A "csr" or "csc" matrix from checked arrays: SciPy's kernels trust their indices."""
    rows, columns = (int(size) for size in shape)
    data, indices = np.ravel(data), np.ravel(indices)
    check_size(label, (rows, columns), data.size)
    lines, width = (rows, columns) if form == "csr" else (columns, rows)
    indptr = index_array(label, indptr, min(data.size, indices.size) + 1)
    if indptr.size != lines + 1 or indptr[0] != 0 or np.any(np.diff(indptr) < 0):
        raise InputError(f"{label} is damaged: its sparse pointers do not fit {rows} x {columns}")
    used = indptr[-1]
    arrays = widened(data[:used]), index_array(label, indices[:used], width), indptr
    return (sp.csr_matrix if form == "csr" else sp.csc_matrix)(arrays, shape=(rows, columns))
