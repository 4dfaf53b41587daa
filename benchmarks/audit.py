"""The time of the last audit within one reduction, with its search for a growing mode.

usage: audit.py MODEL --order R [the model and band flags of lqo-petsc]. It prints one JSON object.
"""

from __future__ import annotations

import argparse
import json
import time
from collections.abc import Callable
from typing import Any

import lqo_petsc as lqo
from lqo_petsc.cli.arguments import add_model_arguments
from lqo_petsc.cli.session import Session
from lqo_petsc.methods import attempts, reduction

spent: list[float] = []


def timed(function: Callable[..., Any]) -> Callable[..., Any]:
    def call(*arguments: Any) -> Any:
        start = time.perf_counter()
        result = function(*arguments)
        spent.append(time.perf_counter() - start)
        return result

    return call


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add_model_arguments(parser)
    parser.add_argument("--order", type=int, required=True)
    parser.add_argument("--band")
    arguments = parser.parse_args()
    attempts.Attempts.audited = timed(attempts.Attempts.audited)
    reduction.growing_mode = timed(reduction.growing_mode)
    result = lqo.reduce(Session([]).load(arguments), arguments.order, band=arguments.band)
    print(json.dumps({"seconds": result.seconds, "audit": sum(spent)}))


if __name__ == "__main__":
    main()
