"""Simulate a model, and show each reduced model's error next to its bound."""

from __future__ import annotations

import logging
from argparse import ArgumentParser, Namespace
from collections.abc import Callable
from contextlib import ExitStack, nullcontext
from typing import Any

import numpy as np

from ..arrays import UNKNOWN_STEP, Array, positive_number, whole_number
from ..errors import ComputationError, InputError, UnstableError
from ..response.bound import NOT_STABLE, output_bound
from ..response.discrete import check_length, nearest_steps
from ..response.signals import SHAPES, Signal, as_signal
from ..response.simulation import simulate
from ..response.tolerance import DEFAULT_RTOL, checked_rtol
from ..systems.reduced import ReducedModel, check_comparable
from .arguments import add_model_arguments
from .report import Report, table, yes_or_no
from .saved import saved_model, start_under_launcher
from .session import Session
from .tables import check_csv_path, csv_file, unless_read

log = logging.getLogger("lqo_petsc")

# The default of --until in continuous time, if the input is not a file of samples.
DEFAULT_END = 10.0
# The default of --samples. In discrete time, a default run has DEFAULT_SAMPLES − 1 steps.
DEFAULT_SAMPLES = 501
# The largest value of --samples, and the most steps that are reported without that flag.
MAX_SAMPLES = 1_000_000


def add_arguments(parser: ArgumentParser) -> None:
    add_model_arguments(parser)
    parser.add_argument("roms", nargs="*", metavar="ROM", help="saved reduced models to compare")
    parser.add_argument(
        "--input",
        action="append",
        required=True,
        metavar="SIGNAL|FILE.csv",
        help=f"a file of samples, or one of {', '.join(SHAPES)}, with parameters as in "
        "sin:amplitude=100,frequency=2. Give one for all inputs, or repeat it for each",
    )
    parser.add_argument(
        "--until",
        type=float,
        metavar="T",
        help=f"the last time: by default the end of the file of samples, or {DEFAULT_END:g}, or "
        f"{DEFAULT_SAMPLES - 1} steps in discrete time",
    )
    parser.add_argument(
        "--samples",
        type=int,
        metavar="N",
        help=f"how many evenly spaced times to report: by default {DEFAULT_SAMPLES}, or every step "
        "in discrete time",
    )
    parser.add_argument(
        "--rtol",
        type=float,
        default=DEFAULT_RTOL,
        help="the relative accuracy of the full model's response (default: %(default)g)",
    )
    parser.add_argument(
        "--no-bound", action="store_true", help="skip the bounds, and the H2 errors that they need"
    )
    parser.add_argument("-o", "--output", metavar="FILE.csv", help="write the responses")
    parser.add_argument("--plot", metavar="FILE", help="plot the responses and errors")


def run(arguments: Namespace, session: Session) -> Report:
    if arguments.samples is not None:
        whole_number(arguments.samples, "--samples", 2, MAX_SAMPLES)
    checked_rtol(arguments.rtol)
    start_under_launcher(session)

    def once(task: Callable[[], Any]) -> Any:
        return session.team.on_root(task) if session.started else task()

    from .. import plots

    read = [*arguments.roms, *arguments.input]
    checks = {"output": check_csv_path, "plot": plots.check_plot_path}
    session.check_outputs(arguments, {name: unless_read(c, read) for name, c in checks.items()})
    roms = once(lambda: {path: ReducedModel.load(path) for path in arguments.roms})
    model = once(lambda: saved_model(arguments)) or session.load(arguments)
    for path, rom in roms.items():
        check_comparable(model, rom, path)
    with session.team.guard() if session.started else nullcontext():
        u = as_signal(arguments.input, model.m, model.dt)
    times = _times(arguments, u, model.dt)
    if isinstance(model, ReducedModel):  # on one rank, so that a warning shows once
        y = once(lambda: simulate(model, u, times, rtol=arguments.rtol))
    else:
        y = simulate(model, u, times, rtol=arguments.rtol)
    responses = once(lambda: {path: _response(rom, u, times) for path, rom in roms.items()})
    bounds = _bounds(model, roms, u, times, session) if roms and not arguments.no_bound else {}
    if arguments.output:
        once(lambda: _write_csv(arguments.output, times, y, responses, bounds))
    if arguments.plot:
        drawn = (times, y, responses, bounds, arguments.plot)
        once(lambda: bool(plots.time_response(*drawn, label=arguments.model)))
    rows = [_row(path, rom, y, responses[path], bounds.get(path)) for path, rom in roms.items()]
    data = {
        "input": arguments.input,
        "start": times[0],
        "until": times[-1],
        "samples": len(times),
        "peak_output": np.abs(y).max(axis=0),
        "final_output": y[-1],
        "roms": rows,
    }
    return Report(data, _text(data))


