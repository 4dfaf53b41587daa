"""Run a plan, and compare each run with the first."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Any

from ..errors import ComputationError, InputError, LQOError
from .plan import Plan

Row = dict[str, Any]
# (model, ranks) -> what `lqo-petsc reduce --json` prints.
Runner = Callable[[str, int], Row]

# In a strong study, errors that differ by more than this fraction are pointed out.
SAME_ERROR = 0.01


def run_plan(plan: Plan, run: Runner, tell: Callable[[str], None]) -> Iterator[Row]:
    """A row for each rank count: its fastest run, with the speed-up and the efficiency.

    The speed-up is the ratio of states per second. So one formula serves both kinds of study, and
    allows for a grid that cannot grow by the exact factor.
    """
    first: Row = {}
    for ranks in plan.ranks:
        model, runs = plan.model_for(ranks, first.get("states")), []
        case = f"{model} on {ranks} rank{'s' * (ranks > 1)}"
        for repeat in range(plan.repeats):
            tell(case + f", run {repeat + 1} of {plan.repeats}" * (plan.repeats > 1))
            try:
                runs.append(run(model, ranks))
            except LQOError as failure:
                kind = InputError if isinstance(failure, InputError) else ComputationError
                raise kind(f"{case}: {failure}") from failure
        best = min(runs, key=lambda found: found["seconds"])
        first = first or best
        speedup = (first["seconds"] / best["seconds"]) * (best["states"] / first["states"])
        yield {
            "model": model,
            **best,
            "speedup": speedup,
            "efficiency": speedup * first["ranks"] / ranks,
            "all_seconds": [found["seconds"] for found in runs],
        }


def remarks(rows: list[Row], weak: bool) -> list[str]:
    """What else changed between the rows, beside the number of ranks."""
    notes = []
    if len({row["solver"] for row in rows}) > 1:
        notes.append("the solver differs between the rows: PETSc options can hold it fixed")
    errors = [row["relative_error"] for row in rows]
    if not all(row["converged"] and row["error_established"] for row in rows):
        notes.append("some runs did not converge, or their error is not established")
    elif not weak and max(errors) > (1 + SAME_ERROR) * min(errors):
        notes.append(f"the errors differ by more than {SAME_ERROR:.0%} between the rows")
    return notes
