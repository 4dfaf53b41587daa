"""A dense matrix as CSV or plain text, with a row on each line."""

from __future__ import annotations

import logging
import re
from contextlib import closing
from pathlib import Path

import numpy as np

from ..arrays import Array
from .delimited import Table
from .entries import first_row, watch_end
from .limits import check_size
from .text import Lines, blocks
from .variables import Variable

_CODE = re.compile(r"=\s*[\[{]|\0")
_FEWEST_LABELS = 3  # a shorter run of 0, 1, … or 1, 2, … is too likely to be data


def is_table(head: str) -> bool:
    """Whether a text starts with rows of numbers, perhaps under titles, and is no script."""
    return not _CODE.search(head) and bool(first_row(Lines(iter([(1, head)])))[0])


def variables(path: Path) -> list[Variable]:
    """The one matrix of the file."""
    return [Variable(path, path.name, lambda: _read(path), key=path.name)]


def _read(path: Path) -> Array:
    with closing(blocks(path)) as source:
        lines = Lines(source)
        words, separator = first_row(lines)
        indent = next(k for k, word in enumerate(words) if word)
        table = Table(path, separator, len(words) - indent, indent)
        parts, count = [], 0
        for rows in table.read(watch_end(path, lines.rest())):
            parts.append(rows)
            count += len(rows)
            check_size(str(path), (count, table.columns))
    matrix = np.concatenate(parts)
    if doubt := _doubt(matrix):
        logging.getLogger("lqo_petsc").warning(
            "%s is read as a dense %d x %d matrix, but %s", path, *matrix.shape, doubt
        )
    return matrix


def _counts(values: Array) -> bool:
    steps = np.diff(values)
    return len(values) >= _FEWEST_LABELS and values[0] in (0, 1) and bool(np.all(steps == 1))


def _doubt(matrix: Array) -> str:
    """Return a reason to suspect that the table holds indices as well as entries, or ""."""
    rows, columns = matrix.shape
    places = matrix[:, :2]
    are_places = np.all((places >= 0) & (places % 1 == 0)) and places.max() > 1
    if columns == 3 < rows and are_places and len(np.unique(places, axis=0)) == rows:
        return "it looks like rows, columns and values: such a list needs a %%MatrixMarket header"
    if columns == 5 < rows and not np.any(matrix[:, :4] % 1) and matrix[:, 1:4:2].min() > 0:
        return "it looks like an export of Abaqus, which is known by a name such as JOB_STIF1.mtx"
    if columns > 1 and _counts(matrix[:, 0]):
        return "its first column looks like row numbers: if so, save it without them"
    if rows > 1 and _counts(matrix[0]):
        return "its first row looks like column numbers: if so, save it without them"
    return ""
