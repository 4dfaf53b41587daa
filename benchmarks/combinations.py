"""Seeded combinations of features, each judged against the oracle of the tests.

usage: combinations.py FIRST_SEED COUNT. It prints one JSON object, with an entry for each case.
"""

from __future__ import annotations

import tempfile
from pathlib import Path

from mpi4py import MPI
from seeds import Entry, report


def judge(seed: int) -> Entry:
    from tests.combinations import models, verdict

    with tempfile.TemporaryDirectory() as own:
        return verdict.judge(models.case(seed), Path(MPI.COMM_WORLD.bcast(own)))


if __name__ == "__main__":
    report(judge, "cases")
