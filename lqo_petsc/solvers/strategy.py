"""Whether a model's shifted matrices are factored, and by which ranks."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import numpy as np

from ..errors import ComputationError, InputError
from ..parallel import matrices
from ..parallel.node import Room, measure_room
from ..parallel.operators import Operator
from ..parallel.petsc import PETSc
from . import choice
from .layout import NONZERO_BYTES, Layout, Need, best_layout, group_room, layout_of
from .ordering import minimum_degree
from .polynomial import MatrixPolynomial

GROUP_OPTION = "group_size"
# Multigrid needs a diagonal with the sign of a diffusion problem's, in all but this fraction of the
# rows. Vibration models and saddle-point problems fail the test in far more rows.
ODD_ROWS = 0.01
# A factor's weight is its number of entries, relative to a Cholesky factor.
CHOLESKY = 1
# An LU factorization stores two triangles.
LU = 2
# The LU factors of a complex matrix's real form, which has four real entries for each complex one.
COMPLEX = 8
# The ladder of shifts needs room for this many factors to beat a Krylov method.
FEWEST_FACTORS = 2
# No mesh has a higher estimated dimension. A graph that seems to have one contains hubs (nodes of
# high degree), and `measure_sparsity` overestimates its fill.
MESH_DIMENSION = 3.5
# If the estimated fill leaves room for fewer factors than this, the fill of a minimum-degree
# ordering is counted instead.
ENOUGH_FACTORS = 4
# On a mesh, that count is not worth its time if the estimated need is this many times the free
# memory.
HOPELESS_FILL = 8


def asked_group_size(prefix: str) -> int | None:
    """Return the number of ranks per group from the user's `group_size` option, if it is set."""
    database, name = PETSc.Options(), prefix + GROUP_OPTION
    if not database.hasName(name):
        return None
    text = database.getString(name, "")
    if not (text.isascii() and text.isdigit() and int(text) > 0):
        raise InputError(f"-{name} must be a whole number of ranks, from 1 up, not {text!r}")
    return int(text)


