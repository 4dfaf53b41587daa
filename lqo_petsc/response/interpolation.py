"""States between time steps, by Hermite interpolation over the last two steps.

TS's own interpolation is of third order at best, and has no estimate of its error.
"""

from __future__ import annotations

import copy
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING

import numpy as np

from ..arrays import EPS, Array

if TYPE_CHECKING:
    from ..parallel.team import Team

# The states at this many sample times are formed at once.
BLOCK_COLUMNS = 16


class RecentStates:
    """Up to three times, each with x and x', the newest first."""

    def __init__(self, t: float, x: Array, slope: Array) -> None:
        self.points = [(t, x, slope)]

    def then(self, t: float, x: Array, slope: Array) -> RecentStates:
        """The history after one more step."""
        longer = copy.copy(self)
        longer.points = [(t, x, slope), *self.points[:2]]
        return longer

    def _scaled(self, times: Array) -> Array:
        """Map times to the coordinate in which the last step runs from −1 to 0."""
        return (times - self.points[0][0]) / (self.points[0][0] - self.points[1][0])

    def _fit(self) -> tuple[Array, Array, Array]:
        """Return the nodes, the data (states and slopes in rows) and its map to coefficients."""
        times = np.array([point[0] for point in self.points])
        nodes, powers = self._scaled(times)[:, None], np.arange(2 * len(times))
        conditions = np.vstack([nodes**powers, powers * nodes ** np.maximum(powers - 1, 0)])
        h = times[0] - times[1]
        data = [x for _, x, _ in self.points] + [h * slope for _, _, slope in self.points]
        return nodes[:, 0], np.array(data), np.linalg.inv(conditions)

    def room(
        self, team: Team, times: Array, atol: Array, relevant: Callable[[Array], Array]
    ) -> float:
        """The factor by which the step could change for the interpolation to just meet `atol`.

        The error estimate is the term that the oldest slope adds to the interpolant, after
        filtering by `relevant`. Collective.
        """
        nodes, data, inverse = self._fit()
        roots = np.repeat(nodes, 2)[:-1]
        reach = np.abs(np.prod(self._scaled(times)[:, None] - roots, axis=1)).max()
        errors = relevant(inverse[-1] @ data) / atol
        squares, rows = team.sum(np.array([errors @ errors, len(errors)]))
        return float(max(reach * np.sqrt(squares / rows), EPS**2) ** (-1 / len(roots)))

    def blocks(self, times: Array, first: int) -> Iterator[tuple[slice, Array]]:
        """The states at `times`, a few columns at once, numbered from `first`."""
        if not len(times):
            return
        _, data, inverse = self._fit()
        weights = self._scaled(times)[:, None] ** np.arange(len(inverse)) @ inverse
        for low in range(0, len(times), BLOCK_COLUMNS):
            part = weights[low : low + BLOCK_COLUMNS]
            yield slice(first + low, first + low + len(part)), (part @ data).T
