"""The time of one step of `quotient`. usage: steps.py MODEL ORDER. It prints one JSON object."""

from __future__ import annotations

import json
import sys
import time

import lqo_petsc as lqo

REPEATS = 20


def main(model: str, order: int) -> None:
    best = float("inf")
    with lqo.Surrogate(lqo.load(model), order=order) as surrogate:
        for _ in range(REPEATS):
            clock: list[float] = []
            result = lqo.reduce(
                surrogate,
                order,
                restarts=0,
                callback=lambda _, c=clock: c.append(time.perf_counter()),
            )
            best = min(best, (clock[-1] - clock[-1 - result.iterations]) / result.iterations)
        print(json.dumps({"states": surrogate.system.n, "seconds": best}))


if __name__ == "__main__":
    main(sys.argv[1], int(sys.argv[2]))
