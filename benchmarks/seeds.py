"""Running seeded cases of the tests, on any number of ranks."""

from __future__ import annotations

import json
import logging
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

from mpi4py import MPI

Entry = dict[str, Any]


def report(judge: Callable[[int], Entry], key: str) -> None:
    """Judge the seeds that the command line names: FIRST_SEED COUNT.

    Each entry goes to stderr as a line of JSON, and all of them to stdout at the end, under `key`.
    """
    sys.path.insert(0, str(Path(__file__).resolve().parents[1]))
    logger = logging.getLogger("lqo_petsc")
    logger.addHandler(logging.NullHandler())
    logger.propagate = False
    first, count = map(int, sys.argv[1:])
    world, entries = MPI.COMM_WORLD, []
    for seed in range(first, first + count):
        entries.append(judge(seed) | {"ranks": world.size})
        if world.rank == 0:
            print(json.dumps(entries[-1], ensure_ascii=False), file=sys.stderr, flush=True)
    if world.rank == 0:
        print(json.dumps({key: entries}))
