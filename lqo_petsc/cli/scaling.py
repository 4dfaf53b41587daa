"""Time a reduction on several rank counts: a strong or a weak scaling study."""

from __future__ import annotations

import logging
import os
from argparse import ArgumentParser, ArgumentTypeError, Namespace
from dataclasses import fields
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..atomic import check_writable, replacing
from ..errors import InputError, LQOError
from ..host.cores import usable_cores
from ..host.launched import SIZE_VARIABLES, is_launched
from ..scaling.csv_table import to_csv
from ..scaling.launcher import Launcher
from ..scaling.plan import Plan, growth_of
from ..scaling.prediction import Assumptions, check_target, predict
from ..scaling.study import Row, Runner, remarks, run_plan
from . import reduce
from .arguments import (
    PLAIN_MODEL_FLAGS,
    Parser,
    add_model_arguments,
    add_norm_arguments,
    integers,
    words_of,
)
from .method_flags import add_method_flags, method_words
from .report import Report, to_json
from .scaling_text import study_text
from .session import Session

if TYPE_CHECKING:
    from ..parallel.team import Team

# The flags that are forwarded to each `reduce` run.
PASSED_ON = ("order", "tol", "method", "band", "spectrum", *PLAIN_MODEL_FLAGS)


def add_arguments(parser: ArgumentParser) -> None:
    add_model_arguments(parser)
    add = parser.add_argument
    add("larger", nargs="*", default=[], metavar="MODEL", help="--weak: one for each rank count")
    add("--ranks", type=integers, required=True, metavar="1,2,4", help="the rank counts")
    target = parser.add_mutually_exclusive_group(required=True)
    target.add_argument("--order", type=int, metavar="R", help="the number of states")
    target.add_argument("--tol", type=float, metavar="T", help="the relative H2 error to meet")
    add("--method", metavar="NAME", help="as in reduce")
    add("--weak", action="store_true", help="keep the states per rank of the first run")
    add("--repeats", type=int, default=1, metavar="N", help="keep the fastest of N runs")
    add("--launcher", metavar="COMMAND", help="such as srun; the default is $MPIEXEC or mpiexec")
    add("-o", "--output", metavar="FILE", help="save the table, as .csv or .json")
    add("--plot", metavar="FILE", help="plot the phases and the efficiency")
    add("--predict", type=_target, metavar="STATES,RANKS", help="extrapolate by a cost model")
    add("--assume", type=_settings, metavar="latency=2e-6,...", help="the model's assumptions")
    add_norm_arguments(parser)
    add_method_flags(parser)


def run(arguments: Namespace, session: Session) -> Report:
    from ..plots import check_plot_path
    from ..scaling.plot import plot_study

    models = [arguments.model, *arguments.larger]
    plan = Plan(models, arguments.ranks, arguments.weak, arguments.repeats)
    assumptions = _assumptions(arguments)
    runner, notes = _runner(arguments, session, plan)
    output = arguments.output
    partial = output and ".partial".join(os.path.splitext(output))
    checks: Any = {"output": _check_table_path, "partial": check_writable, "plot": check_plot_path}
    for model in models:
        session.check_outputs(
            Namespace(**{**vars(arguments), "model": model}, partial=partial), checks
        )

    def once(task: Any) -> None:
        session.team.on_root(task) if session.started else task()

    def tell(text: str) -> None:
        if session.is_first:
            logging.getLogger("lqo_petsc").info("%s", text)

    rows: list[Row] = []
    study: dict[str, Any] = {"study": "weak" if plan.weak else "strong", "results": rows}
    try:
        for row in run_plan(plan, runner, tell):
            rows.append(row)
            study["notes"] = notes + remarks(rows, plan.weak)
            if partial:  # keeps the finished rows even if the job is killed
                once(lambda: _write(study, partial))
    except LQOError as failure:
        if rows and session.is_first:
            print(study_text(study), flush=True)
        if rows and partial:
            raise type(failure)(f"{failure} (the finished rows are in {partial})") from failure
        raise
    if arguments.predict:
        states, ranks = arguments.predict
        study["prediction"] = predict(rows[-1], states, ranks, assumptions)
    if output:
        once(lambda: _write(study, output))
        once(lambda: Path(partial).expanduser().unlink(missing_ok=True))
    if arguments.plot:
        once(lambda: bool(plot_study(rows, plan.weak, arguments.plot)))
    return Report(study, study_text(study))


