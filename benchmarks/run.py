"""Rerun the figures of docs/performance.md, and print them as Markdown tables.

It takes about an hour, on a machine that is doing nothing else.
"""

from __future__ import annotations

import argparse
import json
import math
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import scipy.io
import scipy.sparse as sp
from launch import HERE, Run, command, median, parallel_script, peer_python, script, twice_at_once

from lqo_petsc.scaling import predict

Rows = Iterator[tuple[Any, ...]]

# Loose, but enough for each peer to reach the error of balanced truncation.
PEER_TOLERANCES = {
    "rail79841": {"gramians": 1e-4, "galerkin": 1e-2},
    "square500": {"gramians": 1e-7, "galerkin": 1e-5},
}
PLATE = "--M", "velocity", "--inputs", 0, "--rayleigh", "4,1e-6", "--band", "0,3000Hz"
# How many combinations each number of ranks gets.
COMBINATIONS = {1: 800, 2: 150, 3: 50}
VERDICT_COLUMNS = (
    "cases",
    "refused",
    "failed",
    "over 1e-6",
    "of those established",
    "worst established",
    "lowest of the others",
)


def error(run: Run) -> str:
    return f"{run['relative_error']:.3e}"


def seconds(run: Run) -> str:
    return f"{run['seconds']:.3g}"


def gib(run: Run) -> float:
    return sum(run["peak_bytes"]) / 2**30


def ratio(above: float, below: float) -> str:
    return f"{above / below:.2f}"


def verdicts(cases: list[Run]) -> tuple[Any, ...]:
    """The `VERDICT_COLUMNS`. The last two are reported errors over true ones."""
    counts = [sum(case["verdict"] == word for case in cases) for word in ("refused", "failed")]
    # An unstable reduced model has no finite error to establish.
    done = [case for case in cases if case["true"] is not None and math.isfinite(case["true"])]
    large = [case["established"] for case in done if case["true"] > 1e-6]
    ratios: dict[bool, list[float]] = {True: [], False: []}
    for case in done:
        if case["resolved"]:
            ratios[case["established"]].append(case["reported"] / case["true"])
    worst = max(ratios[True], key=lambda value: max(value, 1 / value), default=None)
    lowest = min(ratios[False], default=None)
    extremes = ("" if value is None else f"{value:.4f}" for value in (worst, lowest))
    return len(cases), *counts, len(large), sum(large), *extremes


