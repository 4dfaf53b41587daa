"""Lines to numbers: separators, quotes, decimal commas and Fortran exponents."""

from __future__ import annotations

import csv
import io
import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, NoReturn

import numpy as np

from ..errors import InputError
from .text import Block, Lines

NUMBER = re.compile(
    r"[-+]?(?:(?:\d+[.,]?\d*|[.,]\d+)(?:[ed][-+]?\d+|[-+]\d{3})?|nan|inf|infinity)", re.I | re.A
)
# A spreadsheet's error values (#N/A) and too narrow cells (###) start with "#" but are not
# comments.
_CELL_ERROR = r"#(?:N/?[AV]\b|[A-ZÀ-Ý/0]+[!?]|#{2,}[,;\t] *[-+.\d])"
_COMMENT = re.compile(rf"""^[ \t"]*(?!{_CELL_ERROR})[%#].*|[%#](?<=\s.)\s.*""", re.M)
_BLANKS = re.compile(r"[\d.] +[-+]?[\d.]")
_BARE_EXPONENT = re.compile(r"(\.\d+)([-+]\d{3})\b")  # Fortran drops the letter past 1e99
_WITH_COMMA = re.compile(r"[^\s;,]*,[^\s;]*")
_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2},\d{3}")


def next_row(lines: Lines) -> str:
    """The next line that is neither empty nor a comment, or "" at the end."""
    rows = (_COMMENT.sub("", line) for line in lines)
    return next((row for row in rows if row.strip(' \t\n",;|')), "")


def separator_of(line: str) -> str:
    """The separator of one row: ";", "|", a tab, "," or " " for any run of blanks."""
    bare = re.sub(r'"[^"]*"', "0", line).strip(" \n")
    if _BLANKS.search(bare):
        bare = bare.rstrip(";|")
    for mark in ";|":
        if mark in bare:
            return mark
    if "\t" in bare.strip():  # between tabs, a blank before three digits groups thousands
        bare = re.sub(r"(?<=\d) (?=\d{3}\b)", "", bare)
    if _BLANKS.search(bare):
        return " "
    if "\t" in bare.strip() and not re.search(r",\s", bare):
        return "\t"
    return "," if "," in bare else " "


def fields(line: str, separator: str) -> list[str]:
    """The fields of one row, without quotes, outer blanks or empty ones at its end."""
    if separator == " ":
        return line.replace('"', " ").rstrip(",;| \t\n").split()
    row = next(csv.reader([line.rstrip("\n")], delimiter=separator, skipinitialspace=True), [])
    words = [word.strip() for word in row]
    while words and not words[-1]:
        words.pop()
    return words


class Table:
    """Rows of `columns` numbers, after `indent` empty fields. NumPy does the parsing."""

    def __init__(self, path: Path, separator: str, columns: int, indent: int = 0) -> None:
        self.path, self.separator, self.columns, self.indent = path, separator, columns, indent
        self._point = False
        self._comma = ""  # the first number with a comma, and where it is
        self._comma_is_decimal = False

    def read(self, source: Iterable[Block]) -> Iterator[Any]:
        """One float64 array of rows for each block."""
        for number, text in source:
            rows = None if self.indent else self.parse(text, self.separator)
            if rows is None:
                text = self._tidy(text)
                rows = self.parse(self._standard(number, text), ";")
            if rows is None:
                self._refuse(number, text)
            self._point = self._point or "." in text
            if self._point and self._comma:
                raise InputError(
                    f"{self._comma} has a comma, but the file has points in numbers too: "
                    "use one decimal mark and no thousands separator"
                )
            yield rows
        if self._comma and not self._comma_is_decimal:
            raise InputError(
                f"{self._comma} is ambiguous, as its comma may mark decimals or thousands: "
                "save the file with decimal points and no thousands separator"
            )

    def parse(self, text: str, separator: str) -> Any:
        """Return the rows if NumPy can parse the text unchanged, and None otherwise."""
        if not text or text.isspace():
            return np.empty((0, self.columns))
        delimiter = None if separator == " " else separator
        try:
            rows = np.loadtxt(io.StringIO(text), delimiter=delimiter, comments=None, ndmin=2)
        except ValueError:
            return None
        return rows if rows.shape[1] == self.columns else None

    def _tidy(self, text: str) -> str:
        """Rewrite the lines with ";" between unquoted fields. Blank out comments and empty rows."""
        if "%" in text or "#" in text:
            text = _COMMENT.sub("", text)
        lines = text.split("\n")
        if self.separator == " " or '"' in text:
            lines = [";".join(fields(line, self.separator)) for line in lines]
        else:
            lines = [line.replace(self.separator, ";").rstrip("; \t") for line in lines]
        return "\n".join(line.removeprefix(";" * self.indent) for line in lines)

    def _standard(self, number: int, text: str) -> str:
        """Convert decimal commas and Fortran exponents in `_tidy`'s result to NumPy's syntax."""
        if "," in text:
            for match in _WITH_COMMA.finditer(text):
                if not self._comma:
                    line = number + text.count("\n", 0, match.start())
                    self._comma = f"{self.path}, line {line}: {match[0][:40]!r}"
                if self._comma_is_decimal or not _THOUSANDS.fullmatch(match[0]):
                    self._comma_is_decimal = True
                    break
        text = text.replace(",", ".").replace("D", "e").replace("d", "e")
        return _BARE_EXPONENT.sub(r"\1e\2", text)

    def _refuse(self, first: int, text: str) -> NoReturn:
        for number, line in enumerate(text.split("\n"), first):
            words = [word.strip() for word in line.split(";")] if line else []
            where = f"{self.path}, line {number}"
            for word in words:
                if not word:
                    raise InputError(f"{where}: a field is empty")
                if not NUMBER.fullmatch(word):
                    grouped = re.fullmatch(r"[-+]?\d{1,3}([.,' ]\d{3})+([.,]\d+)?", word)
                    advice = ": save it without thousands separators" if grouped else ""
                    raise InputError(f"{where}: {word[:40]!r} is not a number{advice}")
            if words and len(words) != self.columns:
                cause = "the file is cut off, or a value is missing"
                if len(words) > self.columns:
                    cause = "an earlier row lacks a value, or the separator is used inside numbers"
                raise InputError(
                    f"{where}: expected {self.columns} fields, found {len(words)}: {cause}"
                )
        raise InputError(f"{self.path}: the lines from {first} on are not a table of numbers")
