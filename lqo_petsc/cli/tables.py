"""The CSV files that commands write."""

from __future__ import annotations

import csv
import os
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager

from ..arrays import Array
from ..atomic import check_writable, replacing
from ..errors import InputError

FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def check_csv_path(path: str) -> None:
    if not path.lower().endswith(".csv"):
        raise InputError(f"cannot write {path}: the responses are saved as .csv")
    check_writable(path)


def unless_read(check: Callable[[str], None], read: Iterable[str]) -> Callable[[str], None]:
    """Wrap `check` so that it also refuses to overwrite a file that the command reads."""

    def both(path: str) -> None:
        check(path)
        if os.path.realpath(path) in map(os.path.realpath, read):
            raise InputError(f"cannot write {path}: it is one of the files to read")

    return both


@contextmanager
def csv_file(path: str, header: list[str]) -> Iterator[Callable[[Array], None]]:
    """Yields a function that appends rows. The file appears whole, or not at all."""
    # A spreadsheet would run a cell that starts like a formula.
    texts = [f"'{name}" if name.lstrip(" ").startswith(FORMULA_STARTS) else name for name in header]
    with (
        replacing(path) as temporary,
        open(temporary, "w", newline="", encoding="utf-8", errors="replace") as stream,
    ):
        csv.writer(stream, quoting=csv.QUOTE_ALL, lineterminator="\n").writerow(texts)
        yield lambda rows: csv.writer(stream, lineterminator="\n").writerows(rows.tolist())