class Strategy:
    """Chooses between direct and Krylov solves, and the layout of ranks. All collective.

    `supplied` says that the user has given a `solver`.
    """

    def __init__(
        self, polynomial: MatrixPolynomial, A: Operator, inputs: int, supplied: bool, prefix: str
    ) -> None:
        self.polynomial, self.team, self.prefix = polynomial, A.team, prefix
        self._A, self._inputs, self._supplied = A, inputs, supplied
        self._asked = asked_group_size(prefix)
        self._layouts: dict[int, Layout | None] = {}
        self._krylov_failed = False
        self.notes: list[str] = []

    @cached_property
    def sparsity(self) -> choice.Sparsity:
        """The estimated cost of a factorization. The matrices must be explicit."""
        return choice.measure_sparsity(self.team, self.polynomial.pattern)

    @cached_property
    def room(self) -> Room:
        return measure_room(self.team)

    @cached_property
    def customized(self) -> bool:
        return self._supplied or choice.user_wants_direct(self.prefix) is not None

    @property
    def direct(self) -> bool:
        return self._prefers_direct or self._krylov_failed

    @cached_property
    def least_weight(self) -> int:
        """The weight of the smallest kind of factor that the model can have."""
        return CHOLESKY if self.polynomial.symmetric else LU

    @cached_property
    def _prefers_direct(self) -> bool:
        if not self.polynomial.explicit or self._supplied:
            return False
        if (wanted := choice.user_wants_direct(self.prefix)) is not None:
            return wanted
        diffusive = self._mostly(np.asarray(self._A.diagonal()) < 0)
        need = Need.of_krylov(self.sparsity.n, self.sparsity.nonzeros)
        iterable = need.peak <= group_room(self.room, self.team.size)
        if diffusive and iterable and not self.sparsity.prefers_direct(self._inputs):
            return False
        layout = self._fitting(self.least_weight)
        if layout is not None and (layout.factors >= FEWEST_FACTORS or not diffusive):
            return True
        sign, _, K = self.polynomial.terms[0]
        if not (iterable and self._mostly(sign * np.asarray(K.diagonal()) > 0)):
            # `layout` will then raise an error, unless one factor fits.
            return True
        self.notes.append(f"{self._shortage(self.least_weight)}, so a Krylov method was used")
        self.team.tell(self.notes[-1])
        return False

    def _mostly(self, holds: np.ndarray) -> bool:
        misses, rows = self.team.sum([np.sum(~holds), len(holds)])
        return bool(misses <= ODD_ROWS * rows)

    def turn_direct(self) -> bool:
        """Switch to factorizations after a Krylov method has failed. False if that is ruled out."""
        if self.direct or self.customized or not self.polynomial.explicit:
            return False
        hopeless = self.sparsity.flops >= choice.HOPELESS_FLOPS * self.team.size
        if hopeless and self.sparsity.dimension <= MESH_DIMENSION:
            return False
        self._krylov_failed = self._fitting(self.least_weight) is not None
        return self._krylov_failed

    def layout(self, weight: int) -> Layout:
        """Return the layout for factors of this weight.

        If no factor fits in memory, raise an error, unless the user has chosen the solver or the
        size of the groups.
        """
        if (found := self._fitting(weight)) is None:
            raise ComputationError(
                f"out of memory: {self._shortage(weight)}. Use more nodes or more memory. To try "
                f"regardless, name a solver: -{self.prefix}pc_type "
                f"{'cholesky' if weight == CHOLESKY else 'lu'}, or -{self.prefix}pc_type gamg"
            )
        return found

    def _shortage(self, weight: int) -> str:
        need, free = self._need(self.sparsity, weight).peak, group_room(self.room, self.team.size)
        least = Need.of_krylov(self.sparsity.n, self.sparsity.nonzeros).peak
        krylov = f" and a Krylov method {least / 1e9:.2g} GB" * (least > free)
        return (
            f"a factorization needs about {need / 1e9:.2g} GB{krylov}, of {free / 1e9:.2g} GB free"
        )

    def _need(self, sparsity: choice.Sparsity, weight: int) -> Need:
        parts = 2 if weight == COMPLEX else 1
        counts = parts * sparsity.n, parts**2 * sparsity.nonzeros, weight * sparsity.entries
        return Need.of(*counts, parts * weight * sparsity.flops)

    def _fitting(self, weight: int) -> Layout | None:
        if weight not in self._layouts:
            need, size = self._need(self.sparsity, weight), self._fixed_size
            parallel = choice.has_parallel_package()
            found = best_layout(need, self.room, parallel) if size is None else None
            tight = found is None or found.factors < ENOUGH_FACTORS
            if size is None and tight and self._worth_counting(need):
                found = best_layout(self._need(self._counted, weight), self.room, parallel)
            if found is None and (size is not None or self.customized):
                found = layout_of(need, self.room, size or (self.team.size if parallel else 1))
            if size is None and found and found.size > 1 and not choice.has_package("mumps"):
                self.notes[:] = ["this PETSc has no MUMPS, so SuperLU_DIST was used"]
            self._layouts[weight] = found
        return self._layouts[weight]

    @cached_property
    def _fixed_size(self) -> int | None:
        """The size of a group, if the user's choices leave only one."""
        asked = self.team.broadcast(self._asked)
        if self._supplied:
            return self.team.size
        if asked is not None:
            return min(asked, self.team.size)
        parallel = choice.user_wants_parallel(self.prefix)
        return None if parallel is None else self.team.size if parallel else 1

    def _worth_counting(self, need: Need) -> bool:
        sparsity, room = self.sparsity, self.room
        near = need.peak < HOPELESS_FILL * group_room(room, room.ranks)
        fits = 2 * NONZERO_BYTES * sparsity.nonzeros < group_room(room, 1)
        return fits and (near or sparsity.dimension > MESH_DIMENSION)

    @cached_property
    def _counted(self) -> choice.Sparsity:
        """`sparsity`, with its entries capped at the fill of a minimum-degree ordering."""
        team, sparsity = self.team, self.sparsity
        team.check()
        rows = matrices.local_rows(self.polynomial.pattern)
        whole = matrices.redistribute(team, rows, np.r_[0, np.full(team.size, sparsity.n)])
        entries = team.on_root(lambda: getattr(minimum_degree(whole), "entries", np.inf))
        return replace(sparsity, counted=entries)
