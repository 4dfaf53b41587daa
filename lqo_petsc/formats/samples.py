"""Tables of samples over time or frequency."""

from __future__ import annotations

import itertools
import os
import re
from contextlib import closing
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..atomic import PathLike
from ..errors import InputError
from .delimited import NUMBER, Table, fields, next_row, separator_of
from .detect import first_bytes
from .text import Lines, blocks
from .variables import reading

_TIME = re.compile(  # T is a temperature
    r"(t|t_m?s|(?i:(elapsed[ _]?)?times?|zeit|temps|tiempo|secs?|seconds|sekunden)(_\w+)?)"
    r"(\s*[(\[/].*| in \S+)?"
)
_ROW_NUMBER = re.compile(
    r"|i|k|n|no\.?|nr\.?|id|(index|idx|row|sample|step|point|scan)([ _]?(no\.?|number|#))?", re.I
)
_REMARK = re.compile(r"(comment|note|remark)s?", re.I)
# Numbers with letters in the place of 0 and 1.
_MISTYPED = re.compile(r"[-+]?[\dOoIl]*[.,]?[\dOoIl]+")
_UNIT = re.compile(r"[(\[].*|[mµunk]?s|secs?|seconds|min|h|k?hz", re.I)
# A table with fewer rows or columns than this is not suspected of numbering its rows. Two rows may
# count 0, 1 or 1, 2 by chance.
_FEWEST_COUNTED = 3
_MISSING = re.compile(r"|n/?a|null|none|\?|#.*", re.I)


class Axis(NamedTuple):
    """The independent variable of a table, such as time or frequency, in its first column.

    `titles` matches the headers of that column. `value` and `values` name the contents of the other
    columns in messages.
    """

    name: str
    titles: re.Pattern[str]
    value: str
    values: str


TIME = Axis("time", _TIME, "an input", "inputs")


def read_columns(path: PathLike, axis: Axis) -> tuple[NDArray[np.float64], list[list[str]]]:
    """Return a CSV file's rows and header lines, with the axis moved to the first column.

    NaN and infinity are refused.
    """
    file = Path(os.path.expanduser(path))
    if first_bytes(file).startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise InputError(f"{file} is a workbook or an archive: save the samples as CSV")
    with reading(file), closing(blocks(file)) as source:
        rows, headers = _table(file, Lines(source), axis)
    bad = np.argwhere(~np.isfinite(rows))
    if bad.size:
        raise InputError(f"{file}: sample {bad[0, 0] + 1} has a NaN or an infinity")
    return rows, headers


