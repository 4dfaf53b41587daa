"""Running a command in this process, on all ranks."""

import json
import logging
import os
import signal
from typing import NamedTuple

import pytest
from mpi4py import MPI

from lqo_petsc.cli.main import main


class Run(NamedTuple):
    status: int
    out: str
    err: str

    @property
    def data(self):
        assert self.status == 0, self.err
        return json.loads(self.out)


@pytest.fixture
def command(capfd, monkeypatch):
    """The status, which must be the same on every rank, and all that the ranks printed."""
    log = logging.getLogger("lqo_petsc")
    monkeypatch.setattr(log, "handlers", [])
    level = log.level
    numbers = (signal.SIGINT, signal.SIGTERM)
    handlers = {number: signal.getsignal(number) for number in numbers}

    def run(*words):
        stdout = os.dup(1)
        try:
            status = main([str(word) for word in words])
        finally:
            os.dup2(stdout, 1)
            os.close(stdout)
        statuses, outs, errs = zip(*MPI.COMM_WORLD.allgather((status, *capfd.readouterr())))  # noqa: B905
        assert len(set(statuses)) == 1
        return Run(status, "".join(outs), "".join(errs))

    yield run
    log.setLevel(level)
    for number, handler in handlers.items():
        signal.signal(number, handler)
