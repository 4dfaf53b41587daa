"""The interface for whatever is split off a model, or changed in it, before it is reduced."""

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
    """A preprocessing step, from a system to the remainder `rest`, which is what gets reduced.

    This base class changes nothing. The outputs of the remainder are the system's, followed by the
    rows that the system's cross terms need. Every method is collective, and blocks are each rank's
    rows.
    """

    # The states that a reduced model gets beyond those of the remainder.
    kept_states = 0
    # Whether the remainder has only a part of the system's state, or another time base.
    changes_response = False
    # Whether a feedthrough part of the state, N u, is split off.
    has_direct_part = False
    # The relative error that rounding has left in the remainder.
    uncertainty = 0.0
    # A description of the step, if a model can also be reduced without it.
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
        """Map states of the remainder to states of the system."""
        return X

    def restrict(self, X: Array) -> Array:
        """Map states of the system to states of the remainder."""
        return X

    def solve_system(self, solve: BlockMap, W: Array) -> Array:
        """Solve with the system by a `solve` with the remainder, if both have one solution."""
        return solve(W)

    def joined(self, rom: ReducedModel) -> ReducedModel:
        """Build the system's reduced model from the remainder's. Not collective."""
        return rom

    def basis(self, X: Array, halves: bool = False) -> Array:
        """Extend the basis X to the model of `joined`. With `halves`, its state is [q; q']."""
        return self.lift(X)

    def direct(self, N: Array | None) -> Array | None:
        """The system's feedthrough N in x = x_s + N u, given the remainder's."""
        return None if N is None else self.lift(N)

    def parted(self, rom: ReducedModel) -> ReducedModel:
        """A user's model without the kept modes, and in the time base of the remainder.

        A model whose kept modes differ raises `Mismatch`. Not collective.
        """
        return rom

    def without_direct(self, rom: ReducedModel) -> ReducedModel:
        """A user's model without the terms N and R that were split off. Not collective."""
        return rom

    def norm(self, norm: Norm) -> Norm:
        """Return the norm in which the remainder has the same errors as the system in `norm`."""
        return norm

    def pole(self, error: UnstableError) -> UnstableError:
        """Restate an `UnstableError` of the remainder in terms of the system."""
        return error

    def pencil(self, whole: Pencil) -> Pencil:
        """Return the remainder's pencil, which replaces the system's pencil `whole`."""
        if whole.system is self.rest:
            return whole
        whole.destroy()
        return Pencil(self.rest, whole.profile)

    def destroy(self) -> None:
        """Free what was made for the remainder."""
        while self._owned:
            self._owned.pop().destroy()


class Mismatch(InputError):
    """Two models differ in a part that has no finite norm. The message names that part."""
