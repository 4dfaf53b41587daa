"""Bytes to lines: compression, encodings and line ends, for every text format."""

from __future__ import annotations

import codecs
import gzip
import io
import re
import unicodedata
from collections.abc import Generator, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError

BLOCK = 2**20
"""Characters that are decoded and parsed at a time, and the length of the longest line."""

GZIP = b"\x1f\x8b"
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_TYPOGRAPHY = str.maketrans(
    {"\u2212": "-", "\u2013": "-", "\u201c": '"', "\u201d": '"', "\u2028": "\n", "\x85": "\n"}
    | dict.fromkeys("\ufeff\u200b\u200e\u200f", "")
)

Block = tuple[int, str]
"""(number of the first line, text of one or more whole lines)."""


def open_bytes(path: Path) -> Any:
    """A binary stream of the file, unpacked if it is gzipped."""
    with open(path, "rb") as stream:
        packed = stream.read(2) == GZIP
    return gzip.open(path) if packed else open(path, "rb")


def _encoding(head: bytes) -> str:
    for mark, name in _MARKS:
        if head.startswith(mark):
            return name
    # Without a mark, UTF-16 shows in the zero byte of each ASCII character.
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 > 4 * min(even, odd):
        return "utf-16-le" if odd > even else "utf-16-be"
    return "utf-8"


def _plain(text: str) -> str:
    """Replace typographic spaces, signs and quotes by ASCII, and decode non-UTF-8 as cp1252.

    The choice of code page matters only in titles and comments.
    """
    if not text.isascii():
        if re.search("[\udc80-\udcff]", text):
            text = text.encode("utf-8", "surrogateescape").decode("cp1252", "replace")
        text = text.translate(_TYPOGRAPHY)
        for letter in set(text):
            if unicodedata.category(letter) == "Zs":
                text = text.replace(letter, " ")
    return text.rstrip("\x1a")  # the end-of-file mark of DOS


def head_text(head: bytes) -> str:
    """The first bytes of a file as text, to tell its format."""
    return _plain(head.decode(_encoding(head), "replace"))


def blocks(path: Path) -> Generator[Block, None, None]:
    r"""The text of a file, with "\n" for every kind of line end."""
    with open_bytes(path) as stream:
        encoding = _encoding(stream.peek(4096)[:4096])
        errors = "surrogateescape" if encoding == "utf-8" else "strict"
        with io.TextIOWrapper(stream, encoding, errors) as decoded:
            number = 1
            while text := decoded.read(BLOCK):
                rest = decoded.readline(BLOCK)
                if "\0" in text:
                    raise InputError(f"{path} is damaged or not a text file: it has zero bytes")
                if len(rest) == BLOCK:
                    raise InputError(f"{path} has a line of more than {BLOCK} characters")
                text = _plain(text + rest)
                yield number, text
                # Several times as fast as str.count.
                number += np.count_nonzero(np.frombuffer(text.encode(), np.uint8) == ord("\n"))


class Lines:
    """A text that is read line by line through its header, and in blocks after that."""

    def __init__(self, source: Iterator[Block]) -> None:
        self._source = source
        self._text = ""
        self._start = self._position = 0
        self.number = 0
        """The number of the line that was returned last."""

    def __iter__(self) -> Lines:
        return self

    def __next__(self) -> str:
        self._start = self._position
        while self._position >= len(self._text):
            (_, self._text), self._position = next(self._source), 0
        self._start = self._position
        self._position = self._text.find("\n", self._start) + 1 or len(self._text)
        self.number += 1
        return self._text[self._start : self._position]

    def back(self) -> None:
        """Take back the line that was returned last, unless the text has ended since."""
        self.number -= self._start < self._position
        self._position = self._start

    def rest(self) -> Iterator[Block]:
        """Everything after the line that was returned last."""
        yield self.number + 1, self._text[self._position :]
        yield from self._source
