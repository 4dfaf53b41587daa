"""A cost model: the time of a reduction at a size and a rank count that were not run.

Measured phases are scaled by the rows of a rank, and counted messages are priced by latency and
bandwidth. Factorizations and their solves are scaled by the groups of ranks that do them.
docs/scaling.md has the formulas.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from math import ceil, log, log2
from typing import Any

from ..arrays import positive_number, whole_number
from ..errors import InputError
from .factor_groups import Grouping, chosen_size, grouping, measured_grouping

# The phases that rank 0 runs alone, on matrices of the surrogate's order.
SERIAL = ("estimate", "optimize")
# The work of a phase grows as (surrogate's order)^power.
ORDER_POWER = {"solve": 1, "orthogonalize": 2, "project": 2, "estimate": 3, "other": 1}
# The inner products, and so global reductions, assumed for each Krylov iteration.
KRYLOV_REDUCTIONS = 3
# The matrix-vector products, and so halo exchanges, assumed for each visit to a multigrid level.
LEVEL_PRODUCTS = 4
# A multigrid cycle visits this many of the finest levels once, and the coarser levels twice.
SINGLE_LEVELS = 3
# With fewer rows on a rank, the measured times are mostly overhead, which does not grow with n.
FEW_ROWS = 20_000
# The size of a matrix entry with its index, in doubles. A row has 3^d entries in d dimensions.
NUMBERS_PER_ENTRY = 1.5
NEEDED = ("states", "ranks", "seconds", "phases", "reductions", "krylov_iterations")


@dataclass(frozen=True)
class Assumptions:
    """What the model cannot measure.

    Attributes:
        latency: The seconds of one empty message.
        bandwidth: The bytes that a rank sends in a second.
        dimension: That of the mesh. It sets the size of halos, and the fill of a factorization.
        idle_bytes: The memory of a rank that holds no model.
        rank_bytes: The memory of a node over its ranks. It sets how many ranks hold a factor.
        group_efficiency: The speed of a rank that shares a factorization, over that of a lone one.
        group_size: The ranks of a group, as `-lqo_group_size` sets them. 0 lets the model choose.

    Raises:
        InputError: A value is out of range.

    Example:
        >>> from lqo_petsc.scaling import Assumptions
        >>> Assumptions(latency=1.0, bandwidth=8.0).message(3)
        4.0
    """

    latency: float = 2e-6
    bandwidth: float = 1e9
    dimension: int = 3
    idle_bytes: float = 1e8
    rank_bytes: float = 4e9
    group_efficiency: float = 0.5
    group_size: int = 0

    def __post_init__(self) -> None:
        for name in ("latency", "bandwidth", "idle_bytes", "rank_bytes", "group_efficiency"):
            positive_number(getattr(self, name), name)
        whole_number(self.dimension, "dimension", 1, 3)
        whole_number(self.group_size, "group_size", 0)

    def message(self, numbers: float) -> float:
        """The seconds to send that many doubles."""
        return self.latency + 8 * numbers / self.bandwidth


def predict(
    run: Mapping[str, Any],
    states: int = 10**8,
    ranks: int = 1000,
    assumptions: Assumptions | None = None,
) -> dict[str, Any]:
    """Extrapolate a measured run by a model, which is no measurement. Not collective.

    Args:
        run: The JSON of `lqo-petsc reduce`, or a row of a scaling study.
        states: The size of the model to predict for.
        ranks: The ranks of that job.
        assumptions: The network, the memory and the mesh.

    Returns:
        Plain data, with `kind` "model": the `seconds`, their parts in `phases`, the
        `bytes_per_rank` or None, the `groups` of ranks that factor (None for a Krylov method), the
        `assumptions`, and `notes` on what limits the model.

    Raises:
        InputError: `run` lacks a field, or `states` or `ranks` is out of range.

    Example:
        >>> from lqo_petsc.scaling import predict
        >>> system = lqo.load("heat2d:30")
        >>> run = {**lqo.reduce(system, order=4).summary(), "states": system.n, "ranks": 1}
        >>> predict(run, states=10**6, ranks=8)["kind"]
        'model'
    """
    if missing := [name for name in (*NEEDED, "surrogate_order") if name not in run]:
        raise InputError(f"the run lacks {', '.join(missing)}: give the JSON of `reduce`")
    states, ranks = check_target(states, ranks)
    assumed, direct = assumptions or Assumptions(), not run["krylov_iterations"]
    size = states / run["states"]
    rows = size * run["ranks"] / ranks
    # The rational Krylov steps for one accuracy go with the logarithm of the condition number.
    steps = max(1.0, log(states) / log(max(run["states"], 2)))
    # Nested dissection: the flops of a factorization and its entries, for each state.
    flops, fill = {1: (1, 1), 2: (size**0.5, steps), 3: (size, size ** (1 / 3))}[assumed.dimension]
    peak = max(run.get("peak_bytes") or [0])
    held = peak - assumed.idle_bytes
    growth, swelling, after = {}, rows * steps, None
    if direct:
        before = measured_grouping(run)
        # `stored` is the memory of all factors, in units of `held`. `work` is the time in seconds
        # for one factorization on one rank.
        stored = before.size * before.busy * size * max(steps, fill)
        work = run["phases"]["factor"]["seconds"] * before.speed(assumed.group_efficiency)
        work *= size * flops / max(1, run["phases"]["factor"]["calls"])
        after = _target_grouping(run, ranks, before, max(held, 0) * stored, work, assumed)
        slower = before.speed(assumed.group_efficiency) / after.speed(assumed.group_efficiency)
        growth = {"factor": size * flops * slower, "solve": size * fill * slower}
        swelling = stored / (after.size * after.busy)

    measured = {name: phase["seconds"] for name, phase in run["phases"].items()}
    measured["other"] = max(run["seconds"] - sum(measured.values()), 0.0)
    phases = {
        name: seconds
        * steps ** ORDER_POWER.get(name, 0)
        * (1.0 if name in SERIAL else growth.get(name, rows))
        for name, seconds in measured.items()
    }
    phases.update(_communication(run, states, ranks, steps, after, assumed))
    memory = assumed.idle_bytes + held * swelling
    return {
        "kind": "model",
        "states": states,
        "ranks": ranks,
        "seconds": sum(phases.values()),
        "phases": phases,
        "bytes_per_rank": memory if held > 0 else None,
        "groups": after and after._asdict(),
        "measured": {name: run[name] for name in ("states", "ranks", "seconds")},
        "assumptions": {**asdict(assumed), "serial_phases": list(SERIAL), "step_growth": steps},
        "notes": _notes(run, direct) + _shortage(memory, max(peak, assumed.rank_bytes)),
    }


def check_target(states: Any, ranks: Any) -> tuple[int, int]:
    """The size and the rank count of a prediction, as integers."""
    states = whole_number(states, "the states of a prediction", 1, 2**63)
    return states, whole_number(ranks, "the ranks of a prediction", 1, states)


def _target_grouping(
    run: Mapping[str, Any],
    ranks: int,
    before: Grouping,
    total_bytes: float,
    seconds: float,
    assumed: Assumptions,
) -> Grouping:
    """Groups that are no smaller than the measured ones, and together hold all factors."""
    if assumed.group_size:
        return grouping(run, ranks, assumed.group_size)
    # A rank has at least as much memory as the measured run used.
    room = max(assumed.rank_bytes, *run.get("peak_bytes") or [0], 2 * assumed.idle_bytes)
    least = total_bytes / (room - assumed.idle_bytes) / grouping(run, ranks, 1).busy
    return grouping(run, ranks, chosen_size(ranks, max(least, before.size), seconds))


def _communication(
    run: Mapping[str, Any],
    states: int,
    ranks: int,
    steps: float,
    groups: Grouping | None,
    assumed: Assumptions,
) -> dict[str, float]:
    """The seconds of collective steps, over a binary tree, and of messages between neighbours."""
    depth, d = ceil(log2(ranks)), assumed.dimension
    iterations, solves = steps * run["krylov_iterations"], steps * run["phases"]["solve"]["calls"]
    own = steps * run["reductions"] * assumed.message(steps * run["surrogate_order"])
    reductions = 2 * depth * (own + KRYLOV_REDUCTIONS * iterations * assumed.message(1))
    moves = {} if groups is None else {"to groups": 0.0}
    if groups is None:
        face, levels = (states / ranks) ** (1 - 1 / d), max(ceil(log2(states) / d), 1)
        messages = [assumed.message(face / 2 ** (level * (d - 1))) for level in range(levels)]
        cycle = sum(messages) + sum(messages[SINGLE_LEVELS:])
        halos = iterations * LEVEL_PRODUCTS * 2 * d * cycle
    else:  # up and down the elimination tree, with the largest separator
        separator = assumed.message(states ** (1 - 1 / d))
        halos = solves / groups.busy * 2 * ceil(log2(groups.size)) * separator
        if groups.groups > 1:  # each matrix to its group, and each solve's column there and back
            matrices = run["phases"]["factor"]["calls"] * NUMBERS_PER_ENTRY * 3**d
            columns = 2 * steps * run["surrogate_order"] + matrices
            moves["to groups"] = columns / groups.busy * assumed.message(states / groups.size)
    return {"reductions": reductions, "halos": halos if ranks > 1 else 0.0, **moves}


def _shortage(needed: float, room: float) -> list[str]:
    text = f"a rank would need {needed / 1e9:.2g} GB, and is assumed to have {room / 1e9:.2g} GB"
    return [text] if needed > room * (1 + 1e-9) else []


def _notes(run: Mapping[str, Any], direct: bool) -> list[str]:
    notes = []
    if direct:
        notes.append(
            "the measured run used a direct solver, and so does the prediction. Very large "
            "models get a Krylov method: measure one, with -lqo_pc_type hypre or gamg"
        )
    if run["states"] < FEW_ROWS * run["ranks"]:
        notes.append(
            f"the measured run has under {FEW_ROWS} states on a rank, so its times are mostly "
            "overhead, which the model scales as if it were work"
        )
    return notes
