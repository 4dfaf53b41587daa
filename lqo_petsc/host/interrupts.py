"""Holding back Ctrl-C during a collective call, until the ranks can raise it together.

Python raises KeyboardInterrupt between any two statements, so also between a check and the
collective step that the other ranks have already entered. Here the handler of SIGINT still runs at
once, but what it raises waits for the next `Team.check`.
"""

from __future__ import annotations

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any


class _Call(threading.local):
    """The state of the outermost public call."""

    is_open = False
    has_team = False
    # `Team.check` of the call's team, if the team has several ranks.
    check: Callable[[], None] | None = None
    # The program's own handler, while `_defer` stands in for it.
    handler: Any = None
    pending: BaseException | None = None


_call = _Call()


@contextmanager
def shared_interrupts() -> Iterator[None]:
    """Mark a public call, within which Ctrl-C is deferred. May be nested, or be a decorator.

    Interrupts are deferred from the first `Team.check` inside the block. A function needs the
    decorator if it has several `Team.public_call` blocks, or does work after the last of them.
    """
    if _call.is_open:
        yield
        return
    try:
        _call.is_open = True
        yield
        if _call.check is not None:
            _call.check()
    except KeyboardInterrupt:
        _call.pending = None  # Ctrl-C reaches the ranks at slightly different times
        raise
    finally:
        _close()


def hold_interrupts(check: Callable[[], None], ranks: int) -> None:
    """Start deferring interrupts at the first check of a public call on several ranks."""
    if not _call.is_open or _call.has_team:
        return
    _call.has_team = True
    if ranks == 1:
        return
    _call.check, handler = check, signal.getsignal(signal.SIGINT)
    # The system's default action, which the command line uses, ends the process and so the job.
    if callable(handler) and threading.current_thread() is threading.main_thread():
        _call.handler = handler
        signal.signal(signal.SIGINT, _defer)


def take_interrupt() -> BaseException | None:
    """Return and clear the exception that the SIGINT handler has raised, if there is one."""
    pending = _call.pending
    if pending is not None:
        _call.pending = None
    return pending


def _defer(number: int, frame: Any) -> None:
    try:
        _call.handler(number, frame)
    except BaseException as error:
        _call.pending = error.with_traceback(None)


def _close() -> None:
    """End the public call, and restore the program's SIGINT handler.

    An interrupt that came after the last check is raised on this rank alone, as if it had come just
    after the call.
    """
    _call.is_open, _call.has_team, _call.check = False, False, None
    try:
        if signal.getsignal(signal.SIGINT) is _defer and _call.handler is not None:
            signal.signal(signal.SIGINT, _call.handler)
    finally:
        _call.handler, late = None, take_interrupt()
    if late is not None:
        raise late
