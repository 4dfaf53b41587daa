"""Text with one matrix entry on each line: some whole numbers, and a value."""

from __future__ import annotations

import logging
import re
import warnings
from collections.abc import Iterable, Iterator
from contextlib import closing, suppress
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..arrays import Array
from ..errors import InputError
from .delimited import NUMBER, Table, fields, next_row, separator_of
from .limits import MAX_INDEX, check_size
from .text import Block, Lines, blocks

# The first row of data must be among this many lines, not counting comments and empty lines.
MOST_TITLES = 20
# A number with a typing error, such as the letter O for 0, or l or I for 1.
_SLIP = re.compile(r"[-+]?[\dOolI]*[.,][\dOolI]+\w{0,2}[-+]?\d*|[-+]?\d[\dOolI]*")
# The size limits are checked again whenever the number of entries has grown by this factor.
_AHEAD = 1.25


def watch_end(path: Path, source: Iterable[Block]) -> Iterator[Block]:
    """Yield the blocks unchanged, and detect a file that is cut off inside its last number.

    Counting the entries would not reveal such a cut.
    """
    tail = ""
    for number, text in source:
        tail = (tail + text[-2000:])[-2000:]
        yield number, text
    if not re.search(r"[\d.]\Z", tail):
        return
    # Keep of each value only its pattern from the decimal mark on, such as ".000e+00".
    values = [re.split(r"[\s;|]", line.strip())[-1] for line in tail.split("\n")[-6:]]
    *others, last = (re.sub(r"^.*?([.]|$)", r"\1", value, count=1) for value in values)
    forms = {re.sub(r"\d", "0", other).replace("-", "+") for other in others}
    form, ours = min(forms, default=""), re.sub(r"\d", "0", last).replace("-", "+")
    if len(others) > 1 and len(forms) == 1 and "+" in form and form.startswith(ours):
        if ours != form:
            raise InputError(
                f"{path} is cut off inside its last number, {values[-1]!r}: "
                "if that is whole, add a line end after it"
            )
    else:
        logging.getLogger("lqo_petsc").warning(
            "%s has no final line end: check that its last number, %s, is whole", path, values[-1]
        )


def first_row(lines: Lines) -> tuple[list[str], str]:
    """Skip titles, and return the first data row's fields and separator, leaving it unread."""
    for _ in range(MOST_TITLES):
        line = next_row(lines)
        separator = separator_of(line)
        words = fields(line, separator)
        filled = [word for word in words if word]
        if not line or _is_data(filled, separator):
            lines.back()
            return words, separator
    return [], " "


def _is_data(words: list[str], separator: str) -> bool:
    """Whether a row is data. A row with a typing error counts, so it is refused, not skipped."""
    numbers = sum(bool(NUMBER.fullmatch(word)) for word in words)
    if separator != " " and numbers:
        return True
    near = [word for word in words if NUMBER.fullmatch(word) or _SLIP.fullmatch(word)]
    return 2 * len(near) > len(words)


def read_entries(path: Path, widths: tuple[int, ...]) -> list[Array]:
    """Read the columns of a file whose number of fields is in `widths`.

    All columns but the last are int32.
    """
    with closing(blocks(path)) as source:
        lines = Lines(source)
        words, separator = first_row(lines)
        if len(words) not in widths:
            raise InputError(
                f"{path} is cut off or in another format: its first entry has {len(words)} "
                f"fields, and {' or '.join(map(str, widths))} are needed"
            )
        table = _Entries(path, separator.replace("\t", " "), len(words))
        parts, count, allowed = [], 0, 0
        for rows in table.read(watch_end(path, lines.rest())):
            parts.append(_split(path, rows))
            count += len(rows)
            if count > allowed:
                allowed = int(_AHEAD * count)
                check_size(str(path), (), 2 * count)  # with its mirror image
    return [np.concatenate([part.pop(0) for part in parts]) for _ in words]


class _Entries(Table):
    """A table whose index columns are parsed as integers where possible, which is faster."""

    def parse(self, text: str, separator: str) -> Any:
        if text and not text.isspace():
            kinds = ",".join(["i8"] * (self.columns - 1) + ["f8"])
            delimiter = None if separator == " " else separator
            # Some versions of NumPy cut a fraction off an integer, with only this warning.
            with suppress(ValueError, DeprecationWarning), warnings.catch_warnings():
                warnings.simplefilter("error", DeprecationWarning)
                return np.loadtxt(text.split("\n"), kinds, None, delimiter, ndmin=1)
        return super().parse(text, separator)


def _split(path: Path, rows: Array) -> list[Array]:
    *labels, values = [rows[name] for name in rows.dtype.names] if rows.dtype.names else rows.T
    narrow = [label.astype(np.int32) for label in labels]
    for label, whole in zip(labels, narrow, strict=True):
        if (stray := label[label != whole]).size:
            raise InputError(
                f"{path} has the index {stray[0]:.15g}, which is not a whole number up to "
                f"{MAX_INDEX}"
            )
    return [*narrow, values.copy()]


def assembled(label: str, n: int, entries: list[Array]) -> sp.csr_matrix:
    """Build an n × n matrix from `entries` = [rows, columns, values], and empty that list.

    Indices count from 0. If only one triangle is given, it is mirrored. An export lists each entry
    once, so a repeated entry shows that two files were joined.
    """
    i, j, values = entries
    entries.clear()
    check_size(label, (n, n), 2 * len(values))
    matrix = sp.csr_matrix((values, (i, j)), shape=(n, n))
    if matrix.nnz < len(values):
        raise InputError(f"{label} is damaged: {len(values) - matrix.nnz} entries are repeated")
    if np.any(i < j) and np.any(i > j):
        pattern = sp.csr_matrix((np.ones(matrix.nnz, bool), matrix.indices, matrix.indptr), (n, n))
        if pattern.multiply(pattern.T).nnz > np.count_nonzero(i == j):
            return matrix
    del i, j, values
    return mirrored(matrix)


def mirrored(half: Any, sign: int = 1) -> sp.csr_matrix:
    """Complete a symmetric matrix (skew for `sign` −1) from one entry of each mirrored pair."""
    half = sp.csr_matrix(half)
    if sign < 0:
        return half - half.T
    whole, diagonal = half + half.T, half.diagonal()
    places = np.flatnonzero(diagonal)
    if len(places):  # the sum has them twice
        whole[places, places] = diagonal[places]
    return whole