def read_samples(
    path: PathLike, counted: bool = False
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Read a CSV file with the time in its first column and one input in each other column.

    Titles and a header may stand above the numbers. Returns the strictly increasing times, and
    the values as len(times) x m. With `counted`, the time may be the number of the sample. Not
    collective.
    """
    file, (rows, headers) = Path(os.path.expanduser(path)), read_columns(path, TIME)
    names = [first for first, *_ in headers if first and _ROW_NUMBER.fullmatch(first)]
    if names and not counted and np.all(np.diff(rows[:, 0]) == 1):
        raise InputError(
            f"{file}: the first column, {names[0]!r}, numbers the samples. Put their times "
            "there, and name it time"
        )
    if len(rows) < 2:
        raise InputError(f"{file} has one sample, and a signal needs at least two")
    times = rows[:, 0].copy()
    if (back := np.flatnonzero(times[1:] <= times[:-1])).size:
        k = back[0]
        raise InputError(
            f"{file}: the times must increase, but sample {k + 2} has "
            f"{times[k + 1]:.15g} after {times[k]:.15g}"
        )
    return times, rows[:, 1:].copy()


def _table(path: Path, lines: Lines, axis: Axis) -> tuple[Any, list[list[str]]]:
    higher = above = (0, "")
    while line := next_row(lines):
        here, separator = (lines.number, line), separator_of(line)
        words = fields(line, separator)
        indent = _indent(words)
        if len(words) - indent > 1 and all(map(NUMBER.fullmatch, words[indent:])):
            following = next_row(lines)
            lines.back()
            if not following or _indent(fields(following, separator)) >= indent:
                break
        higher, above = above, here
    else:
        raise InputError(
            f"{path} has no row of numbers with a {axis.name} and {axis.value}{_why(*above)}"
        )
    columns, header = len(words) - indent, fields(above[1], separator)[indent:]
    # pandas writes the header ",0,1,…" for unnamed columns. Below a real header, the same line is a
    # sample whose time is missing.
    numbered = header == ["", *map(str, range(columns - 1))]
    is_header = numbered and len(fields(higher[1], separator)) != columns + indent
    before = fields(higher[1], separator)[indent:]
    under_header = len(before) == columns and bool(axis.titles.fullmatch(before[0]))
    start = [above] if _is_broken_row(header, columns, under_header) and not is_header else []
    text = itertools.chain(start, [here], lines.rest())
    rows = np.concatenate(list(Table(path, separator, columns, indent).read(text)))
    split_numbers = separator == "," and not re.search('[."]', line) and np.all(rows % 1 == 0)
    if split_numbers and 1 < len(header) < columns:
        raise InputError(
            f"{path} is ambiguous: line {above[0]} names {len(header)} columns, and the rows "
            f"have {columns}. With decimal commas, separate the columns by semicolons"
        )
    # A line of units may stand between the names and the numbers.
    headers = [h for h in (before, header) if len(h) == columns]
    if separator != " ":
        width = len(line.split(separator)) - indent
        for names in (header, before) if _UNIT.fullmatch((header or [""])[0]) else (header,):
            _check_filled(path, names, columns, width, axis)
    titled = [names for names in headers if any(map(axis.titles.fullmatch, names))]
    order = _axis_first(path, titled[-1], rows, axis) if titled else range(columns)
    if not any(axis.titles.fullmatch(names[order[0]]) for names in titled):
        _check_not_numbered(path, rows, axis)
    return rows[:, order], [[names[k] for k in order] for names in headers]


def _indent(words: list[str]) -> int:
    """The empty columns to the left of a table."""
    return next((k for k, word in enumerate(words) if word), 0)


def _why(number: int, line: str) -> str:
    words = fields(line, separator_of(line))
    text = [word for word in words if word and not NUMBER.fullmatch(word)]
    if 0 < len(text) < len(words):
        return f": in line {number}, {text[0][:40]!r} is not a plain number"
    return f": line {number} is {line.strip()[:60]!r}" if number else ""


def _check_filled(path: Path, names: list[str], columns: int, width: int, axis: Axis) -> None:
    """Refuse a column with a name and no numbers. A title may hold separators too."""
    empty = [name for name in names[columns:] if name and not _REMARK.fullmatch(name)]
    if empty and (len(names) <= width or any(map(axis.titles.fullmatch, names[:2]))):
        raise InputError(
            f"{path}: the column {empty[0][:40]!r} is empty. Fill it, with zeros if need be, or "
            "remove its name"
        )


def _check_not_numbered(path: Path, rows: Any, axis: Axis) -> None:
    """Refuse an unnamed first column that counts the rows, if the second could be the axis."""
    if min(rows.shape) < _FEWEST_COUNTED or rows[0, 0] not in (0, 1):
        return
    steps = np.diff(rows[:, :2], axis=0)
    if np.all(steps[:, 0] == 1) and np.all(steps[:, 1] > 0):
        raise InputError(
            f"{path} is ambiguous: the first column may number the rows, and the second be the "
            f"{axis.name}. Give the columns a header, and name the right one {axis.name}"
        )


def _is_broken_row(words: list[str], columns: int, under_header: bool) -> bool:
    """Whether the line above the first good row is a sample with a fault, and not a header."""
    first, *rest = words or ["title"]
    numbers = [word for word in rest if NUMBER.fullmatch(word)]
    if NUMBER.fullmatch(first):
        return bool(numbers) or len(words) <= columns
    if _MISSING.fullmatch(first):
        return bool(numbers) or (bool(first and rest) and all(map(_MISSING.fullmatch, rest)))
    if len(words) == columns and all(map(_MISTYPED.fullmatch, set(words) - set(numbers))):
        return True
    if under_header and numbers and len(words) == columns:
        return not _UNIT.fullmatch(first)
    # "Run 3" is a title, and "time,1,2" a header.
    has_values = any(map(str.isdigit, first)) or not all(map(str.isdigit, rest))
    return len(words) == columns == len(numbers) + 1 and has_values


def _axis_first(path: Path, header: list[str], rows: Any, axis: Axis) -> Any:
    """Return a column order that puts the axis first, if the header names a later column so."""
    timed = [k for k, name in enumerate(header) if axis.titles.fullmatch(name)]
    if len(timed) != 1 or timed[0] == 0 or header[0] == "T":
        return range(len(header))
    others, steps = [k for k in range(len(header)) if k != timed[0]], np.diff(rows[:, 0])
    if len(others) > 1 and _ROW_NUMBER.fullmatch(header[0]) and np.all(steps == 1):
        del others[0]
    elif np.all(steps > 0):
        raise InputError(
            f"{path} is ambiguous: the {axis.name} may be {header[0]!r} or {header[timed[0]]!r}. "
            f"Put it in the first column, and name it {axis.name}"
        )
    if len(others) > 1 and others[0] < timed[0]:  # shuffled columns leave the inputs in doubt too
        raise InputError(
            f"{path}: {header[timed[0]]!r} is column {timed[0] + 1}. Put the {axis.name} first, "
            f"and then the {axis.values} in the order of the columns of B"
        )
    return timed + others
