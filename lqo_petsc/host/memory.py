"""How much memory a process may use, and has used."""

from __future__ import annotations

import ctypes
import os
import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

# What a query of the system raises if a call, module, file, name or number is missing.
UNKNOWN = (AttributeError, ImportError, OSError, ValueError)


def memory_limit() -> int:
    """The bytes that this process can hope to hold, or `sys.maxsize` if the system does not say."""
    return min(memory_limits().values(), default=sys.maxsize)


def memory_limits(root: Path = Path("/")) -> dict[str, int]:
    """Each known limit in bytes, by what sets it. `root` is the folder with /proc and /sys."""
    limits = {}
    with suppress(*UNKNOWN):
        pages, size = os.sysconf("SC_PHYS_PAGES"), os.sysconf("SC_PAGE_SIZE")
        limits["physical memory"] = max(pages, 0) * size
    limits["cgroup"] = min(_cgroup_caps(root), default=0)
    return _finite(limits) | process_limits()


def process_limits() -> dict[str, int]:
    """Return the limits of `ulimit -v` and `-d`, which count mapped memory, used or not."""
    limits = {}
    with suppress(*UNKNOWN):
        import resource

        limits["ulimit -v"] = resource.getrlimit(resource.RLIMIT_AS)[0]
        limits["ulimit -d"] = resource.getrlimit(resource.RLIMIT_DATA)[0]
    return _finite(limits)


def _finite(limits: dict[str, int]) -> dict[str, int]:
    # Systems write "unlimited" as -1, or as the largest integer.
    return {source: limit for source, limit in limits.items() if 0 < limit < sys.maxsize}


def memory_now() -> tuple[int, int, int]:
    """Return (unshared resident memory, the node's limit, what may still be mapped), in bytes."""
    mapped = resident = shared = data = 0
    with suppress(*UNKNOWN):
        pages = [int(word) for word in Path("/proc/self/statm").read_text().split()]
        size = os.sysconf("SC_PAGE_SIZE")
        mapped, resident, shared, data = (pages[i] * size for i in (0, 1, 2, 5))
    mapped, data = (used - _free_heap() for used in (mapped, data))
    limits = memory_limits()
    own = {"ulimit -v": mapped, "ulimit -d": data}
    free = min(limits.pop(name, sys.maxsize) - used for name, used in own.items())
    return resident - shared, min(limits.values(), default=sys.maxsize), free


def peak_bytes() -> int:
    """The most memory that this process has held, or 0 if the system does not say."""
    with suppress(*UNKNOWN):
        import resource

        unit = 1 if sys.platform == "darwin" else 1024
        return unit * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return 0


class _Heap(ctypes.Structure):
    """glibc's mallinfo2."""

    _fields_ = (
        ("before", ctypes.c_size_t * 8),
        ("free", ctypes.c_size_t),
        ("top", ctypes.c_size_t),
    )


def _free_heap() -> int:
    """The bytes that the allocator has mapped and can hand out again, or 0 if it does not say."""
    with suppress(*UNKNOWN, TypeError):
        account = ctypes.CDLL(None).mallinfo2
        account.restype = _Heap
        return int(account().free)
    return 0


def _cgroup_caps(root: Path) -> Iterator[int]:
    """The caps of a container or a scheduler, on this process's group and on those above it."""
    groups = {"": "/", "memory": "/"}  # by controller; version 2 has the empty name
    with suppress(*UNKNOWN):
        for line in os.fsdecode((root / "proc/self/cgroup").read_bytes()).splitlines():
            controllers, _, path = line.partition(":")[2].partition(":")
            groups.update(dict.fromkeys(controllers.split(","), path) if path else {})
    for controller, name in (("", "memory.max"), ("memory", "memory.limit_in_bytes")):
        group = Path(groups[controller].lstrip("/"))
        for level in (group, *group.parents):
            with suppress(*UNKNOWN):  # an unlimited group holds the word "max"
                cap = int((root / "sys/fs/cgroup" / controller / level / name).read_bytes())
                # Version 1 writes "unlimited" as the largest integer, rounded down to a page.
                if 0 < cap < sys.maxsize // 2:
                    yield cap