def _runner(arguments: Namespace, session: Session, plan: Plan) -> tuple[Runner, list[str]]:
    """Return a runner and notes. Runs share a job of several ranks, or else each is launched."""
    launched, most = is_launched(), plan.ranks[-1]
    if launched and not any(os.environ.get(name) == "1" for name in SIZE_VARIABLES):
        return _within_job(arguments, session, plan)
    launcher = Launcher(arguments.launcher, nested=launched)

    def launch(model: str, ranks: int) -> Row:
        return launcher.reduce([*_reduce_words(arguments, model), *session.petsc_options], ranks)

    cores = usable_cores()
    crowded = most > (cores or most) and not (arguments.launcher or os.environ.get("MPIEXEC"))
    return launch, [f"unless other hosts take part, {most} ranks share {cores} cores"] * crowded


def _within_job(arguments: Namespace, session: Session, plan: Plan) -> tuple[Runner, list[str]]:
    team = session.team
    from ..scaling.in_job import Groups

    if arguments.launcher or plan.ranks[-1] > team.size:
        wanted = "--launcher" if arguments.launcher else f"a run on {plan.ranks[-1]} ranks"
        raise InputError(
            f"{wanted} does not fit in this job of {team.size} ranks: start `lqo-petsc scaling` "
            "without a launcher, and it launches each run itself"
        )
    groups, parser = Groups(team, plan.ranks), Parser()
    reduce.add_arguments(parser)

    def share(model: str, ranks: int) -> Row:
        def work(group: Team) -> Row:
            inner = Session([])
            inner.team = group
            return reduce.run(parser.parse_args(_reduce_words(arguments, model)), inner).data

        return groups.run(work, ranks)

    return share, ["the runs shared one job, so their peak memory cannot be told apart"]


def _reduce_words(arguments: Namespace, model: str) -> list[str]:
    """The arguments of `reduce`. Each value is joined to its flag, so none is read as a flag."""
    words = [f"./{model}" if model.startswith(("-", ":")) else model]
    for name in PASSED_ON:
        value = vars(arguments)[name]
        if isinstance(value, dict):
            value = [f"{role}={variable}" for role, variable in value.items()]
        if value is not None:
            text = ",".join(map(str, value)) if isinstance(value, list | tuple) else value
            words.append(f"--{name.replace('_', '-')}={text}")
    return words + method_words(arguments) + [f"--M={form}" for form in arguments.M or []]


def _assumptions(arguments: Namespace) -> Assumptions:
    if arguments.predict:
        check_target(*arguments.predict)
    elif arguments.assume:
        raise InputError("--assume belongs to --predict")
    growth = growth_of(arguments.model)
    return Assumptions(
        **{**({"dimension": growth[1]} if growth else {}), **(arguments.assume or {})}
    )


def _number(word: str) -> int | float:
    try:
        value = float(word)
    except ValueError:
        raise ArgumentTypeError(f"{word!r} is not a number") from None
    return int(value) if value.is_integer() else value


def _target(text: str) -> list[int | float]:
    if len(words := words_of(text)) != 2:
        raise ArgumentTypeError(f"{text!r} is not of the form 1e8,1000")
    return [_number(word) for word in words]


def _settings(text: str) -> dict[str, Any]:
    known, pairs = [item.name for item in fields(Assumptions)], words_of(text)
    settings = {key.strip(): value for key, _, value in (pair.partition("=") for pair in pairs)}
    if unknown := [key for key in settings if key not in known]:
        raise ArgumentTypeError(f"{unknown[0]!r} is not one of {', '.join(known)}")
    return {key: _number(value) for key, value in settings.items()}


def _check_table_path(path: str) -> None:
    if Path(path).suffix.lower() not in (".csv", ".json"):
        raise InputError(f"cannot write {path}: a study is saved as .csv or .json")
    check_writable(path)


def _write(study: dict[str, Any], path: str) -> None:
    is_csv = Path(path).suffix.lower() == ".csv"
    text = to_csv(study["results"]) if is_csv else to_json(study) + "\n"
    with replacing(path) as temporary:
        temporary.write_bytes(text.encode(errors="replace"))
