"""Sweep a band or answer a spectrum, for a model and its reduced models side by side."""

from __future__ import annotations

import logging
from argparse import ArgumentParser, Namespace
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from ..arrays import Array, whole_number
from ..errors import InputError, UnstableError
from ..measures.steady import Steady, real_weighting, relative_distance, steady_of
from ..norms.choice import norm_of
from ..norms.weighting import TURN, Weighting, in_words
from ..response.random import RandomResponse, output_statistics, random_response
from ..response.sweep import Sweep, common_step, sweep_frequencies
from ..systems.reduced import ReducedModel, check_comparable, modal_summary
from .arguments import add_model_arguments, add_norm_arguments, norm_keywords
from .report import Report, table, yes_or_no
from .saved import saved_model, start_under_launcher
from .session import Session
from .tables import check_csv_path, csv_file, unless_read

if TYPE_CHECKING:
    from ..parallel.team import Team

log = logging.getLogger("lqo_petsc")

# The default of --points, the number of frequencies in the sweep's grid.
DEFAULT_POINTS = 400
# The largest value of --points.
MAX_POINTS = 100_000


def add_arguments(parser: ArgumentParser) -> None:
    add_model_arguments(parser)
    parser.add_argument("roms", nargs="*", metavar="ROM", help="saved reduced models to compare")
    add_norm_arguments(parser)
    parser.add_argument(
        "--points",
        type=int,
        default=DEFAULT_POINTS,
        metavar="N",
        help="the frequencies of the sweep, beside five for each resonance (default: %(default)s)",
    )
    parser.add_argument("-o", "--output", metavar="FILE.csv", help="write the sweep")
    parser.add_argument("--rms", metavar="FILE.csv", help="write the RMS of each unknown of MODEL")
    parser.add_argument("--plot", metavar="FILE", help="plot the sweep")


def run(arguments: Namespace, session: Session) -> Report:
    whole_number(arguments.points, "--points", 2, MAX_POINTS)
    if arguments.band is None and arguments.spectrum is None:
        raise InputError("response needs --band LOW,HIGH or --spectrum FILE.csv")
    start_under_launcher(session)
    from .. import plots

    def once(task: Callable[[], Any]) -> Any:
        return session.team.on_root(task) if session.started else task()

    read = [*arguments.roms, *filter(None, [arguments.spectrum])]
    checks = {"output": check_csv_path, "rms": check_csv_path, "plot": plots.check_plot_path}
    session.check_outputs(arguments, {name: unless_read(c, read) for name, c in checks.items()})
    roms = once(lambda: {path: ReducedModel.load(path) for path in arguments.roms})
    model = once(lambda: saved_model(arguments)) or session.load(arguments)
    for path, rom in roms.items():
        check_comparable(model, rom, path)
    norm: Any = once(lambda: norm_of(**norm_keywords(arguments), inputs=model.m, white=True))
    dt = common_step([model, *roms.values()])
    weighting = once(lambda: real_weighting(norm, dt))
    steady, found = _steady_response(arguments, session, model, norm, weighting, dt)
    data: dict[str, Any] = {**weighting.record, "mean": None, "linear_rms": None}
    if arguments.spectrum is None:
        data.pop("spectrum", None)
    if found is not None:
        team = None if isinstance(model, ReducedModel) else session.team
        data.update(mean=found.mean, linear_rms=found.linear_rms, uncertainty=found.uncertainty)
        data.update(_unknowns(found, team, arguments.rms, once))
    others = {path: steady_of(rom, dt) for path, rom in roms.items()}

    def rows() -> list[dict[str, Any]]:
        return [
            {"file": path, "order": rom.order, "stable": rom.stable, **modal_summary(rom)}
            | _comparison(weighting, steady, others[path], found)
            for path, rom in roms.items()
        ]

    data["roms"] = once(rows)
    data["sweep"] = once(lambda: _sweep(arguments, weighting, steady, others))
    return Report(data, _text(data, arguments.model, model.p))


def _steady_response(
    arguments: Namespace,
    session: Session,
    model: Any,
    norm: Any,
    weighting: Weighting,
    dt: float | None,
) -> tuple[Steady, RandomResponse | None]:
    """Return the model to sweep, and its random response, which is None if it is unstable."""

    def means(of: Any, **band: Any) -> RandomResponse | None:
        try:
            return random_response(of, **band)
        except UnstableError as error:
            if arguments.spectrum or arguments.rms:
                raise
            if session.is_first:
                log.warning("%s. The sweep is its transfer function", error)
            return None

    if isinstance(model, ReducedModel):
        model.dt, steady = dt, steady_of(model, dt)
        if steady.resonates(weighting):
            random_response(model, band=norm)  # raises the error for a resonance
        if session.started:  # on one rank, so that a warning shows once
            return steady, session.team.on_root(lambda: means(model, band=norm))
        return steady, means(model, band=norm)
    from ..measures.whole import steady_surrogate
    from ..surrogate.surrogate import Surrogate, surrogate_of

    with Surrogate(model, band=norm) as kept:
        found = means(kept)
        with surrogate_of(kept):
            return steady_surrogate(kept.internal)[0], found


