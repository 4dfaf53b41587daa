"""Limits on the sizes that a file's header states, checked before anything is allocated."""

from __future__ import annotations

import math
from collections.abc import Sequence

from ..errors import InputError
from ..host.memory import memory_limit

MAX_INDEX = 2**31 - 1
"""The most rows, columns or entries of a matrix that one rank reads and scatters."""

# Peak memory per entry of a dense matrix while it is parsed, converted to CSR and handed to PETSc.
BYTES_PER_DENSE_ENTRY = 16
# Peak memory for each stored entry of a sparse matrix, during the same steps.
BYTES_PER_SPARSE_ENTRY = 48
# Further memory for each row of a sparse matrix, or for each column if there are more columns.
BYTES_PER_ROW = 64


def dimensions(shape: Sequence[int]) -> str:
    """A shape as messages print it."""
    return " x ".join(str(size) for size in shape) or "1 x 1"


def check_memory(what: str, needed: int, ranks: int = 1) -> None:
    """Refuse `what` if its bytes, shared among `ranks`, exceed the memory of one process."""
    if needed > 2**24 and needed > ranks * (limit := memory_limit()):
        raise InputError(
            f"{what}, which needs about {needed / 1e9:.3g} GB: more than the memory limit of "
            f"{limit / 1e9:.3g} GB" + (f" on each of {ranks} ranks" if ranks > 1 else "")
        )


def check_size(
    label: str,
    shape: Sequence[int],
    entries: int | None = None,
    *,
    max_index: int = MAX_INDEX,
    ranks: int = 1,
) -> None:
    """Refuse a matrix that cannot be held. `entries` is None for a dense one."""
    sizes = [int(size) for size in shape]
    count = math.prod(sizes) if entries is None else int(entries)
    claim = f"{label} claims to be {dimensions(sizes)} with {count} entries"
    claim = claim if sizes else f"{label} has {count} entries or more"
    if min([count, *sizes]) < 0:
        raise InputError(f"{claim}: a size is negative")
    if max([count, *sizes]) > max_index:
        raise InputError(f"{claim}: more than the index limit of {max_index}")
    per_entry = BYTES_PER_DENSE_ENTRY if entries is None else BYTES_PER_SPARSE_ENTRY
    per_row = 0 if entries is None else BYTES_PER_ROW
    check_memory(claim, per_entry * count + per_row * max(sizes, default=0), ranks)
