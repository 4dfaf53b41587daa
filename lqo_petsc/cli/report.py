"""What a command prints: text for people, or one JSON object."""

from __future__ import annotations

import json
import math
import os
import sys
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, TextIO

from ..errors import ComputationError
from ..host.environment import discard


class Report(NamedTuple):
    data: dict[str, Any]
    text: str
    status: int = 0


def reserved_stdout() -> TextIO:
    """Return a private copy of standard output, and redirect all other output to stderr."""
    sys.stdout.flush()
    reserved = os.fdopen(os.dup(1), "w")
    os.dup2(2, 1)
    return reserved


def print_report(report: Report, as_json: bool, stream: TextIO) -> None:
    text = to_json(report.data) if as_json else report.text
    encoding = stream.encoding or "utf-8"
    try:
        print(text.encode(encoding, "replace").decode(encoding), file=stream, flush=True)
    except OSError as error:
        discard(stream.fileno())  # what is left in the buffer would fail again at exit
        if not isinstance(error, BrokenPipeError):  # a reader such as `head` has had enough
            raise ComputationError(f"writing the report failed: {error.strerror}") from error


def print_error(message: str) -> None:
    """Print to stderr. A failure to write is ignored, so that the exit status is preserved."""
    try:
        print(message, file=sys.stderr, flush=True)
    except OSError:
        discard(sys.stderr.fileno())


def to_json(data: Any) -> str:
    """Strict JSON, in which an infinite or undefined number is null."""
    return json.dumps(_plain(data), allow_nan=False)


def _plain(value: Any) -> Any:
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def yes_or_no(value: bool | None) -> str:
    return "not established" if value is None else "yes" if value else "no"


def table(rows: Sequence[Sequence[Any]]) -> str:
    """Rows in aligned columns."""
    widths = [max(len(str(cell)) for cell in column) for column in zip(*rows, strict=True)]
    return "\n".join(
        "  ".join(str(cell).ljust(width) for cell, width in zip(row, widths, strict=True)).rstrip()
        for row in rows
    )