class Benchmarks:
    """Each public method yields one table, with its header first."""

    def __init__(self, options: argparse.Namespace, scratch: Path) -> None:
        self.options, self.scratch = options, scratch

    def _rail(self, states: int) -> list[Any]:
        return [self.options.models / f"rail_{states}.mat", "--M", "mass", "--names", "C=none"]

    def _plate(self) -> Path:
        plate = self.scratch / "plate.mat"
        script(str(self.options.models.resolve() / "solid.py"), 100, 60, 3, plate)
        return plate

    def _with_floor(self, model: list[Any], order: int) -> tuple[Run, Run]:
        """Taken in turn, so that both see the same machine."""
        pairs = [
            (command("reduce", *model, "--order", order), script("floor.py", *model))
            for _ in range(self.options.repeats)
        ]
        return median([ours for ours, _ in pairs]), median([floor for _, floor in pairs])

    def accuracy(self) -> Rows:
        folder, form = self.options.models, self.scratch / "M.mtx"
        scipy.io.mmwrite(form, sp.diags([1.0, 2.0, 1.0], [-1, 0, 1], (270, 270)))
        cases = {
            "heat": [folder / "heat-cont.mat", "--M", "mean-square"],
            "advection": [folder / "AdvecDiff_n300.mat"],
            "iss": [folder / "iss.mat", "--outputs", "0", "--M", form],
            "build": [folder / "build.mat", "--M", "mean-square"],
            "penzl": ["penzl"],
            **{f"rail{n}": self._rail(n) for n in (1357, 20209, 79841)},
            "square500": ["heat2d:500"],
            "cube30": ["heat3d:30,wind=20"],
        }
        reference = json.loads((folder / "reference.json").read_text())
        yield "model", "r", "error", "over BT", "over the best known"
        for name, model in cases.items():
            for order, known in reference[name]["orders"].items():
                run = command("reduce", *model, "--order", order)
                fractions = (f"{run['relative_error'] / known[key]:.3f}" for key in ("bt", "best"))
                yield name, order, error(run), *fractions

    def truth(self) -> Rows:
        models = script("truth.py", self.options.first_seed, 500)["models"]
        yield "kind", "band", *VERDICT_COLUMNS
        for word, banded in (("no", False), ("yes", True)):
            half = [model for model in models if bool(model["band"]) == banded]
            for kind in dict.fromkeys(model["kind"] for model in half):
                chosen = [model for model in half if model["kind"] == kind]
                yield kind.replace("_", " "), word, *verdicts(chosen)
            yield "all", word, *verdicts(half)
        yield "all", "either", *verdicts(models)

    def combinations(self) -> Rows:
        yield "ranks", *VERDICT_COLUMNS
        cases: list[Run] = []
        for ranks, count in COMBINATIONS.items():
            first = self.options.first_seed + len(cases)
            share = parallel_script("combinations.py", first, count, ranks=ranks)["cases"]
            cases += share
            yield ranks, *verdicts(share)
        yield "all", *verdicts(cases)

    def descriptors(self) -> Rows:
        yield "model", "states", "r", "s", "reported error", "over the true one"
        rows = script("descriptors.py", self.options.models)["rows"]
        for name, n, r, time, reported, true in rows:
            yield name, f"{n:,}", r, f"{time:.2g}", f"{reported:.3e}", f"{reported / true:.4f}"

    def _headline(self) -> dict[str, tuple[list[Any], int]]:
        return {"rail79841": (self._rail(79841), 20), "square500": (["heat2d:500"], 10)}

    def floor(self) -> Rows:
        of_two = "2 ranks s", "speed-up", "the cores allow"
        yield "model", "r", "floor s", "1 rank s", "floors", *of_two, "errors"
        for name, (model, r) in (self._headline() | {"stokes183": (["stokes:183"], 10)}).items():
            rounds = [
                [script("floor.py", *model)]
                + [command("reduce", *model, "--order", r, ranks=count) for count in (1, 2)]
                + [twice_at_once("floor.py", *model)]
                for _ in range(self.options.repeats)
            ]
            floor, one, two, pair = (median(list(runs)) for runs in zip(*rounds, strict=True))
            alone = seconds(floor), seconds(one), ratio(one["seconds"], floor["seconds"])
            both = seconds(two), ratio(one["seconds"], two["seconds"])
            allowed = ratio(2 * floor["seconds"], pair["seconds"])
            yield name, r, *alone, *both, allowed, f"{error(one)}, {error(two)}"

    def audit(self) -> Rows:
        yield "model", "r", "s", "of that, the last audit", "added"
        for name, (model, r) in (
            self._headline() | {"plate": ([self._plate(), *PLATE], 40)}
        ).items():
            runs = [script("audit.py", *model, "--order", r) for _ in range(self.options.repeats)]
            run = median(runs)
            added = run["audit"] / (run["seconds"] - run["audit"])
            yield name, r, seconds(run), f"{run['audit']:.3f}", f"{added:.1%}"

    def peer(self) -> Rows:
        python = peer_python(self.options.peer)
        matrices, rom = self.scratch / "peer.mat", self.scratch / "peer.npz"
        yield "model", "program", "s", "over ours", "error"
        for name, (model, r) in self._headline().items():
            script("export.py", *model, matrices)
            ours = command("reduce", *model, "--order", r)
            yield name, "lqo_petsc", seconds(ours), "", error(ours)
            for way, tolerance in PEER_TOLERANCES[name].items():
                peer = script("peer.py", matrices, r, way, tolerance, rom, python=python)
                times = seconds(peer), ratio(peer["seconds"], ours["seconds"])
                yield name, way, *times, error(command("error", *model, rom))

    def growth(self) -> Rows:
        yield "states", "s", "floor s", "over floor", "GiB", "floor GiB", "over floor"
        for side in (316, 1000):
            ours, floor = self._with_floor([f"heat2d:{side}"], 10)
            times = seconds(ours), seconds(floor), ratio(ours["seconds"], floor["seconds"])
            memory = f"{gib(ours):.2f}", f"{gib(floor):.2f}", ratio(gib(ours), gib(floor))
            yield f"{side**2:,}", *times, *memory

    def ranks(self) -> Rows:
        file = self.scratch / "cube.petsc"
        command("convert", "heat3d:100", file)
        cases = {
            "heat3d:100": (["heat3d:100"], 10),
            "the same, from a file": ([file], 10),
            "heat3d:100,wind=20": (["heat3d:100,wind=20"], 10),
            "chain:50000": (["chain:50000"], 20),
            "heat2d:500,wind=20": (["heat2d:500,wind=20"], 10),
            "plate": ([self._plate(), *PLATE], 40),
        }
        yield "model", "r", "ranks", "solver", "s", "speed-up", "GiB a rank", "GiB in all", "error"
        for name, (model, r) in cases.items():
            runs = [command("reduce", *model, "--order", r, ranks=count) for count in (1, 2)]
            for run in runs:
                times = seconds(run), ratio(runs[0]["seconds"], run["seconds"])
                memory = f"{max(run['peak_bytes']) / 2**30:.2f}", f"{gib(run):.2f}"
                yield name, r, run["ranks"], run["solver"], *times, *memory, error(run)

    def large(self) -> Rows:
        yield "model", "states", "s", "over the first", "GiB in all", "error", "established"
        # A short run is the one that a busy moment distorts.
        runs = {
            side: median(
                [command("reduce", f"heat3d:{side}", "--order", 10, ranks=2) for _ in range(count)]
            )
            for side, count in ((100, self.options.repeats), (216, 1))
        }
        for side, run in runs.items():
            times = seconds(run), ratio(run["seconds"], runs[100]["seconds"])
            found = f"{gib(run):.2f}", error(run), run["error_established"]
            yield f"heat3d:{side}", f"{side**3:,}", *times, *found

    def steps(self) -> Rows:
        yield "states", "ms a step"
        for side in (32, 1000):
            run = script("steps.py", f"heat2d:{side}", 10)
            yield f"{run['states']:,}", f"{1e3 * run['seconds']:.2f}"

    def sylvester(self) -> Rows:
        yield "method", "X and K from", "s", "factorizations", "steps", "error"
        for method in ("srcg", "prcg"):
            for way in ("exact", "series", "surrogate"):
                options = ("--method", method, "--sylvester", way, "--max-iterations", 100)
                run = command("reduce", "heat2d:100", "--order", 6, *options)
                yield (
                    method,
                    way,
                    seconds(run),
                    run["factorizations"],
                    run["iterations"],
                    error(run),
                )

    def vibration(self) -> Rows:
        yield "case", "order", "dominant modes", "best known", "modal", "second-order", "quotient"
        for name, order, *errors in script("vibration.py", "errors", self.options.models)["rows"]:
            yield name, order, *(f"{value:.3e}" for value in errors)

    def modes(self) -> Rows:
        plate = self._plate()
        theirs, ours = (script("vibration.py", name, plate) for name in ("slepc", "ours"))
        yield "", "SLEPc, 40 modes", "order 40 in a band", "ratio"
        parts = {"seconds": ["work"], "with loading": ["work", "load"], "GiB": ["bytes"]}
        for name, keys in parts.items():
            unit = 2**30 if name == "GiB" else 1
            below, above = (sum(run[key] for key in keys) / unit for run in (theirs, ours))
            yield name, f"{below:.3g}", f"{above:.3g}", ratio(above, below)

    def model(self) -> Rows:
        run = command("reduce", "heat3d:100", "--order", 10, ranks=2)
        found = predict(run, 10**8, 1000)
        yield "part", "modelled for 1e8 states on 1,000 ranks"
        for name, value in (*found["phases"].items(), ("all", found["seconds"])):
            yield name, f"{value:.2f} s"
        yield "memory of a rank", f"{found['bytes_per_rank'] / 2**30:.2f} GiB"


