"""Tall blocks: growing bases, their projections, and the exchange with SLEPc's BV.

A BV has a fixed width, and its block orthogonalization cannot drop dependent columns. A basis that
grows and deflates is therefore kept in NumPy panels. What users receive is a BV.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import scipy.linalg as la

from ..arrays import Array
from ..dense.equations import triangle
from .matrices import INDEX_LIMIT
from .operators import Operator
from .petsc import PETSc, SLEPc
from .team import Team

# The columns of a panel. Wide panels make faster products.
WIDE = 64
# The columns of a panel with many rows. Narrow panels fit the gaps that a factorization leaves in
# memory.
NARROW = 16
# Panels are narrow if any rank has more rows than this.
MANY_ROWS = 200_000
# For an X of 2 to this many columns, VᵀX is computed by matrix–vector products on pieces of V.
FEW_COLUMNS = 4
# The entries in one such piece of V, which should stay in the cache for all columns of X.
CACHED_ENTRIES = 2**18
# A new direction shorter than this fraction of its column's norm is dropped as rounding noise.
DEPENDENT = 1e-12
# The largest number of Gram–Schmidt sweeps over one block.
MOST_SWEEPS = 4
# The tree of `triangular_factor` merges the factors of this many ranks at each node.
BRANCHES = 4
# A Gram matrix resolves squared lengths down to this fraction of the largest.
GRAM_RESOLUTION = 1e-14
# No further sweep is needed if every direction of the normalized block keeps a squared norm above
# this.
KEPT = 0.1
# The threshold in place of KEPT when the projection uses the basis's measured Gram matrix.
KEPT_WITH_GRAM = 1e-9
# Drop a normalized direction whose norm falls below this in reorthogonalization.
RECHECK = 1e-3
# The upper limit of the drop tolerance in reorthogonalization. That tolerance is scaled up after a
# sweep has magnified directions that were too short for the Gram matrix.
MOST_DROP = 0.1


def to_bv(team: Team, X: Array) -> SLEPc.BV:
    """A new BV that holds a copy of X."""
    n, fits = int(team.sum(len(X))), team.all(X.size <= INDEX_LIMIT)
    bv = SLEPc.BV().create(team.comm)
    bv.setSizes((len(X), n), X.shape[1])
    # One PETSc index must count the entries of all ranks for SVEC, but only of one rank for MAT.
    bv.setType(SLEPc.BV.Type.MAT if fits else SLEPc.BV.Type.VECS)
    for j in range(X.shape[1]):
        column = bv.getColumn(j)
        column.array[:] = X[:, j]
        bv.restoreColumn(j, column)
    return bv


def to_vec(team: Team, values: Array) -> PETSc.Vec:
    """A new Vec that holds a copy of each rank's values."""
    vec = PETSc.Vec().createMPI((len(values), int(team.sum(len(values)))), comm=team.comm)
    vec.array[:] = values
    return vec


def from_bv(bv: SLEPc.BV) -> Array:
    """A copy of this rank's rows of a BV."""
    (rows, _), width = bv.getSizes()
    X = np.empty((rows, width), order="F")
    for j in range(width):
        column = bv.getColumn(j)
        X[:, j] = column.array_r
        bv.restoreColumn(j, column)
    return X


def times(X: Array, T: Array) -> Array:
    """X T, in the column-major order of tall blocks."""
    return (T.T @ X.T).T


def side_by_side(blocks: list[Array]) -> Array:
    """The blocks as one, in column-major order."""
    return blocks[0] if len(blocks) == 1 else np.vstack([block.T for block in blocks]).T


def triangular_factor(team: Team, X: Array) -> Array:
    """R of X = QR, by a QR on each rank, whose results are merged up a tree."""
    width = X.shape[1]
    R = la.qr(X, mode="raw", check_finite=False)[1] if len(X) else X
    stride = 1
    while stride < team.size:
        team.check()
        if team.rank % (BRANCHES * stride) == 0:
            senders = range(team.rank + stride, team.size, stride)[: BRANCHES - 1]
            R = triangle(np.vstack([R, *(team.comm.recv(source=i, tag=0) for i in senders)]))
        elif team.rank % stride == 0:
            team.comm.send(R, team.rank - team.rank % (BRANCHES * stride), tag=0)
        stride *= BRANCHES
    return team.on_root(lambda: triangle(np.vstack([R, np.zeros((width, width))])))


