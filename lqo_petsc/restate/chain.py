"""The preprocessing steps that are tried on every model, in their order."""

from __future__ import annotations

from collections.abc import Callable

from ..arrays import Array
from ..errors import InputError, UnstableError
from ..norms.norm import Norm
from ..parallel.profile import Profile
from ..systems.full import LQOSystem
from ..systems.pencil import Pencil
from ..systems.reduced import ReducedModel
from .algebraic import without_algebraic
from .cross_rows import Weighted
from .discrete import in_continuous_time
from .held import without_held
from .modes import without_unstable
from .penalties import without_penalties
from .penalty_pairs import without_penalty_pairs
from .restatement import Request, Restatement
from .units import in_like_units

# Each step gives None for a system that does not need it. These change no solution.
EXACT_REWRITES: tuple[Callable[[LQOSystem, Request, Profile], Restatement | None], ...] = (
    without_held,
    in_like_units,
)
# These neglect what the matrices' entries show to be small.
APPROXIMATE_REWRITES: tuple[Callable[[LQOSystem, Request, Profile], Restatement | None], ...] = (
    without_penalties,
    without_penalty_pairs,
)
# These solve with the matrices.
SPLITS: tuple[Callable[[Pencil, Request], Restatement | None], ...] = (
    in_continuous_time,
    without_algebraic,
    without_unstable,
)


class Chain(Restatement):
    """A sequence of restatements, each applied to the remainder that the one before leaves.

    The chain owns the pencil that it is given. `last` is the pencil of the final remainder.

    Attributes:
        exact: The leading links, which change no solution.
        plain: The pencil after those, if the rest is solved with its solvers. Otherwise None.
        is_approximate: Whether a link has neglected something in the matrices.
    """

    def __init__(self, whole: Pencil) -> None:
        super().__init__(whole.system)
        self.last = whole
        self.links: list[Restatement] = []
        self.exact: list[Restatement] = []
        self.plain: Pencil | None = whole
        self.is_approximate = False

    def changes(self, exact: bool) -> list[str]:
        """The changes that can be undone, with or without the `exact` ones, from the last."""
        links = self.links if exact else self.links[len(self.exact) :]
        return list(dict.fromkeys(link.change for link in reversed(links) if link.change))

    def append(self, link: Restatement | None) -> None:
        if link is not None:
            self.links.append(self.keep(link))
            self.rest, self.last = link.rest, link.pencil(self.last)
            self.notes += link.notes
            self.kept_states += link.kept_states
            self.uncertainty += link.uncertainty
            self.changes_response |= link.changes_response
            self.has_direct_part |= link.has_direct_part

    def lift(self, X: Array) -> Array:
        for link in reversed(self.links):
            X = link.lift(X)
        return X

    def restrict(self, X: Array) -> Array:
        for link in self.links:
            X = link.restrict(X)
        return X

    def joined(self, rom: ReducedModel) -> ReducedModel:
        for link in reversed(self.links):
            rom = link.joined(rom)
        return rom

    def basis(self, X: Array, halves: bool = False) -> Array:
        for link in reversed(self.links):
            X = link.basis(X, halves)
        return X

    def direct(self, N: Array | None) -> Array | None:
        for link in reversed(self.links):
            N = link.direct(N)
        return N

    def parted(self, rom: ReducedModel) -> ReducedModel:
        for link in self.links:
            rom = link.parted(rom)
        return rom

    def without_direct(self, rom: ReducedModel) -> ReducedModel:
        for link in self.links:
            rom = link.without_direct(rom)
        return rom

    def norm(self, norm: Norm) -> Norm:
        for link in self.links:
            norm = link.norm(norm)
        return norm

    def pole(self, error: UnstableError) -> UnstableError:
        for link in reversed(self.links):
            error = link.pole(error)
        return error

    def destroy(self) -> None:
        self.last.destroy()
        super().destroy()


def restate(whole: Pencil, request: Request) -> Chain:
    """Apply every preprocessing step that the model needs, and return the chain. Collective."""
    chain, counts = Chain(whole), [whole.system.p]
    try:
        with whole.team.guard():
            if whole.system.solver is not None and whole.system.dt is not None:
                raise InputError("a solver of your own is for continuous time: leave it out, or dt")
            for rewrite in EXACT_REWRITES:
                chain.append(rewrite(chain.rest, request, whole.profile))
            chain.exact, chain.plain = list(chain.links), chain.last
            for rewrite in APPROXIMATE_REWRITES:
                chain.append(rewrite(chain.rest, request, whole.profile))
                counts.append(chain.rest.p)
            chain.is_approximate = len(chain.links) > len(chain.exact)
            if chain.is_approximate or whole.system.dt is not None:
                chain.plain = None
            for split in SPLITS:
                chain.append(split(chain.last, request._replace(norm=chain.norm(request.norm))))
                counts.append(chain.rest.p)
            if counts[-1] > counts[0]:
                request = request._replace(norm=chain.norm(request.norm))
                chain.append(Weighted(chain.last, counts, request))
    except BaseException as error:
        chain.destroy()
        if isinstance(error, UnstableError):
            raise chain.pole(error) from None
        raise
    return chain
