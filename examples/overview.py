"""The picture of the README: the error of each method by order, beside a time response.

./run_mpi.sh examples/overview.py --plot overview.png
"""

from __future__ import annotations

import argparse
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from mpi4py import MPI

import lqo_petsc as lqo
from lqo_petsc.plots import COLOURS, MARKERS

METHODS = ("quotient", "bt", "srcg", "prcg", "krylov", "pod")
TIMES = np.linspace(0, 3, 301)


def draw(errors: dict[str, dict[int, float]], responses: dict[str, np.ndarray]) -> Figure:
    figure = Figure(figsize=(9, 3.4), dpi=100, constrained_layout=True)
    left, right = figure.subplots(1, 2)
    for (method, curve), colour, marker in zip(errors.items(), COLOURS, MARKERS, strict=False):
        look = {"linewidth": 2, "zorder": 3} if method == "quotient" else {"linewidth": 1}
        points = list(curve), list(curve.values())
        left.semilogy(*points, color=colour, marker=marker, markersize=4, label=method, **look)
    left.set(xlabel="order", ylabel="relative H2 error", xticks=list(errors["quotient"]))
    styles: list[dict[str, Any]] = [
        {"color": "0.75", "linewidth": 5},
        {"color": COLOURS[0], "linestyle": "--"},
    ]
    for (label, y), style in zip(responses.items(), styles, strict=True):
        right.plot(TIMES, y, label=label, **style)
    right.set(xlabel="time", ylabel="output for a chirp input")
    right.margins(y=0.15)
    for panel, place in ((left, "lower left"), (right, "upper center")):
        panel.grid(alpha=0.3)
        panel.legend(loc=place, ncol=2, frameon=False, fontsize="small")
    return figure


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--model", default="heat2d:100,wind=20")
    parser.add_argument("--orders", type=int, nargs="+", default=(2, 4, 6, 8, 10, 12))
    parser.add_argument("--plot", metavar="FILE")
    arguments = parser.parse_args()

    system, orders = lqo.load(arguments.model), sorted(arguments.orders)
    with lqo.Surrogate(system, order=orders[-1]) as surrogate:  # one for all methods and orders
        results = {m: {r: lqo.reduce(surrogate, r, method=m) for r in orders} for m in METHODS}
    errors = {m: {r: results[m][r].relative_error for r in orders} for m in METHODS}
    chirp, rom = "chirp:rate=6", results["quotient"][orders[(len(orders) - 1) // 2]].rom
    responses = {
        f"full model, {system.n:,} states": lqo.simulate(system, chirp, TIMES, rtol=1e-4),
        f"quotient, {rom.order} states": lqo.simulate(rom, chirp, TIMES),
    }
    if MPI.COMM_WORLD.rank == 0:
        for method, curve in errors.items():
            print(f"{method}:", *(f"{error:.3e}" for error in curve.values()))
        if arguments.plot:
            draw(errors, responses).savefig(arguments.plot)


if __name__ == "__main__":
    main()
