"""The rows of a study as CSV."""

from __future__ import annotations

import csv
import io
from typing import Any

from .study import Row

COLUMNS = (
    "model",
    "ranks",
    "states",
    "seconds",
    "speedup",
    "efficiency",
    "method",
    "order",
    "relative_error",
    "converged",
    "solver",
    "factorizations",
    "krylov_iterations",
    "reductions",
)


def to_csv(rows: list[Row]) -> str:
    """A header, and a line for each row. What is unknown is an empty field."""
    stream = io.StringIO()
    writer, phases = csv.writer(stream), list(rows[0]["phases"])
    writer.writerow([*COLUMNS, "peak_bytes_per_rank", *(f"{name}_seconds" for name in phases)])
    for row in rows:
        cells = [_as_text(row[name]) for name in COLUMNS]
        times = [row["phases"][name]["seconds"] for name in phases]
        writer.writerow([*cells, max(row["peak_bytes"] or [None]), *times])
    return stream.getvalue()


def _as_text(cell: Any) -> Any:
    """Quote text, such as a file name, that a spreadsheet would evaluate as a formula."""
    is_formula = isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{cell}" if is_formula else cell
