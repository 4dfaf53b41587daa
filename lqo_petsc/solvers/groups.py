"""Shifted solves by groups of ranks, each of which factors its own shifts.

The model and all tall blocks stay spread over the whole team. A shifted matrix moves to its group
once, and each right-hand side moves there and back.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import cached_property

import numpy as np

from ..arrays import Array
from ..parallel import matrices
from ..parallel.profile import Profile
from ..parallel.split import Split
from .factoring import Factoring
from .linear import SolveError
from .one_group import OneGroup, definite_by, is_definite, real_side, solution
from .shifted import Hints, Job


class Groups(OneGroup):
    """`ShiftedSolves` by the groups of ranks that memory allows.

    If all ranks form one group, the methods of `OneGroup` do the work.
    """

    _split: Split | None = None

    @property
    def width(self) -> int:
        return self.layout.groups

    def prepare(self, shifts: Sequence[complex], hints: Hints) -> None:
        if self._arrange(shifts, hints) and self.width > 1:
            with suppress(SolveError):  # the solve that needs this shift will say so
                for _ in self._waves(list(dict.fromkeys(shifts))[: self.capacity], hints):
                    pass

    def is_definite(self, shift: float, hints: Hints) -> bool | None:
        if not self._arrange([shift], hints):
            return super().is_definite(shift, hints)
        with suppress(SolveError):
            next(self._waves([shift], hints))
            return self._verdict(shift)
        return False

    def destroy(self) -> None:
        super().destroy()
        if self._split is not None:
            self._split.destroy()
            self._split = None

    def _verdict(self, shift: float) -> bool | None:
        assert self._split is not None
        with self.profile.phase("solve"), self._split.apart():
            verdict = [definite_by(self.solvers[shift])] if shift in self.solvers else []
        return next(each[0] for each in self.team.gather(verdict) if each)

    def _arrange(self, shifts: Sequence[complex], hints: Hints) -> bool:
        """Form the groups that these shifts need. False if all ranks stay together."""
        self._weigh(shifts, hints)
        size, count, _ = self.layout
        shape = None if size == self.team.size else (size, count)
        if shape != (self._split and self._split.shape):
            self.destroy()
            if shape is not None:
                self._split = split = Split(self.team, size, count, self.strategy.room.seats)
                # A group's own phases lie inside those of the team.
                self._own = Factoring(split.own, self.sparsity, self.prefix, Profile())
        return shape is not None

    def _solve(
        self, jobs: Sequence[Job], hints: Hints, transpose: bool, slack: float
    ) -> list[Array]:
        shifts = [shift for shift, _ in jobs]
        if not self._arrange(shifts, hints):
            return super()._solve(jobs, hints, transpose, slack)
        solved: dict[int, Array] = {}
        for wave in self._waves(shifts, hints):
            with self.profile.phase("solve", calls=len(wave)):
                found = self._side_by_side([jobs[i] for i in wave], transpose, slack)
            solved.update(zip(wave, found, strict=True))
        return [solved[i] for i in range(len(jobs))]

    def _waves(self, shifts: Sequence[complex], hints: Hints) -> Iterator[list[int]]:
        """Yield indices into `shifts`, in batches whose solvers are factored and held at once."""
        waiting = list(range(len(shifts)))
        while waiting:
            wave = [i for i in waiting if shifts[i] in self._homes][: self.capacity]
            for i in wave:
                self._homes[shifts[i]] = self._homes.pop(shifts[i])
            new = {shifts[i]: i for i in waiting if shifts[i] not in self._homes}
            # Solves are quick, so shifts that are already factored go first. All groups can then
            # factor at the same time.
            if not wave:
                lot = list(new)[: self.width]
                self._make_room(len(lot))
                load = Counter(self._homes.values())
                idlest = sorted(range(self.width), key=load.__getitem__)
                homes = dict(zip(lot, idlest, strict=False))
                with self.profile.phase("factor", calls=len(lot)):
                    self._factor(homes, hints)
                wave = [new[shift] for shift in lot]
            waiting = [i for i in waiting if i not in wave]
            yield wave

    @cached_property
    def _bounds(self) -> Array:
        return self.polynomial.pattern.getOwnershipRanges().astype(np.int64)

    def _splits(self, shift: complex, home: int) -> tuple[Array, Array]:
        """Return the row splits of a shift's real matrix: over the team, and over group `home`."""
        assert self._split is not None
        parts = 1 if shift.imag == 0 else 2
        return parts * self._bounds, parts * self._split.bounds(home, self._bounds[-1])

    def _factor(self, homes: dict[complex, int], hints: Hints) -> None:
        team, split, own, held, described = self.team, self._split, None, [], None
        assert split is not None
        try:
            with team.guard():
                for shift, home in homes.items():
                    rows = self.polynomial.local_rows(shift)
                    rows = matrices.redistribute(team, rows, self._splits(shift, home)[1])
                    if home == split.index:
                        own, held = shift, [rows]
                    del rows
            with split.apart():
                if own is not None:
                    solver = self._own.solver(held, self._name(own), is_definite(own, hints))
                    self.solvers[own], described = solver, solver.description
        except BaseException:
            self.release(*homes)
            raise
        self._homes.update(homes)
        for description in dict.fromkeys(filter(None, team.gather(described))):
            self._describe(f"{description} in {split}")

    def _side_by_side(self, jobs: list[Job], transpose: bool, slack: float) -> list[Array]:
        team, split = self.team, self._split
        assert split is not None
        splits = [self._splits(shift, self._homes[shift]) for shift, _ in jobs]
        blocks, moved = [], dict[tuple[int, int, bool], Array]()
        for (shift, W), (spread, home) in zip(jobs, splits, strict=True):
            # The shifts of one group often have the same right-hand side.
            if (key := (id(W), self._homes[shift], shift.imag == 0)) not in moved:
                moved[key] = matrices.move_block(team, real_side(shift, W, transpose), spread, home)
            blocks.append(moved[key])
        del moved
        with split.apart():
            for i, (shift, _) in enumerate(jobs):
                if shift in self.solvers:
                    blocks[i] = self.solvers[shift].solve(blocks[i], transpose, slack)
        return [
            solution(shift, matrices.move_block(team, Z, home, spread), transpose)
            for (shift, _), Z, (spread, home) in zip(jobs, blocks, splits, strict=True)
        ]