def main() -> None:
    tables = [name for name in vars(Benchmarks) if not name.startswith("_")]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tables", nargs="*", help=f"some of {', '.join(tables)}; all by default")
    parser.add_argument("--repeats", type=int, default=5, help="the runs that a median is taken of")
    parser.add_argument(
        "--first-seed", type=int, default=5000, help="that of the tables truth and combinations"
    )
    parser.add_argument(
        "--models",
        type=Path,
        default=HERE.parents[1] / "shared/models",
        help="the folder of the public models and their reference.json",
    )
    parser.add_argument(
        "--peer", type=Path, default=HERE.parent / ".venv-peer", help="pyMOR's environment"
    )
    options = parser.parse_args()
    if unknown := set(options.tables) - set(tables):
        parser.error(f"there is no table {', '.join(unknown)}")
    chosen = options.tables or tables
    if {"accuracy", "descriptors", "floor", "peer", "ranks", "vibration", "modes"} & set(
        chosen
    ) and not options.models.is_dir():
        parser.error(f"the public models are not in {options.models}: give --models")
    with tempfile.TemporaryDirectory() as scratch:
        for name in chosen:
            header, *rows = getattr(Benchmarks(options, Path(scratch)), name)()
            print(f"\n## {name}\n")
            for row in (header, ["---"] * len(header), *rows):
                print("|", " | ".join(map(str, row)), "|", flush=True)


if __name__ == "__main__":
    main()
