"""The full model, on distributed matrices."""

from __future__ import annotations

import copy
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ..arrays import Array, sampling_step, shaped
from ..dense.realization import Realization
from ..errors import InputError
from ..parallel import intake
from ..parallel.operators import Operator
from ..parallel.petsc import PETSc
from ..parallel.tall import from_bv, to_bv
from .agreement import check_same_model
from .reduced import check_comparable, realization_of
from .structure import FirstOrder, Structure


class LQOSystem:
    """E x' = A x + B u, with outputs y_k = C_k x + xᵀM_k x + D_k u + offset_k.

    Matrices are PETSc objects of any type and layout, or SciPy or NumPy objects that every rank
    passes whole. They are copied, apart from shell matrices, which are referenced. The caller's
    objects are never changed. Construction is collective on the communicator of A, else on `comm`,
    else on the world.

    Args:
        A: n × n.
        B: n × m, a vector, or a list of Vecs.
        C: p × n, a vector, or a list of Vecs. One of C and M is needed.
        M: n × n, or a list with one for each output, where None is zero.
        E: n × n, which may be singular. None is the identity.
        D: p × m. It passes to a reduced model unchanged, as does `offset`.
        offset: p constants.
        dt: The step of a model in discrete time, E x[k+1] = A x[k] + B u[k]. −1 is an unknown
            step, and None or 0 continuous time.
        comm: The ranks that hold the model, if A is no PETSc object.
        solver: `solver(matrix, shift)` returns a KSP or a PC of your own for `matrix`, which is
            shift·E − A for a real shift ≥ 0. The library only calls its `solve` or `apply`.
            Python code inside your own KSP must raise on all ranks or on none, since the others
            would wait in PETSc. That holds too for a shell that communicates after it may raise.

    Attributes:
        n, m, p: The numbers of states, inputs and outputs.
        A, E, M: Mats in the row layout of the given A. M is a tuple of length p.
        B, C: BVs with n rows. So `C` holds Cᵀ.
        source: What `load` read, in words.

    Raises:
        InputError: The shapes do not match, an entry is complex or not finite, or there is no
            output.

    Example:
        >>> system = lqo.LQOSystem(A=-np.diag([1.0, 2.0, 3.0]), B=np.ones(3), M=np.eye(3))
        >>> system.n, system.m, system.p
        (3, 1, 1)
        >>> system.destroy()
    """

    def __init__(
        self,
        A: Any,
        B: Any,
        C: Any = None,
        M: Any = None,
        E: Any = None,
        *,
        D: Any = None,
        offset: Any = None,
        dt: float | None = None,
        comm: Any = None,
        solver: Callable[[PETSc.Mat, float], Any] | None = None,
    ) -> None:
        self.team = team = intake.team_of(A, comm)
        self.solver = solver
        self.source = ""
        with team.public_call():
            intake.agree(team, A=A, B=B, C=C, M=M, E=E, solver=solver)
            if A is None or B is None:
                raise InputError(f"the model has no {'A' if A is None else 'B'}")
            if solver is not None and not callable(solver):
                raise InputError("solver must be a function (matrix, shift) -> KSP or PC")
            self._bounds = bounds = intake.layout(team, A, "A")
            self.n, self._rows = int(bounds[-1]), int(np.diff(bounds)[team.rank])
            inputs = intake.tall(team, B, "B", bounds)
            if team.all(inputs == 0):
                raise InputError("B is zero, so no input reaches the states")
            if isinstance(M, str):
                raise InputError(f"M is {M!r}, but only `load` takes a name or a file")
            forms = listed_forms(M)
            outputs = self._linear_outputs(C, forms)
            self.m, self.p = inputs.shape[1], outputs.shape[1]
            self.D = intake.inspect(team, shaped(D, "D", (self.p, self.m)), "D")[0]
            self.offset = intake.inspect(team, shaped(offset, "offset", (self.p,)), "offset")[0]
            self.dt = sampling_step(dt)
            if len(set(team.gather(self.dt))) > 1:
                raise InputError("the ranks differ in dt")
            self.A = intake.square(team, A, "A", bounds)
            self.E = None if E is None else intake.square(team, E, "E", bounds)
            self.M = self._quadratic_outputs(forms or [None] * self.p)
            self.B, self.C = to_bv(team, inputs), to_bv(team, outputs)
            self.structure: Structure = FirstOrder(self.A, self.E)

    def _linear_outputs(self, C: Any, forms: list[Any]) -> Array:
        if C is None:
            if all(form is None for form in forms):
                raise InputError("the model has neither C nor M, so it has no output")
            return np.zeros((self._rows, len(forms)))
        outputs = intake.tall(self.team, C, "C", self._bounds, wide=True)
        if forms and len(forms) != outputs.shape[1]:
            raise InputError(
                f"C has {outputs.shape[1]} rows, but there are {len(forms)} M: pick one output "
                "(a row of C), or give a list with an M, or None, for each"
            )
        return outputs

    def _quadratic_outputs(self, forms: list[Any]) -> tuple[PETSc.Mat | None, ...]:
        taken: list[PETSc.Mat | None] = []
        E = Operator(self.team, self.E)
        for k, form in enumerate(forms):
            name = "M" if len(forms) == 1 else f"M[{k}]"
            mat = (
                None if form is None else intake.quadratic_form(self.team, form, name, self._bounds)
            )
            # An energy output is E itself, which is then held only once.
            if (
                mat is not None
                and self.E is not None
                and Operator(self.team, mat).multiple_of(E) == 1
            ):
                mat.destroy()
                mat = self.E
            taken.append(mat)
        return tuple(taken)

    def destroy(self) -> None:
        """Free the PETSc objects now. Collective, and optional."""
        for item in (self.A, self.E, *self.M, self.B, self.C, *self.structure.matrices.values()):
            if item is not None:
                item.destroy()

    def __repr__(self) -> str:
        return f"LQOSystem(n={self.n}, m={self.m}, p={self.p}, ranks={self.team.size})"


