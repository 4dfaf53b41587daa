"""What a launcher tells this process before MPI has started."""

from __future__ import annotations

import os

# Where launchers put a process's rank.
RANK_VARIABLES = ("OMPI_COMM_WORLD_RANK", "PMIX_RANK", "PMI_RANK")
# Where they put the number of ranks.
SIZE_VARIABLES = ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE")


def is_launched() -> bool:
    """Whether a launcher has started this process."""
    return any(name in os.environ for name in RANK_VARIABLES)


def launched_rank() -> int:
    """This process's rank, or 0 if no launcher has set one."""
    return first_number(RANK_VARIABLES) or 0


def launched_size() -> int | None:
    """The number of ranks, or None if no launcher has set it."""
    return first_number(SIZE_VARIABLES)


def first_number(variables: tuple[str, ...]) -> int | None:
    """The value of the first of these environment variables that holds a whole number."""
    values = (os.environ.get(name, "") for name in variables)
    return next((int(value) for value in values if value.isdecimal()), None)
