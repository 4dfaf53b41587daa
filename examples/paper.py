"""Rerun the tables and figures of Wang and Tian's paper, and print its errors beside ours.

./run_mpi.sh examples/paper.py --out results
"""

from __future__ import annotations

import argparse
import json
import logging
from pathlib import Path
from statistics import median
from typing import Any

import numpy as np
from mpi4py import MPI
from paper_data import EXPERIMENTS, PUBLISHED_METHODS, Experiment

import lqo_petsc as lqo
from lqo_petsc import plots

SNAPSHOT_TIMES = np.linspace(0, 3, 100)
RESPONSE_TIMES = np.linspace(0, 10, 501)
FIRST = MPI.COMM_WORLD.rank == 0


def reduce_all(
    surrogate: lqo.Surrogate, experiment: Experiment, order: int, steps: int
) -> dict[str, lqo.Result]:
    """The paper's five methods with its settings, then three with our defaults."""
    krylov = lqo.reduce(surrogate, order, method="krylov", shifts=experiment.shifts(order))
    paper: dict[str, Any] = {
        **experiment.descent,
        "line_search": "backtracking",
        "start": krylov,
        "subspace": surrogate.system.n,
        "max_iterations": steps,
    }
    capped = min(steps, 1000)  # the default, unless fewer steps were asked for
    return {
        "Krylov": krylov,
        "POD": lqo.reduce(
            surrogate, order, method="pod", input=experiment.input, times=SNAPSHOT_TIMES
        ),
        "BT": lqo.reduce(surrogate, order, method="bt"),
        "SRCG": lqo.reduce(surrogate, order, method="srcg", **paper),
        "PRCG": lqo.reduce(surrogate, order, method="prcg", **paper),
        "SRCG default": lqo.reduce(surrogate, order, method="srcg", max_iterations=capped),
        "PRCG default": lqo.reduce(surrogate, order, method="prcg", max_iterations=capped),
        "quotient": lqo.reduce(surrogate, order),
    }


def draw(
    system: lqo.LQOSystem, experiment: Experiment, results: dict[str, lqo.Result], out: Path
) -> None:
    if FIRST:
        histories = {name: results[name].history for name in ("SRCG", "PRCG")}
        plots.convergence(histories, path=out / experiment.figures["convergence"])
    if "response" in experiment.figures:
        y = lqo.simulate(system, experiment.input, RESPONSE_TIMES, rtol=1e-8)
        if FIRST:
            reduced = {
                name: lqo.simulate(results[name].rom, experiment.input, RESPONSE_TIMES)
                for name in (*PUBLISHED_METHODS, "quotient")
            }
            path = out / experiment.figures["response"]
            plots.time_response(RESPONSE_TIMES, y, reduced, path=path)


def rerun(experiment: Experiment, arguments: argparse.Namespace) -> list[dict[str, Any]]:
    """One record for each seed, order and method. The figures show the first seed."""
    orders = list(experiment.published)
    if arguments.quick:
        orders = [experiment.figure_order] if experiment.random else orders[:2]
    records = []
    for seed in range(arguments.seeds if experiment.random else 1):
        system = lqo.load(experiment.model + (f",seed={seed}" if experiment.random else ""))
        with lqo.Surrogate(system, order=orders[-1]) as surrogate:
            for order in orders:
                results = reduce_all(surrogate, experiment, order, arguments.steps)
                place = {"table": experiment.table, "seed": seed, "order": order}
                for name, result in results.items():
                    facts = {key: getattr(result, key) for key in ("converged", "iterations")}
                    records.append({**place, "name": name, "error": result.relative_error, **facts})
                if arguments.out and seed == 0 and order == experiment.figure_order:
                    draw(system, experiment, results, arguments.out)
    return records


def show(experiment: Experiment, records: list[dict[str, Any]]) -> None:
    names = list(dict.fromkeys(record["name"] for record in records))
    seeds = len({record["seed"] for record in records})

    def line(order: Any, label: str, cells: list[str]) -> None:
        print(f"{order:>2}  {label:<8}" + "".join(f"{cell:<14}" for cell in cells).rstrip())

    print(f"\nTable {experiment.table}: relative H2 errors of {experiment.model}")
    if experiment.random:
        print(f"The paper's random matrices are unpublished. Ours are from {seeds} seed(s).")
    line("r", "", names)
    summaries: Any = {"median": median, "least": min, "most": max} if seeds > 1 else {"ours": min}
    for order in sorted({record["order"] for record in records}):
        columns = [[r for r in records if (r["order"], r["name"]) == (order, n)] for n in names]
        line(order, "paper", [f"{error:.3e}" for error in experiment.published[order]])
        for label, summary in summaries.items():
            line("", label, [f"{summary(r['error'] for r in runs):.3e}" for runs in columns])
        steps = [
            f"{median(r['iterations'] for r in runs):.0f}"
            + "*" * sum(not r["converged"] for r in runs)
            for runs in columns
        ]
        line("", "steps", ["" if cell == "0" else cell for cell in steps])
    print("Each * is a run that did not converge.", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--out", type=Path, metavar="DIR", help="for the figures and results.json")
    parser.add_argument("--quick", action="store_true", help="fewer orders, seeds and steps")
    parser.add_argument("--tables", type=int, nargs="+", choices=(1, 2, 3), default=(1, 2, 3))
    parser.add_argument("--seeds", type=int, help="of the synthetic models (default: 3)")
    parser.add_argument("--steps", type=int, help="the iteration cap (default: 2000)")
    arguments = parser.parse_args()
    for name, quick, full in (("seeds", 1, 3), ("steps", 20, 2000)):
        if vars(arguments)[name] is None:
            vars(arguments)[name] = quick if arguments.quick else full
        elif vars(arguments)[name] < 1:
            parser.error(f"--{name} must be at least 1")
    if arguments.out and FIRST:
        arguments.out.mkdir(parents=True, exist_ok=True)
        plots.check_plot_path(arguments.out / "figure1.png")
    logging.getLogger("lqo_petsc").setLevel(logging.ERROR)  # the tables mark unconverged runs

    records = []
    for experiment in EXPERIMENTS:
        if experiment.table in arguments.tables:
            found = rerun(experiment, arguments)
            records += found
            if FIRST:
                show(experiment, found)
    if arguments.out and FIRST:
        (arguments.out / "results.json").write_text(json.dumps(records, indent=1))


if __name__ == "__main__":
    main()
