"""Square PETSc matrices acting on tall blocks, and matrices that only multiply."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from ..arrays import Array
from ..errors import ComputationError, InputError
from .collector import collector_paused
from .petsc import PETSc
from .team import Team

BlockMap = Callable[[Array], Array]

# Two products, such as Kx and Kᵀx, count as equal if they differ in each row by at most this
# fraction of the row's typical size.
SYMMETRY_TOLERANCE = 1e-13
# By matrix type: from this many columns, one matrix–matrix product repays its set-up and replaces
# the matrix–vector products.
BLOCK_PRODUCT_FROM = {"seqaij": 2, "mpiaij": 4}


def map_columns(
    team: Team,
    mat: PETSc.Mat,
    action: Callable[[Any, Any], None],
    X: Array,
    transpose: bool = False,
) -> Array:
    """Call action(x, y) for each column x of X, on Vecs laid out for a product with `mat`."""
    Y = np.empty((mat.getLocalSize()[transpose], X.shape[1]), order="F")
    with team.scope() as keep:
        team.check()
        x, y = map(keep, mat.createVecs()[:: -1 if transpose else 1])
        for j in range(X.shape[1]):
            x.array[:] = X[:, j]
            action(x, y)
            Y[:, j] = y.array_r
    return Y


def map_block(team: Team, mat: PETSc.Mat, action: Callable[[Any, Any], Any], X: Array) -> Array:
    """Call action(X, Y) once, on dense Mats that share the blocks' memory. `mat` is square."""
    blocks = np.require(X, float, ["F", "W"]), np.empty(X.shape, order="F")
    size = mat.getSizes()[0], (PETSc.DECIDE, X.shape[1])
    with team.scope() as keep:
        team.check()
        dense = [keep(PETSc.Mat().createDense(size, array=Z, comm=mat.getComm())) for Z in blocks]
        for block in dense:
            block.assemble()
        action(*dense)
    return blocks[1]


def map_in_place(
    team: Team, mat: PETSc.Mat, product: Callable[[Any, Any], None], X: Array
) -> Array:
    """Like `map_columns` for a square matrix of ours, with Vecs that share the blocks' memory."""
    X, Y = np.require(X, float, ["F", "W"]), np.empty(X.shape, order="F")
    if not X.shape[1]:
        return Y
    with team.scope() as keep:
        team.check()
        size = mat.getSizes()[0]
        x, y = (keep(PETSc.Vec().createWithArray(Z[:, 0], size, comm=team.comm)) for Z in (X, Y))
        for j in range(X.shape[1]):
            x.placeArray(X[:, j])
            y.placeArray(Y[:, j])
            product(x, y)
            x.resetArray()
            y.resetArray()
    return Y


def term_sizes(team: Team, K: BlockMap, X: Array) -> Array:
    """About |K||X|: the size of the terms that may cancel in each entry of K X. Collective.

    Each row of X gets a random factor. Random signs would not do: the two large terms of a stiff
    link would still cancel every second time.
    """
    first, second = (K(team.random(len(X), 1, seed) * X) for seed in (2, 14))
    return np.hypot(first, second) / np.sqrt(2)


class ShellContext:
    """The Python context of a shell Mat or PC, which applies block maps for PETSc.

    An exception must not unwind through a Krylov solver's C code. So the exception is stored and
    the product is set to NaN, which ends the solve on every rank.
    """

    def __init__(self, team: Team, forward: BlockMap, backward: BlockMap | None) -> None:
        self.team, self.forward, self.backward = team, forward, backward
        self.failure: BaseException | None = None

    def _run(self, action: BlockMap | None, x: Any, y: Any) -> None:
        try:
            with self.team.guard():
                if action is None:
                    raise InputError("this step needs a shell matrix to have multTranspose")
                y.array[:] = action(x.array_r[:, None])[:, 0]
        except (Exception, KeyboardInterrupt) as error:
            if self.failure is None or isinstance(error, KeyboardInterrupt):
                self.failure = error
            y.set(np.nan)

    def mult(self, _mat: Any, x: Any, y: Any) -> None:
        self._run(self.forward, x, y)

    def multTranspose(self, _mat: Any, x: Any, y: Any) -> None:
        self._run(self.backward, x, y)

    apply, applyTranspose = mult, multTranspose  # the names that a PC calls

    def raise_failure(self) -> None:
        failure, self.failure = self.failure, None
        if failure is not None:
            raise failure


def user_map(
    team: Team, mat: PETSc.Mat, action: Callable[[Any, Any], None], transpose: bool = False
) -> BlockMap:
    """`map_columns` for a user's product or preconditioner, which may fail on one rank."""

    def column(x: Any, y: Any) -> None:
        team.check()
        try:
            with collector_paused():
                action(x, y)
        except PETSc.Error as error:  # some versions hide the exception of a Python shell
            if error.__cause__ is None:
                raise
            raise error.__cause__ from None

    return lambda X: map_columns(team, mat, column, X, transpose)


