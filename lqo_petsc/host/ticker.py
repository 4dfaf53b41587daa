"""The program that draws the live progress line on its standard output.

The ticker is a separate process, since no Python thread runs while PETSc factors, and the clock
must go on. Each line of its input is a JSON pair: "phase" or "message", and a text. It is run as a
file, and imports nothing of the package.
"""

from __future__ import annotations

import json
import math
import os
import re
import select
import signal
import sys
import time

TICK_SECONDS = 0.2
# For a terminal that does not tell its width.
COLUMNS = 80
UNCERTAINTY = re.compile(r".*: (\d+) states, uncertainty (\S+), aiming at (\S+)")
# Messages that the next one makes obsolete. All others stay on the screen.
PASSING = re.compile(r".*: \d+ states, uncertainty |order \d+(, step \d+)?: error ")


def digits_gained(uncertainty: float, aim: float) -> float:
    """How far the uncertainty has come from 1 to its aim, from 0 to 1 on a logarithmic scale."""
    if uncertainty <= aim:
        return 1.0
    return math.log(uncertainty) / math.log(aim) if aim > 0 and uncertainty < 1 else 0.0


class Line:
    """The phase, the seconds since `start`, and the latest passing message."""

    def __init__(self, start: float) -> None:
        self.start, self.phase, self.text = start, "", ""
        self.fraction: float | None = None

    def take(self, message: str) -> bool:
        """Put a transient message in the line. Return False for a message that must stay."""
        if found := UNCERTAINTY.fullmatch(message):
            states, uncertainty, aim = found.groups()
            self.fraction = digits_gained(float(uncertainty), float(aim))
            self.text = f"uncertainty {uncertainty}, aim {aim}, {states} states"
        elif PASSING.match(message):
            self.fraction, self.text = None, message
        else:
            return False
        return True

    def drawn(self, width: int) -> str:
        from tqdm import tqdm

        meter = "" if self.fraction is None else "{percentage:3.0f}%|{bar:8}| "
        return tqdm.format_meter(
            n=self.fraction or 0,
            total=1,
            elapsed=time.time() - self.start,
            prefix=f"{self.phase:13}",
            ascii="utf" not in sys.stdout.encoding.lower(),
            bar_format="{elapsed} {desc} " + meter + "{unit}",
            unit=self.text,
        )[:width]


def main(start: float) -> None:
    from tqdm import tqdm

    # Ignore signals and exit at the end of the input, so that the line is cleared however the
    # writer ends.
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, signal.SIG_IGN)
    line, show = Line(start), tqdm.status_printer(sys.stdout)
    rest, due = b"", 0.0

    def clear(then: str = "") -> None:
        show("")
        print("\r" + then, end="", flush=True)

    while True:
        if select.select([0], [], [], TICK_SECONDS)[0]:
            if not (received := os.read(0, 2**16)):
                return clear()
            *items, rest = (rest + received).split(b"\n")
            for kind, text in map(json.loads, items):
                if kind == "phase":
                    line.phase = text
                elif not line.take(text):
                    clear(then=text + "\n")
        if time.monotonic() >= due:
            show(line.drawn((os.get_terminal_size(1).columns or COLUMNS) - 1))
            due = time.monotonic() + TICK_SECONDS


if __name__ == "__main__":
    main(float(sys.argv[1]))
