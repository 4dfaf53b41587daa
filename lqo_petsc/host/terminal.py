"""The terminal on which this process's standard error appears, also through an MPI launcher."""

from __future__ import annotations

import os
import re
import stat
from contextlib import suppress
from pathlib import Path

# The programs that forward a rank's output to their own standard streams.
LAUNCHERS = re.compile(r"mpiexec|mpirun|orterun|prterun|prte$")


def open_terminal() -> int | None:
    """Open a descriptor on the terminal that shows stderr, or return None if there is none."""
    if os.environ.get("TERM") == "dumb":
        return None
    with suppress(OSError, ValueError):
        if os.isatty(2):
            return os.dup(2)
        mode = os.fstat(2).st_mode
        if (stat.S_ISFIFO(mode) or stat.S_ISSOCK(mode)) and (launcher := _launcher()):
            # A launcher may buffer a line until its end, so write to its terminal directly.
            device = os.readlink(launcher / "fd/2")
            if device.startswith(("/dev/pts/", "/dev/tty")):
                return os.open(device, os.O_WRONLY | os.O_NOCTTY)
    return None


def _launcher() -> Path | None:
    """The entry in /proc of the nearest launcher among our ancestors."""
    number = os.getppid()
    while number > 1:
        entry = Path("/proc", str(number))
        name, _, rest = (entry / "stat").read_text().partition("(")[2].rpartition(")")
        if LAUNCHERS.match(name):
            return entry
        number = int(rest.split()[1])
    return None
