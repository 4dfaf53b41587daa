"""Input signals as tables of samples."""

from __future__ import annotations

import itertools
import re
from contextlib import closing
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..atomic import PathLike
from ..errors import InputError
from .formats import first_bytes
from .table import NUMBER, Table, fields, separator_of
from .text import Lines, blocks
from .variables import reading

_TIME = re.compile(r"(t|time|times|zeit|temps|tiempo)(\s*[(\[/_].*)?", re.I)


def read_samples(path: PathLike) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Read a CSV file with the time in its first column and one input in each other column.

    Titles and a header may stand above the numbers. Returns the strictly increasing times, and
    the values as len(times) x m. Not collective.
    """
    file = Path(path)
    if first_bytes(file).startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise InputError(f"{file} is a workbook or an archive: save the samples as CSV")
    with reading(file), closing(blocks(file)) as source:
        rows = _table(file, Lines(source))
    bad = np.argwhere(~np.isfinite(rows))
    if bad.size:
        raise InputError(f"{file}: sample {bad[0, 0] + 1} has a NaN or an infinity")
    if len(rows) < 2:
        raise InputError(f"{file} has one sample, and a signal needs at least two")
    times = rows[:, 0].copy()
    if (back := np.flatnonzero(times[1:] <= times[:-1])).size:
        k = back[0]
        raise InputError(
            f"{file}: the times in the first column must increase, but sample {k + 2} has "
            f"{times[k + 1]:.15g} after {times[k]:.15g}"
        )
    return times, rows[:, 1:].copy()


def _table(path: Path, lines: Lines) -> Any:
    above = (0, "")
    for line in lines:
        if line.strip(' \t\n",;|')[:1] in "%#":
            continue
        separator = separator_of(line)
        words = fields(re.sub(r"\s[%#]\s.*", "", line), separator)
        numbers = list(itertools.dropwhile(lambda word: not word, words))
        if len(numbers) > 1 and all(NUMBER.fullmatch(word) for word in numbers):
            break
        above = (lines.number, line)
    else:
        last = f"; line {above[0]} is {above[1].strip()[:60]!r}" if above[0] else ""
        raise InputError(f"{path} has no row of numbers with a time and an input{last}")
    indent = len(words) - len(numbers)
    header = fields(above[1], separator)[indent:]
    start = [above] if _is_broken_row(header) else []
    table = Table(path, separator, len(numbers), indent)
    text = itertools.chain(start, [(lines.number, line)], lines.rest())
    rows = np.concatenate(list(table.read(text)))
    split_numbers = separator == "," and not re.search('[."]', line) and np.all(rows % 1 == 0)
    if split_numbers and 1 < len(header) < len(numbers):
        raise InputError(
            f"{path} is ambiguous: line {above[0]} names {len(header)} columns, and the rows "
            f"have {len(numbers)}. With decimal commas, separate the columns by semicolons"
        )
    timed = [k for k, name in enumerate(header) if _TIME.fullmatch(name) and name != "T"]
    if timed and timed[0] > 0 and len(header) == len(numbers):
        if timed[0] == 1 and not header[0] and len(numbers) > 2:
            return rows[:, 1:]  # pandas and R write row numbers under an empty name
        if not header[0].lower().startswith(("t", "s")):
            raise InputError(
                f"{path}: the time must be the first column, but {header[timed[0]]!r} is column "
                f"{timed[0] + 1}"
            )
    return rows


def _is_broken_row(words: list[str]) -> bool:
    """Whether the line above the first good row is a sample with a fault, and not a header."""
    if not words:
        return False
    if NUMBER.fullmatch(words[0]):
        return True
    rest = words[1:]
    return bool(rest and re.search(r"\d", words[0]) and all(map(NUMBER.fullmatch, rest)))
