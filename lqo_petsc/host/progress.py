"""Progress for people: one live line on a terminal, and plain lines anywhere else."""

from __future__ import annotations

import json
import logging
import os
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from importlib.util import find_spec
from pathlib import Path

from .terminal import open_terminal

# Each is called with the name of the phase that this process enters or returns to, or with "".
phase_watchers: list[Callable[[str], None]] = []
# How long to wait for the live line to be cleared. Ctrl-S can block the terminal.
CLOSE_SECONDS = 5
RUN_FILE = "import runpy, sys; sys.path[:] = filter(None, sys.path); del sys.argv[0]; "
RUN_FILE += "runpy.run_path(sys.argv[0], run_name='__main__')"


class _Display(logging.StreamHandler):
    """A log handler that starts the live line at its first record. Only one rank gets records."""

    def __init__(self, live: bool) -> None:
        super().__init__()
        self._may_start = live and find_spec("tqdm") is not None
        self._start, self._phase = time.time(), ""
        self._ticker: subprocess.Popen[bytes] | None = None

    def format(self, record: logging.LogRecord) -> str:
        return ("warning: " if record.levelno >= logging.WARNING else "") + record.getMessage()

    def emit(self, record: logging.LogRecord) -> None:
        if self._may_start:
            self._may_start, self._ticker = False, _start_ticker(self._start)
            self.enter(self._phase)
        if not self._send("message", self.format(record)):
            super().emit(record)

    def enter(self, phase: str) -> None:
        self._phase = phase
        self._send("phase", phase)

    def _send(self, kind: str, text: str) -> bool:
        if self._ticker and self._ticker.stdin:
            try:
                return bool(self._ticker.stdin.write(json.dumps([kind, text]).encode() + b"\n"))
            except OSError:
                self.clear()
        return False

    def clear(self) -> None:
        """Take the line off the screen. Later records are plain lines."""
        ticker, self._ticker, self._may_start = self._ticker, None, False
        if ticker and ticker.stdin:
            with suppress(OSError, subprocess.TimeoutExpired):
                ticker.stdin.close()
                ticker.wait(CLOSE_SECONDS)


def _start_ticker(start: float) -> subprocess.Popen[bytes] | None:
    if (terminal := open_terminal()) is None:
        return None
    program = [sys.executable, "-c", RUN_FILE, str(Path(__file__).with_name("ticker.py"))]
    try:
        return subprocess.Popen(
            [*program, str(start)],
            bufsize=0,
            stdin=subprocess.PIPE,
            stdout=terminal,
            stderr=subprocess.DEVNULL,
            env={**os.environ, "PYTHONIOENCODING": f"{sys.stderr.encoding}:replace"},
        )
    except OSError:
        return None
    finally:
        os.close(terminal)


@contextmanager
def show_progress(*, live: bool = True, quiet: bool = False) -> Iterator[None]:
    """Show the progress of the calls in a `with` block, on standard error. Not collective.

    A terminal gets one line with the elapsed time, the phase, and how far the uncertainty has to
    go. A file or a pipe gets a plain line for each step. Only the first rank of a system writes.

    Args:
        live: False gives plain lines on a terminal too, for a block that prints on its own.
        quiet: Show only warnings.

    Returns:
        A context manager, which leaves the logger `lqo_petsc` as it was.

    Raises:
        Exception: Only what the block itself raises, after the line has been cleared.

    Example:
        >>> with lqo.show_progress():
        ...     result = lqo.reduce(lqo.load("heat:30"), order=2)
    """
    log, display = logging.getLogger("lqo_petsc"), _Display(live and not quiet)
    handlers, level, propagate = log.handlers, log.level, log.propagate
    log.handlers, log.propagate = [display], False
    log.setLevel(logging.WARNING if quiet else logging.INFO)
    phase_watchers.append(display.enter)
    try:
        yield
    finally:
        phase_watchers.remove(display.enter)
        log.handlers, log.propagate = handlers, propagate
        log.setLevel(level)
        display.clear()