def _times(arguments: Namespace, u: Signal, dt: float | None) -> Array:
    start, end = u.span or (0.0, DEFAULT_END if dt is None else (DEFAULT_SAMPLES - 1) * abs(dt))
    if arguments.until is not None:
        end = arguments.until
        positive_number(end - start, f"the time from the start, {start:g}, to --until")
    if dt is None:
        return np.linspace(start, end, arguments.samples or DEFAULT_SAMPLES)
    return start + abs(dt) * _steps(start, end, dt, arguments.samples)


def _steps(start: float, end: float, dt: float, samples: int | None) -> Array:
    """The steps to report, up to the last that is not after `end`."""
    nearest, on_step = nearest_steps(np.array(end), start, dt)
    check_length(float(nearest), dt)
    last = int(nearest if on_step else (end - start) / abs(dt))
    span = f"there are {last} steps of {abs(dt):g} from {start:g} to {end:g}"
    if last == 0:
        unknown = ". The step is unknown, so time counts steps: see --dt" * (dt == UNKNOWN_STEP)
        raise InputError(f"the model is in discrete time, and {span}{unknown}")
    if samples is None and last > MAX_SAMPLES:
        raise InputError(f"{span}, too many to report: give --samples")
    if samples is not None and last % (samples - 1):
        raise InputError(
            f"{span}, so {samples} evenly spaced samples would fall between them: leave out "
            f"--samples, or give one more than a divisor of {last}"
        )
    return np.arange(0, last + 1, last // (samples - 1) if samples else 1)


def _response(rom: ReducedModel, u: Signal, times: Array) -> Array:
    """Simulate a reduced model. An overflow gives infinity, so that the comparison goes on."""
    try:
        return simulate(rom, u, times)
    except ComputationError:
        return np.full((len(times), rom.p), np.inf)


def _bounds(
    model: Any, roms: dict[str, ReducedModel], u: Signal, times: Array, session: Session
) -> dict[str, Array]:
    try:
        with ExitStack() as stack:
            if not isinstance(model, ReducedModel):
                from ..surrogate.surrogate import Surrogate

                model = stack.enter_context(Surrogate(model))
            return {path: output_bound(model, rom, u, times) for path, rom in roms.items()}
    except (InputError, ComputationError) as failure:  # the responses are still worth having
        if session.is_first:
            cause = NOT_STABLE if isinstance(failure, UnstableError) else failure
            log.warning("there is no bound: %s", cause)
        return {}


def _write_csv(
    path: str, times: Array, y: Array, responses: dict[str, Array], bounds: dict[str, Array]
) -> None:
    outputs = ["y"] if y.shape[1] == 1 else [f"y{k + 1}" for k in range(y.shape[1])]
    header, columns = ["t", *outputs], [times, y]
    for name, response in responses.items():
        header += [f"{name} {output}" for output in outputs]
        columns.append(response)
        if name in bounds:
            header.append(f"{name} bound")
            columns.append(bounds[name])
    with csv_file(path, header) as add:
        add(np.column_stack(columns))


def _row(
    path: str, rom: ReducedModel, y: Array, response: Array, bound: Array | None
) -> dict[str, Any]:
    error, peak = float(np.abs(response - y).max()), float(np.abs(y).max())
    return {
        "file": path,
        "order": rom.order,
        "stable": rom.stable,
        "max_error": error,
        "relative_max_error": error / peak if peak else None,
        "bound": None if bound is None else float(bound[-1]),
    }


def _text(data: dict[str, Any]) -> str:
    def numbers(*values: float | None) -> list[str]:
        return ["-" if value is None else f"{value:.4e}" for value in values]

    text = table(
        [
            ("input", "; ".join(data["input"])),
            ("time", f"{data['start']:g} to {data['until']:g}, {data['samples']} samples"),
            ("peak |y|", "  ".join(numbers(*data["peak_output"]))),
            ("final y", "  ".join(numbers(*data["final_output"]))),
        ]
    )
    header = ["reduced model", "order", "stable", "largest error", "bound", "error / peak"]
    rows = [
        [row["file"], row["order"], yes_or_no(row["stable"])]
        + numbers(row["max_error"], row["bound"], row["relative_max_error"])
        for row in data["roms"]
    ]
    return f"{text}\n\n{table([header, *rows])}" if rows else text
