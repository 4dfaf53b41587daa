"""How ranks are split into groups, from the memory that a factor needs and the nodes have."""

from __future__ import annotations

from typing import NamedTuple

from ..parallel.node import Room

# The bytes of one entry of a factor, with its index.
ENTRY_BYTES = 11
# The workspace of a factorization, as a multiple of the factor's bytes.
WORKSPACE = 0.6
# The further bytes that a factorization takes for each nonzero of the matrix.
NONZERO_BYTES = 30
# The further bytes that a factorization takes for each unknown.
UNKNOWN_BYTES = 150
# A single factor may take all free memory. Several factors together take at most this fraction, and
# leave the remainder to the basis.
SHARE = 0.5
# A reduction keeps about this many groups busy, so further ranks go to making the groups larger.
BUSY_GROUPS = 4
# Groups are made larger for speed only while a factorization has this many flops for each rank.
PARALLEL_FLOPS = 5e10
# The bytes of a Krylov solver with its preconditioner, for each nonzero of the matrix.
KRYLOV_NONZERO_BYTES = 22
# The further bytes of such a solver for each unknown.
KRYLOV_UNKNOWN_BYTES = 80
# The least number of Krylov solvers that a reduction holds at once.
FEWEST_SOLVERS = 2
# The least number of vectors of length n that a reduction holds at once.
FEWEST_COLUMNS = 24


class Need(NamedTuple):
    """A solver's cost: the bytes `kept`, the `peak` bytes during its set-up, and the `flops`."""

    kept: float
    peak: float
    flops: float

    @classmethod
    def of(cls, n: int, nonzeros: float, entries: float, flops: float) -> Need:
        """Estimate the need of a factorization whose factor has `entries` entries."""
        kept, matrix = ENTRY_BYTES * entries, NONZERO_BYTES * nonzeros + UNKNOWN_BYTES * n
        return cls(kept + matrix / 2, (1 + WORKSPACE) * kept + matrix, flops)

    @classmethod
    def of_krylov(cls, n: int, nonzeros: float) -> Need:
        """Estimate the need of a Krylov solver. `peak` is the memory of the shortest reduction."""
        kept = KRYLOV_NONZERO_BYTES * nonzeros + KRYLOV_UNKNOWN_BYTES * n
        return cls(kept, FEWEST_SOLVERS * kept + 8 * FEWEST_COLUMNS * n, 0.0)


class Layout(NamedTuple):
    """A split into `groups` groups of `size` ranks, with memory for `factors` factors in all."""

    size: int
    groups: int
    factors: int


def group_room(room: Room, size: int) -> float:
    """The bytes that a group of consecutive ranks can take, if no other takes any."""
    return min(size * room.process, room.node * max(1.0, size / room.ranks_per_node))


def layout_of(need: Need, room: Room, size: int) -> Layout:
    """Return the layout with as many groups of `size` as can factor at once, and at least one."""
    count = room.ranks // size
    if size <= room.ranks_per_node:
        count = min(count, room.nodes * max(1, int(SHARE * room.node / need.peak)))
    work = need.peak - need.kept
    in_groups = count * int((SHARE * group_room(room, size) - work) / need.kept)
    in_nodes = int((SHARE * room.node * room.nodes - count * work) / need.kept)
    return Layout(size, count, max(count, min(in_groups, in_nodes)))


def best_layout(need: Need, room: Room, parallel: bool) -> Layout | None:
    """Return the layout with the smallest groups that hold a factor, or None if none do.

    A group has more than one rank only if `parallel` is true.
    """
    least = max(1, min(room.ranks // BUSY_GROUPS, int(need.flops / PARALLEL_FLOPS)))
    for size in range(least, room.ranks + 1) if parallel else (1,):
        if need.peak <= group_room(room, size):
            # Ranks that would be left over join the groups.
            return layout_of(need, room, room.ranks // (room.ranks // size))
    return None
