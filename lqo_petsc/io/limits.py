"""What a header may claim, checked before anything is allocated."""

from __future__ import annotations

import math
import os
import sys
from collections.abc import Sequence
from pathlib import Path

from ..errors import InputError

MAX_INDEX = 2**31 - 1
"""The most rows, columns or entries of a matrix that one rank reads and scatters."""

# Peak use while a matrix is parsed, converted to CSR and handed to PETSc.
BYTES_PER_DENSE_ENTRY = 16
BYTES_PER_SPARSE_ENTRY = 48
BYTES_PER_ROW = 64


def _cgroup_limits() -> list[int]:
    """The caps that a container or a scheduler puts on this process."""
    root = Path("/sys/fs/cgroup")
    files = [root / "memory.max", root / "memory/memory.limit_in_bytes"]
    try:
        memberships = Path("/proc/self/cgroup").read_text().splitlines()
    except OSError:
        memberships = []
    for line in memberships:
        group = Path(line.split(":", 2)[-1].lstrip("/"))
        for level in (group, *group.parents):
            files += [
                root / level / "memory.max",
                root / "memory" / level / "memory.limit_in_bytes",
            ]
    limits = []
    for file in set(files):
        try:
            limits.append(int(file.read_text()))
        except (OSError, ValueError):
            continue
    return limits


def memory_limit() -> int:
    """The bytes that this process can hope to hold."""
    if sys.platform == "win32":  # where saved models are opened, and no limit can be asked for
        return sys.maxsize
    import resource

    physical = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    caps = [resource.getrlimit(kind)[0] for kind in (resource.RLIMIT_AS, resource.RLIMIT_DATA)]
    return min(physical, *_cgroup_limits(), *(cap for cap in caps if cap > 0))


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
    if min([count, *sizes]) < 0:
        raise InputError(f"{claim}: a size is negative")
    if max([count, *sizes]) > max_index:
        raise InputError(f"{claim}: more than the index limit of {max_index}")
    per_entry = BYTES_PER_DENSE_ENTRY if entries is None else BYTES_PER_SPARSE_ENTRY
    per_row = 0 if entries is None else BYTES_PER_ROW
    check_memory(claim, per_entry * count + per_row * max(sizes, default=0), ranks)
