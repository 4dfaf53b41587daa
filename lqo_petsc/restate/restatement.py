"""The seam for whatever is split off a model, or changed in it, before it is reduced."""

from __future__ import annotations

from math import inf
from typing import Any, NamedTuple, TypeVar

from ..arrays import Array
from ..errors import InputError, UnstableError
from ..norms.norm import Norm
from ..parallel.operators import BlockMap
from ..systems.full import LQOSystem
from ..systems.pencil import Pencil
from ..systems.reduced import ReducedModel

T = TypeVar("T")


class Request(NamedTuple):
    """What a user asks of a reduction, as far as it decides what is split off."""

    norm: Norm
    keep_unstable: bool = False
    # The changes that must not be made, by their `Restatement.change`.
    undone: frozenset[str] = frozenset()

    def without(self, change: str) -> Request:
        return self._replace(undone=self.undone | {change})

    @property
    def top(self) -> float | None:
        """The highest frequency that counts, if there is one."""
        band = self.norm.weighting
        return band.high if band is not None and band.high < inf else None


class Restatement:
    """A system as `rest`, which is what gets reduced. This base changes nothing.

    The outputs of the rest are the system's, and after them the rows that the system's cross terms
    need. Every method is collective, and blocks are each rank's rows.
    """

    # The states that a reduced model gets beyond those of the rest.
    kept_states = 0
    # Whether the rest is only a part of the system's state, or has another time.
    changes_response = False
    # Whether it splits off a part of the state that follows the input at once.
    has_direct_part = False
    # The relative error that rounding has left in the rest.
    uncertainty = 0.0
    # What it does, in words, if a model can also be reduced without it.
    change: str | None = None

    def __init__(self, rest: LQOSystem) -> None:
        self.rest = rest
        self.notes: list[str] = []
        self._owned: list[Any] = []

    def keep(self, item: T) -> T:
        """Destroy `item` with the restatement."""
        self._owned.append(item)
        return item

    def lift(self, X: Array) -> Array:
        """The system's states for those of the rest."""
        return X

    def restrict(self, X: Array) -> Array:
        """The states of the rest for the system's."""
        return X

    def solve_system(self, solve: BlockMap, W: Array) -> Array:
        """A solve with the system, from one with the rest, where the two have one solution."""
        return solve(W)

    def joined(self, rom: ReducedModel) -> ReducedModel:
        """The system's reduced model, from that of the rest. Not collective."""
        return rom

    def basis(self, X: Array, halves: bool = False) -> Array:
        """That of `joined`. With `halves`, the model's state is [q; q']."""
        return self.lift(X)

    def direct(self, N: Array | None) -> Array | None:
        """The part of the system's state that follows each input at once, from that of the rest."""
        return None if N is None else self.lift(N)

    def parted(self, rom: ReducedModel) -> ReducedModel:
        """A user's model without the kept modes, and in the time base of the rest.

        It raises `Mismatch` for a model whose kept modes differ. Not collective.
        """
        return rom

    def without_direct(self, rom: ReducedModel) -> ReducedModel:
        """A user's model without the terms N and R that were split off. Not collective."""
        return rom

    def norm(self, norm: Norm) -> Norm:
        """That in which the rest has the system's errors."""
        return norm

    def pole(self, error: UnstableError) -> UnstableError:
        """The refusal of the rest, in terms of the system."""
        return error

    def pencil(self, whole: Pencil) -> Pencil:
        """That of the rest, in the place of the system's."""
        if whole.system is self.rest:
            return whole
        whole.destroy()
        return Pencil(self.rest, whole.profile)

    def destroy(self) -> None:
        """Free what was made for the rest."""
        while self._owned:
            self._owned.pop().destroy()


class Mismatch(InputError):
    """Two models differ in a part that has no finite norm. The text names it."""