def _unknowns(
    found: RandomResponse, team: Team | None, path: str | None, once: Callable[..., Any]
) -> dict[str, Any]:
    """The largest RMS values and their places. With a `path`, all are written, rank by rank."""
    named = {"rms": found.rms, "velocity_rms": found.velocity_rms}
    parts = {name: x if team is None else x.array_r for name, x in named.items() if x is not None}
    own = np.column_stack(list(parts.values()))
    counts = [len(own)] if team is None else team.gather(len(own))
    first = sum(counts[: team.rank]) if team else 0
    peaks = [(x.max(initial=0.0), first + int(x.argmax()) if len(x) else 0) for x in own.T]
    ranks = [peaks] if team is None else team.gather(peaks)
    if path is not None:
        rows = np.column_stack([first + np.arange(len(own)), own]).astype(object)
        rows[:, 0] = rows[:, 0].astype(int)

        def write(fetch: Callable[[int], Array] = lambda _: rows) -> None:
            with csv_file(path, ["unknown", *(name.replace("_", " ") for name in parts)]) as add:
                for rank in range(len(counts)):
                    add(fetch(rank))

        def fetch(rank: int) -> Any:
            assert team is not None
            items = [rows if (team.rank, to) == (rank, 0) else None for to in range(team.size)]
            return team.exchange(items)[rank]

        once(write) if team is None else team.on_root(write, fetch)
    largest = [max(column, key=lambda peak: peak[0]) for column in zip(*ranks, strict=True)]
    return {
        f"largest_{name}": {"value": value, "unknown": index}
        for name, (value, index) in zip(parts, largest, strict=True)
    }


def _comparison(
    weighting: Weighting, full: Steady, rom: Steady, found: RandomResponse | None
) -> dict[str, Any]:
    """Return a reduced model's mean, RMS and relative error, with None for what is undefined.

    An unstable reduced model gets an error only if the full model is unstable too.
    """
    row: dict[str, Any] = dict.fromkeys(("mean", "linear_rms", "relative_error"))
    grows = rom.grows(weighting)
    if rom.resonates(weighting) or (np.isinf(weighting.high) and rom.weighs_input):
        return row
    if not grows:
        row["mean"], row["linear_rms"] = output_statistics(weighting, rom)[0]
    if not grows or found is None:
        doubt = 0.0 if found is None else found.uncertainty
        row["relative_error"] = relative_distance(weighting, full, rom) + doubt
    return row


def _sweep(
    arguments: Namespace, weighting: Weighting, model: Steady, roms: dict[str, Steady]
) -> dict[str, Any]:
    """Compute the sweep, write and plot it if asked, and return its columns for the report."""
    from .. import plots

    omega = sweep_frequencies(weighting, model.rates, arguments.points)
    G = None if arguments.spectrum is None else weighting.density(omega)
    full = Sweep.of(model, omega)
    others = {path: Sweep.of(rom, omega) for path, rom in roms.items()}
    shown = [part.any(axis=(1, 2)) for part in full]
    columns = _columns(full, G, shown)
    for path, sweep in others.items():
        named = _columns(sweep, G, shown)
        columns.update({f"{path} {name}": values for name, values in named.items()})
    columns = {"Hz": omega / TURN, "rad/s": omega, **columns}
    if arguments.output:
        with csv_file(arguments.output, list(columns)) as add:
            add(np.column_stack(list(columns.values())))
    if arguments.plot:
        plots.sweep_figure(omega, (arguments.model, full), others, G, arguments.plot)
    return columns


def _columns(sweep: Sweep, G: Array | None, shown: list[Array]) -> dict[str, Array]:
    """Return the columns: densities for a spectrum, else the response to cos ωt at each input."""
    (p, m, _), columns = sweep.linear.shape, {}
    if G is None:
        linear = {"amplitude": np.abs(sweep.linear), "phase": np.angle(sweep.linear, deg=True)}
        parts = [linear, {"mean": sweep.quadratic / 2}]
    else:
        first, second = (part[:, None] for part in sweep.densities(G))
        parts, m = [{"PSD": first}, {"mean per Hz": second}], 1
    for k, i in np.ndindex(p, m):
        label = "y" + str(k + 1) * (p > 1) + f" from u{i + 1}" * (m > 1)
        for present, named in zip(shown, parts, strict=True):
            columns.update({f"{label} {name}": X[k, i] for name, X in named.items() if present[k]})
    return columns


def _text(data: dict[str, Any], label: str, p: int) -> str:
    facts = [("band", in_words(data))]
    for name, words in (("largest_rms", "largest RMS"), ("largest_velocity_rms", "of a velocity")):
        if name in data:
            facts.append((words, "{value:.4e} at unknown {unknown}".format(**data[name])))
    models = [{"file": label, **data}, *data["roms"]]
    keys = [key for key in ("mean", "linear_rms") if np.any(data[key])] or ["mean"]
    names = {"mean": "mean", "linear_rms": "RMS of linear part"}
    header = [names[key] + f" of y{k + 1}" * (p > 1) for key in keys for k in range(p)]
    rows = [["model", "order", "stable", "relative error", *header]]
    for row in models:
        error = row.get("relative_error")
        values = [
            value for key in keys for value in (row[key] if row[key] is not None else [None] * p)
        ]
        rows.append(
            [
                row["file"],
                row.get("order", "-"),
                yes_or_no(row["stable"]) if "stable" in row else "-",
            ]
            + ["-" if value is None else f"{value:.4e}" for value in (error, *values)]
        )
    return f"{table(facts)}\n\n{table(rows)}"