def compress(team: Team, X: Array, tolerance: float) -> Array:
    """Z with few, orthogonal columns, longest first, and Z Zᵀ = X Xᵀ up to tolerance² ‖X‖²."""
    R = triangular_factor(team, X)
    _, sizes, directions = team.on_root(lambda: la.svd(R, lapack_driver="gesvd"))
    return times(X, directions[: max(1, np.sum(sizes > tolerance * sizes[0]))].T)


def _inner(V: Array, X: Array) -> Array:
    """VᵀX on one rank."""
    if not 1 < X.shape[1] <= FEW_COLUMNS or not V.size:
        return V.T @ X
    # A matrix product would first copy V. These products read it once, and then from the cache.
    step = max(CACHED_ENTRIES // V.shape[1], 1)
    parts = (slice(start, start + step) for start in range(0, len(V), step))
    return np.sum([[x[part] @ V[part] for x in X.T] for part in parts], axis=0).T


class Columns:
    """A tall block V that grows by columns, without ever being copied."""

    def __init__(self, team: Team, rows: int) -> None:
        self.team, self.rows = team, rows
        self.is_short = bool(team.max(rows) <= MANY_ROWS)
        self.count, self._width = 0, WIDE if self.is_short else NARROW
        self._panels: list[Array] = []

    def _filled(self, start: int = 0) -> Iterator[tuple[slice, Array]]:
        for i in range(start // self._width, len(self._panels)):
            first = i * self._width
            low, high = max(first, start), min(first + self._width, self.count)
            yield slice(low, high), self._panels[i][:, low - first : high - first]

    def append(self, X: Array) -> None:
        for column in X.T:
            if self.count % self._width == 0:
                # The pages of a panel take no memory until they are written.
                self._panels.append(np.empty((self.rows, self._width), order="F"))
            self._panels[-1][:, self.count % self._width] = column
            self.count += 1

    def panels(self, start: int = 0) -> list[Array]:
        """The columns from `start` on, as a few views."""
        return [panel for _, panel in self._filled(start) if panel.shape[1]]

    def dot(self, X: Array) -> Array:
        """VᵀX. Collective."""
        local = np.empty((self.count, X.shape[1]))
        for columns, panel in self._filled():
            local[columns] = _inner(panel, X)
        return self.team.sum(local)

    def times(self, T: Array) -> Array:
        """The leading columns of V, times T."""
        return self._added(np.zeros((self.rows, T.shape[1]), order="F"), T)

    def _added(self, Y: Array, T: Array) -> Array:
        """Y + V T, written over Y."""
        for columns, panel in self._filled():
            part = T[columns]
            if part.shape[1] == 1:
                Y += panel[:, : len(part)] @ part
            elif part.size and self.rows:
                Y = la.blas.dgemm(1.0, panel[:, : len(part)], part, 1.0, Y, overwrite_c=True)
        return Y


class Basis(Columns):
    """Columns that are orthonormal in the inner product of a positive definite E."""

    def __init__(self, team: Team, rows: int, E: Operator | None = None) -> None:
        super().__init__(team, rows)
        self.E = E or Operator(team, None)
        # An optional diagonal approximation of E. `extend` uses it to orthonormalize within a
        # block, and must then be given the basis's Gram matrix.
        self.lumped: Array | None = None

    def absorb(
        self, X: Array, drop: float = DEPENDENT, gram: Array | None = None, most: int | None = None
    ) -> Array:
        """Call `extend` on a copy of X, and return only the added columns."""
        return self.extend([np.array(X, dtype=float, order="F")], drop, gram, most)[0]

    def extend(
        self,
        held: list[Array],
        drop: float = DEPENDENT,
        gram: Array | None = None,
        most: int | None = None,
    ) -> tuple[Array, Array]:
        """Orthonormalize a block X against the basis, and append its new directions.

        With `most`, only that many of the longest directions are added. X is popped from the list
        `held` and overwritten, so that its memory is reused. Returns the added columns, and the
        combinations of X's columns that they came from.

        A direction under `drop` times its column's length is left out. Given the basis's measured
        Gram matrix, one pass of Gram–Schmidt is enough unless it cancels badly: the new columns
        are then only nearly orthogonal, but the loss does not build up.
        """
        X = np.require(held.pop(), float, ["F", "W"])
        mix = scale = np.eye(X.shape[1])
        for sweep in range(MOST_SWEEPS):
            EX = self.E(X)
            if sweep == 0:
                lengths = np.sqrt(np.abs(self.team.sum(np.einsum("ij,ij->j", X, EX))))
                scale = np.diag(1 / np.where(lengths > 0, lengths, 1.0))
            if self.count:
                along = self.dot(EX)
                along = along if gram is None else la.solve(gram, along, assume_a="pos")
                del EX
                X = self._added(X, -along)
                EX = self.E(X) if self.lumped is None else self.lumped * X
            products = scale @ self.team.sum(_inner(X, EX)) @ scale
            del EX
            sizes, directions = self.team.on_root(lambda G=products: np.linalg.eigh(G))
            largest = sizes.max(initial=0.0)
            if largest <= drop**2:
                return X[:, :0], mix[:, :0]
            # Directions too short for the Gram matrix are magnified, and judged in the next sweep.
            resolved = GRAM_RESOLUTION * largest
            if drop**2 >= resolved:
                sizes, directions = sizes[sizes > drop**2], directions[:, sizes > drop**2]
            if most is not None:
                sizes, directions = sizes[-most:], directions[:, -most:]
            drop = drop / np.sqrt(resolved) if sizes.min() < resolved else RECHECK
            step = scale @ directions / np.sqrt(np.maximum(sizes, resolved))
            X, mix = times(X, step), mix @ step
            enough = KEPT if gram is None else KEPT_WITH_GRAM
            if sizes.min() > enough or sweep == MOST_SWEEPS - 1:
                break
            drop, scale = min(drop, MOST_DROP), np.eye(X.shape[1])
        self.append(X)
        return X, mix


class Projections:
    """VᵀKV for several operators K, kept up to date as V grows."""

    def __init__(self, V: Columns, operators: list[Operator]) -> None:
        self.V, self.operators = V, operators
        self.matrices = [np.zeros((0, 0)) for _ in operators]
        self._done = 0

    def update(self) -> list[Array]:
        """Project the columns added since the last call. Collective."""
        V, done, k = self.V, self._done, self.V.count
        if done == k or not self.operators:
            return self.matrices
        self.matrices = [np.pad(old, (0, k - done)) for old in self.matrices]
        sides = [(i, False) for i in range(len(self.operators))]
        for i, K in enumerate(self.operators):
            if not K.symmetric and done and K.has_transpose:
                sides.append((i, True))
            elif not K.symmetric and done:
                self.matrices[i] = np.hstack([V.dot(K(panel)) for panel in V.panels()])
        step = WIDE // 2 if V.is_short else NARROW
        for panel in V.panels(done):
            for start in range(0, panel.shape[1], step):
                X = panel[:, start : start + step]
                new = slice(done, done + X.shape[1])
                images = (self.operators[i](X, flip) for i, flip in sides)
                # One pass over V for all operators is faster as long as reading V dominates the
                # time.
                if X.shape[1] * len(sides) <= step:
                    blocks = np.hsplit(V.dot(side_by_side(list(images))), len(sides))
                else:
                    blocks = [V.dot(image) for image in images]
                for (i, flip), block in zip(sides, blocks, strict=True):
                    if not flip:
                        self.matrices[i][:, new] = block
                    if flip or self.operators[i].symmetric:
                        self.matrices[i][new, :] = block.T
                done = new.stop
        self._done = k
        return self.matrices
