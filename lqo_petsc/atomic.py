"""Output files that appear whole or not at all."""

from __future__ import annotations

import filecmp
import os
import shutil
import signal
import tempfile
import threading
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from .errors import ComputationError, InputError

PathLike = str | os.PathLike[str]

# A supervising process is sent the path of each temporary file, and the three notes below.
# From now on, forward a signal and wait, so that the command can end its own child processes.
PATIENT = b"patient"
# From now on, as at the start, kill the command at once on a signal.
IMPATIENT = b"impatient"
# The command has reached its end, and was not cut short by a library.
ENDED = b"ended"
_supervisors: list[int] = []


def report_to(descriptor: int) -> None:
    """From now on, write the supervisor's notes to this pipe. Each ends with a zero byte."""
    _supervisors.append(descriptor)


def report_end() -> None:
    """Tell a supervisor that the command has reported its outcome itself."""
    _report(ENDED)


def _report(note: bytes) -> None:
    for descriptor in _supervisors:
        with suppress(OSError):
            os.write(descriptor, note + b"\0")


def temporary_beside(path: Path, suffix: str = "") -> Path:
    """An unused name in the folder of `path`, from which a rename is atomic."""
    temporary = path.with_name(f".lqo-{uuid.uuid4().hex[:12]}{suffix}")
    _report(os.fsencode(temporary.absolute()))
    return temporary


@contextmanager
def scratch_folder() -> Iterator[str]:
    """A temporary folder, which a supervisor removes if the block is cut short."""
    with tempfile.TemporaryDirectory(prefix="lqo-") as folder:
        _report(os.fsencode(os.path.abspath(folder)))
        yield folder


def resolved(path: PathLike) -> Path:
    """The file that writing to `path` replaces."""
    if not isinstance(path, str | os.PathLike) or "\0" in os.fsdecode(path):
        raise InputError(f"cannot write {path!r}: it is not a path")
    return Path(os.path.realpath(os.path.expanduser(os.fsdecode(path))))


def check_writable(path: PathLike) -> None:
    """Refuse an output path now, so that no computation is lost to it later."""
    target = resolved(path)
    try:
        if target.is_dir() or os.fsdecode(path).endswith(os.sep):
            raise InputError(f"cannot write {path}: it is a folder")
        if target.exists() and not target.is_file():
            raise InputError(f"cannot write {path}: it is not a regular file")
        if target.exists() and not os.access(target, os.W_OK):
            raise InputError(f"cannot write {path}: it is read-only")
        probe = temporary_beside(target, target.suffix)
        probe.touch()
        probe.unlink()
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from error


class _Signalled(SystemExit):
    def __init__(self, number: int) -> None:
        super().__init__(128 + number)
        self.number = number


@contextmanager
def exit_on_signals() -> Iterator[None]:
    """Turn a fatal SIGINT or SIGTERM into SystemExit, so that clean-up code runs."""
    replaced = []
    if threading.current_thread() is threading.main_thread():
        fatal = (signal.SIGINT, signal.SIGTERM)
        replaced = [number for number in fatal if signal.getsignal(number) == signal.SIG_DFL]

    def leave(number: int, _frame: object) -> None:
        raise _Signalled(number)

    for number in replaced:
        signal.signal(number, leave)
    try:
        yield
    finally:
        for number in replaced:
            signal.signal(number, signal.SIG_DFL)


@contextmanager
def ending_children_on_signals() -> Iterator[None]:
    """Like `exit_on_signals`, and a supervisor waits while the block ends its child processes."""
    with exit_on_signals():
        _report(PATIENT)
        try:
            yield
        finally:
            _report(IMPATIENT)


def publish(temporary: Path, target: Path) -> None:
    """Flush `temporary` to disk and move it over `target`, whose permissions it takes."""
    if target.exists() and filecmp.cmp(temporary, target, shallow=False):
        # Many ranks may save one model. On a network file system, replacing the file again would
        # fail the reads of those that have gone on to load it.
        os.utime(target)
        return
    with open(temporary, "rb+") as stream:
        os.fsync(stream.fileno())
    if target.exists():
        shutil.copymode(target, temporary)
    os.replace(temporary, target)


@contextmanager
def replacing(path: PathLike) -> Iterator[Path]:
    """Yield a temporary path to write. It replaces `path` only if the block succeeds."""
    target = resolved(path)
    temporary = temporary_beside(target, Path(path).suffix)
    try:
        with exit_on_signals():
            check_writable(path)
            try:
                yield temporary
                publish(temporary, target)
            finally:
                temporary.unlink(missing_ok=True)
    except OSError as error:
        raise ComputationError(f"writing {path} failed: {error.strerror or error}") from error
    except _Signalled as stop:
        # An orderly exit is collective, and would wait for ranks that the signal has ended.
        signal.raise_signal(stop.number)
        raise
