"""Reduce a model to an order, or to a tolerance."""

from __future__ import annotations

from argparse import ArgumentParser, Namespace
from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from ..atomic import check_writable
from ..errors import InputError, LQOError
from ..host.memory import peak_bytes
from ..methods.registry import METHODS, build_method
from ..systems.reduced import check_model_path, time_of
from .arguments import (
    add_model_arguments,
    add_norm_arguments,
    add_unstable_argument,
    given_files,
    norm_keywords,
)
from .method_flags import add_method_flags, method_options, with_files_read
from .report import Report, print_error, table, yes_or_no
from .session import Session
from .tables import csv_file, unless_read
from .vibration import band_row, mode_table

if TYPE_CHECKING:
    from ..methods.result import Result
    from ..parallel.team import Team


def add_arguments(parser: ArgumentParser) -> None:
    add_model_arguments(parser)
    add_norm_arguments(parser)
    add_unstable_argument(parser)
    target = parser.add_mutually_exclusive_group(required=True)
    target.add_argument("--order", type=int, metavar="R", help="the number of states")
    target.add_argument("--tol", type=float, metavar="T", help="the relative H2 error to meet")
    parser.add_argument(
        "--method",
        default="quotient",
        metavar="NAME",
        help=f"one of {', '.join(METHODS)} (default: %(default)s)",
    )
    parser.add_argument(
        "--steady-state", action="store_true", help="make the answer to a constant input exact"
    )
    parser.add_argument("-o", "--output", metavar="FILE", help="save the model, as .npz or .mat")
    parser.add_argument("--basis", metavar="FILE", help="save the basis, as PETSc binary")
    parser.add_argument(
        "--unknowns",
        metavar="FILE.csv",
        help="save the node and direction of each unknown of an export, with its rows in the basis",
    )
    parser.add_argument("--plot", metavar="FILE", help="plot the convergence")
    add_method_flags(parser)


def run(arguments: Namespace, session: Session) -> Report:
    weighting, team = norm_keywords(arguments), session.team
    from .. import plots
    from ..io.petsc_writer import save_basis
    from ..methods.reduction import reduce

    checks = {"output": check_model_path, "basis": check_writable, "plot": plots.check_plot_path}
    checks["unknowns"] = check_writable
    read = list(filter(None, [arguments.spectrum, *given_files(arguments)]))
    session.check_outputs(arguments, {name: unless_read(c, read) for name, c in checks.items()})
    options = method_options(arguments)
    method = build_method(arguments.method, options)
    if arguments.plot and not method.iterates:
        raise InputError(f"{arguments.method} does not iterate, so it has no convergence to plot")
    system = session.load(arguments)
    if arguments.unknowns:
        team.on_root(lambda: _save_unknowns(arguments.model, arguments.unknowns))
    options = with_files_read(method, options, team)
    options |= {"keep_unstable": arguments.keep_unstable, "steady_state": arguments.steady_state}
    result = reduce(
        system, arguments.order, tol=arguments.tol, method=arguments.method, **weighting, **options
    )
    if arguments.output:
        team.on_root(lambda: result.rom.save(arguments.output))
    histories = {result.method: result.history}
    writers: dict[str, Callable[[str], object]] = {
        "basis": lambda path: save_basis(result.basis, path),
        "plot": lambda path: team.on_root(lambda: bool(plots.convergence(histories, path=path))),
    }
    paths = {name: path for name in writers if (path := vars(arguments)[name])}
    failed = [name for name, path in paths.items() if not _written(team, writers[name], path)]
    data = {
        **result.summary(),
        "states": system.n,
        "ranks": team.size,
        "peak_bytes": team.gather(peak_bytes()),
    }
    if failed:
        data["not_written"] = [paths[name] for name in failed]
    return Report(data, _text(result, system.n, arguments.output), status=int(bool(failed)))


def _written(team: Team, write: Callable[[str], object], path: str) -> bool:
    """Write one file, and return whether that succeeded.

    A failure is printed at once, and does not stop the other files or the report.
    """
    try:
        write(path)
    except LQOError as error:
        if team.rank == 0:
            print_error(f"lqo-petsc: error: {error}")
        return False
    return True


def _save_unknowns(model: str, path: str) -> None:
    from ..io.ports import unknowns

    labels = unknowns(model)
    rows = np.arange(2 * len(labels)).reshape(-1, 2)
    with csv_file(path, ["node", "direction", "displacement row", "velocity row"]) as append:
        append(np.hstack([labels, rows]))


def _kept_rows(result: Result) -> list[tuple[str, str]]:
    rom, rows = result.rom, []
    if result.kept_states:
        rows.append(
            ("kept exactly", f"{result.kept_states} state(s); the error is of the stable rest")
        )
    if result.cross_error is not None:
        rows.append(("error of cross terms", f"{result.cross_error:.4e}"))
    if rom.info.get("steady_state"):
        rows.append(("steady state", "exact"))
    return rows + [("time", time_of(rom))] * (rom.dt is not None)


def _text(result: Result, n: int, output: str | None) -> str:
    phases = ", ".join(f"{name} {phase['seconds']:.2f}" for name, phase in result.phases.items())
    parts = f"linear {result.linear_error:.3e}, quadratic {result.quadratic_error:.3e}"
    doubt = "" if result.error_established else ", NOT ESTABLISHED"
    rows = [
        ("method", result.method),
        ("order", f"{result.order} (from {n})"),
        *band_row(result.rom.info),
        ("relative H2 error", f"{result.relative_error:.4e} ({parts}){doubt}"),
        *_kept_rows(result),
        ("balanced truncation", f"{result.bt_error:.4e}"),
        ("stable", yes_or_no(result.stable)),
        (
            "converged",
            f"{yes_or_no(result.converged)} ({result.stop_reason}, {result.iterations} steps)",
        ),
        ("solver", f"{result.solver}, set up {_times(result.factorizations)}"),
        ("seconds", f"{result.seconds:.2f} ({phases})"),
    ]
    return table(rows + [("saved", output)] if output else rows) + mode_table(result)


def _times(count: int) -> str:
    return "once" if count == 1 else f"{count} times"