def side_blocks(system: LQOSystem) -> tuple[Array, Array]:
    """This rank's rows of B and Cᵀ."""
    if not system.A:
        raise InputError("this system has been destroyed")
    return from_bv(system.B), from_bv(system.C)


def with_sides(system: LQOSystem, B: Array, Ct: Array, D: Array) -> LQOSystem:
    """A system on the same matrices. Rows of C beyond the old ones are linear outputs. Collective.

    The caller must destroy the new system's B and C, and nothing else of it.
    """
    other, more = copy.copy(system), Ct.shape[1] - system.p
    other.B, other.C, other.p = to_bv(system.team, B), to_bv(system.team, Ct), Ct.shape[1]
    other.M = (*system.M, *[None] * max(more, 0))[: other.p]
    other.D, other.offset = D, np.pad(system.offset, (0, max(more, 0)))[: other.p]
    return other


def matching(system: LQOSystem, rom: Any) -> Realization:
    """Rank 0's copy of a user's reduced model. Collective.

    The model must have the system's inputs and outputs, and be the same on every rank up to
    rounding.
    """
    check_comparable(system, rom)
    check_same_model(system.team, rom)
    return system.team.broadcast(realization_of(rom))


def require_continuous(system: LQOSystem, what: str) -> None:
    if system.dt is not None:
        raise InputError(f"{what} needs a model in continuous time, but this one has a step")


def checked_system(system: Any) -> LQOSystem:
    """Return `system`, and refuse anything that is no `LQOSystem`."""
    if not isinstance(system, LQOSystem):
        raise InputError(f"an LQOSystem is needed, not {type(system).__name__}")
    return system


def listed_forms(M: Any) -> list[Any]:
    """M as a list with one entry for each output. A nested list of numbers is one matrix."""
    if M is None:
        return []
    if isinstance(M, np.ndarray) and (M.ndim == 3 or M.dtype == object):
        return list(M.ravel() if M.dtype == object else M)
    if isinstance(M, Sequence) and not isinstance(M, str):
        is_rows = all(
            isinstance(row, Sequence | np.ndarray)
            and not isinstance(row, str)
            and len(row)
            and np.isscalar(row[0])
            for row in M
        )
        return [M] if M and is_rows else list(M)
    return [M]
