"""Pausing Python's garbage collector while an exception may be passing through PETSc."""

from __future__ import annotations

import gc
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def collector_paused() -> Iterator[None]:
    """Disable garbage collection around a call of PETSc that may run a user's Python code.

    If that code raises, petsc4py's error handler works on with the exception pending. Since Python
    3.12 a collection can start there and clear the exception, and petsc4py 3.22 then crashes.
    """
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()