def borrowed_preconditioner(team: Team, mat: PETSc.Mat, pc: PETSc.PC) -> ShellContext:
    """The context of a Python PC that calls `pc`."""
    return ShellContext(
        team, *(user_map(team, mat, call) for call in (pc.apply, pc.applyTranspose))
    )


def shell(team: Team, rows: int, forward: BlockMap, backward: BlockMap | None = None) -> PETSc.Mat:
    """A square matrix that multiplies by `forward`, and in its transpose by `backward`."""
    size = (rows, int(team.sum(rows)))
    context = ShellContext(team, forward, backward)
    mat = PETSc.Mat().createPython((size, size), context, comm=team.comm)
    mat.setUp()
    return mat


def is_shell(mat: PETSc.Mat | None) -> bool:
    return mat is not None and mat.getType() == "python"


def raise_stored_failure(mat: PETSc.Mat) -> None:
    """Raise what went wrong in a product with a matrix from `shell`, if anything did."""
    context = mat.getPythonContext() if is_shell(mat) else None
    if isinstance(context, ShellContext):
        context.raise_failure()


class Operator:
    """An AIJ matrix, one from `shell`, or the identity (None), as a map of tall blocks."""

    def __init__(self, team: Team, mat: PETSc.Mat | None, name: str = "a matrix") -> None:
        self.team, self.mat, self.name = team, mat, name
        self._context = mat.getPythonContext() if mat is not None and is_shell(mat) else None
        self.explicit = self._context is None
        self.has_transpose = self._context is None or self._context.backward is not None

    def __call__(self, X: Array, transpose: bool = False) -> Array:
        if self.mat is None:
            return X
        if np.iscomplexobj(X):
            return self(X.real, transpose) + 1j * self(X.imag, transpose)
        if self._context is None:
            if not transpose and X.shape[1] >= BLOCK_PRODUCT_FROM.get(self.mat.getType(), np.inf):
                return map_block(self.team, self.mat, self.mat.matMult, X)
            product = self.mat.multTranspose if transpose else self.mat.mult
            return map_in_place(self.team, self.mat, product, X)
        if transpose and not self.has_transpose:
            if not self.symmetric:
                raise InputError(f"this step needs the shell matrix {self.name} to be transposed")
            transpose = False
        Y = (self._context.backward if transpose else self._context.forward)(X)
        if np.isfinite(X).all() and not np.isfinite(Y).all():
            raise ComputationError(f"a product with {self.name} gave NaN or infinity")
        return Y

    def symmetrized(self, X: Array) -> Array:
        """(K + Kᵀ)X / 2."""
        return self(X) if self.symmetric else (self(X) + self(X, transpose=True)) / 2

    def diagonal(self) -> Array | float | None:
        """This rank's part of the diagonal, or None where the entries cannot be read."""
        if self.mat is None or not self.explicit:
            return 1.0 if self.mat is None else None
        with self.team.scope() as keep:
            self.team.check()
            # A Vec that PETSc makes itself may refer to a communicator that the user has freed.
            result = keep(PETSc.Vec().createMPI(self.mat.getSizes()[0], comm=self.team.comm))
            return self.mat.getDiagonal(result).array_r.copy()

    def multiple_of(self, other: Operator) -> float | None:
        """Return c if this matrix is c times `other` and both are explicit, else None.

        The test compares their products with a random vector, row by row.
        """
        assert self.mat is not None
        if not (self.explicit and other.explicit):
            return None
        if self.mat is other.mat:
            return 1.0
        x = self.team.random(self.mat.getLocalSize()[0], 1, seed=8)
        ours, theirs = self(x)[:, 0], other(x)[:, 0]
        factor = float(self.team.sum(ours @ theirs) / (self.team.sum(theirs @ theirs) or 1.0))
        scale = np.abs(ours) + np.abs(np.asarray(self.diagonal()))
        return (
            factor
            if self.team.all(np.abs(ours - factor * theirs) <= SYMMETRY_TOLERANCE * scale)
            else None
        )

    @cached_property
    def symmetric(self) -> bool:
        """Whether the matrix is symmetric, tested on random vectors: row by row if explicit."""
        if self.mat is None:
            return True
        X = self.team.random(self.mat.getLocalSize()[0], 2, seed=1)
        Y = self(X)
        if self.explicit:
            scale = np.abs(Y).sum(axis=1) + np.abs(np.asarray(self.diagonal()))
            gap = np.abs(Y[:, 0] - self(X[:, :1], transpose=True)[:, 0])
            return self.team.all(gap <= SYMMETRY_TOLERANCE * scale)
        products = self.team.dot(X, Y)
        gap = abs(products[0, 1] - products[1, 0])
        return bool(gap <= SYMMETRY_TOLERANCE * (self.team.norm(Y) + np.abs(products).max()))
