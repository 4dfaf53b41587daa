"""The node and direction of each unknown, as a finite-element program numbers them."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ..arrays import Array
from ..errors import InputError
from .variables import Variable

KEY = "node.direction"
"""The key of the variable whose value is a `Numbering`. No variable of a file can have it."""


@dataclass(frozen=True)
class Numbering:
    """The node, the direction and whether the unknown is held, for each row of the matrices."""

    nodes: Array
    directions: Array
    held: Array
    absent: str = ""
    """Why the program may have left an unknown out, for messages."""

    def rows(self, node: int, direction: int) -> Array:
        """Return the rows of an unknown, and refuse an unknown that is missing or held.

        There is usually one row. There are several if CalculiX has expanded a shell or a beam into
        solids, whose nodes keep the number of the original node.
        """
        name, at_node = f"{node}.{direction}", self.nodes == node
        rows = np.flatnonzero(at_node & (self.directions == direction))
        if not at_node.any():
            raise InputError(
                f"there is no unknown {name}: node {node} is not in the export, whose nodes run "
                f"from {self.nodes.min()} to {self.nodes.max()}{self.absent}"
            )
        if not len(rows):
            present = ", ".join(map(str, np.unique(self.directions[at_node])))
            raise InputError(
                f"there is no unknown {name}: node {node} has the directions {present}{self.absent}"
            )
        if self.held[rows].any():
            raise InputError(f"{name} is held: node {node} cannot move in direction {direction}")
        return rows

    def copies(self) -> int:
        """The most common number of rows among the labels with several rows, or else 1."""
        pairs = np.column_stack([self.nodes, self.directions]).astype(np.int64)
        counts = np.unique(pairs @ [2**16, 1], return_counts=True)[1]
        return int(np.bincount(counts[counts > 1]).argmax()) if counts.max() > 1 else 1


def numbering_variable(path: Path, name: str, read: Callable[[], Numbering]) -> Variable:
    """A numbering, to be listed beside the matrices."""
    return Variable(path, name, read, "a list of unknowns", KEY, numeric=False)
