"""The part of the cost model for a factored model: which groups of ranks do the work."""

from __future__ import annotations

import re
from collections.abc import Mapping
from math import ceil
from typing import Any, NamedTuple

# A reduction has about this many shifts to factor side by side. Further groups wait.
BUSY_GROUPS = 4
# Spare ranks join those groups as long as each rank gets this many seconds of a factorization:
# group size ≤ (seconds of one factorization on one rank) / JOINING_SECONDS.
JOINING_SECONDS = 5.0


class Grouping(NamedTuple):
    """`groups` groups of `size` ranks each, of which `busy` groups have a shift to factor."""

    size: int
    groups: int
    busy: int

    def speed(self, efficiency: float) -> float:
        """Return the combined speed of the busy groups, relative to one rank that factors alone."""
        return self.busy * max(1.0, self.size * efficiency)


def grouping(run: Mapping[str, Any], ranks: int, size: int) -> Grouping:
    """Divide `ranks` into groups of at least `size`. Leftover ranks enlarge the groups."""
    groups = max(1, ranks // size)
    shifts = max(1, run["phases"]["factor"]["calls"])
    return Grouping(ranks // groups, groups, min(groups, BUSY_GROUPS, shifts))


def measured_grouping(run: Mapping[str, Any]) -> Grouping:
    """Read a run's groups from its solver text. If that names none, all ranks were one group."""
    found = re.search(r" in (\d+) groups? of (\d+)", run.get("solver", ""))
    if not found:
        return grouping(run, run["ranks"], run["ranks"])
    groups, size = map(int, found.groups())
    return grouping(run, groups * size, size)


def chosen_size(ranks: int, least: float, seconds: float) -> int:
    """Return the group size: `least`, which holds a factor, or more if factoring is slow."""
    worthwhile = min(ranks // BUSY_GROUPS, int(seconds / JOINING_SECONDS))
    return min(ranks, max(1, ceil(least), worthwhile))
