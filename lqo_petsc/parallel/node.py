"""Which ranks share a machine, and so its memory."""

from __future__ import annotations

from typing import NamedTuple

from ..host.memory import memory_now
from .petsc import MPI
from .team import Team

# Free memory is taken as at least this many bytes, since it is not known more accurately. So a
# smaller need is never refused.
LEAST_ROOM = 1e8


def ranks_on_node(team: Team) -> int:
    """How many of the team's ranks run on this rank's machine, itself included. Collective.

    The core count does not give this number: a job may leave cores idle, or put two ranks on one.
    """
    name = MPI.Get_processor_name()
    return team.gather(name).count(name)


class Room(NamedTuple):
    """The free memory of a team. It is the same on every rank.

    Attributes:
        process, node: The least free bytes of any process, and of any node.
        nodes: The number of nodes.
        ranks_per_node: The largest number of ranks on one node.
        seats: For each rank, its index among the ranks of its node.
    """

    process: float
    node: float
    nodes: int
    ranks_per_node: int
    seats: list[int]

    @property
    def ranks(self) -> int:
        return len(self.seats)


def measure_room(team: Team) -> Room:
    """Measure the free memory of the team's processes and nodes. Collective."""
    ranks = team.gather((MPI.Get_processor_name(), *memory_now()))
    used: dict[str, list[int]] = {}
    seats = []
    for name, resident, *_ in ranks:
        seats.append(len(used.setdefault(name, [])))
        used[name].append(resident)
    node = min(limit - sum(used[name]) for name, _, limit, _ in ranks)
    process = min(free for *_, free in ranks)
    return Room(max(process, LEAST_ROOM), max(node, LEAST_ROOM), len(used), max(seats) + 1, seats)
