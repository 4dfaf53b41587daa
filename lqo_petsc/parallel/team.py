"""A communicator on which a failure of any rank becomes the same exception on all.

Every collective step is preceded by `check`, a one-integer reduction. A rank that fails between
two steps unwinds to the nearest `guard`, and joins that same reduction with its flag raised. So it
meets the others wherever they are about to communicate, and all raise its exception.

Creating a PETSc object counts as a collective step, although it sends nothing: it uses up a message
tag, and ranks whose tags differ hang in a later product.
"""

from __future__ import annotations

import inspect
import logging
import pickle
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any, TypeVar
from weakref import WeakValueDictionary

import numpy as np

from ..arrays import Array
from ..errors import ComputationError, InputError, LQOError
from ..host.address_space import reserve_blas_buffers, shortage
from ..host.interrupts import hold_interrupts, shared_interrupts, take_interrupt
from ..host.threads import tuned_process
from .petsc import MPI, PETSc

T = TypeVar("T")

# MPI counts the bytes of one exchange in 32 bits.
MESSAGE_BYTES = 2**30

_contexts: WeakValueDictionary[int, Any] = WeakValueDictionary()


def register_context(context: Any) -> None:
    """Register a Python object that a shell keeps alive, and that may hold other PETSc objects.

    `Team.public_call` keeps such objects alive during PETSc's garbage clean-up.
    """
    with suppress(TypeError):  # it allows no weak reference
        _contexts[id(context)] = context


class Team:
    """The ranks that hold one system. Every method is collective unless it says otherwise."""

    # The number of public calls begun in this process. An exception that was shared during an
    # earlier call counts as new, and is shared again.
    _calls = 0

    def __init__(self, comm: Any = None) -> None:
        if comm is None:
            comm = PETSc.COMM_WORLD
        if not isinstance(comm, (PETSc.Comm, MPI.Intracomm)) or not comm:
            kind = (
                "a null one"
                if isinstance(comm, (PETSc.Comm, MPI.Comm)) and not comm
                else type(comm).__name__
            )
            raise InputError(f"comm must be a PETSc or mpi4py intracommunicator, not {kind}")
        # PETSc frees its inner duplicate of a communicator with the last object that uses it.
        self._anchor = PETSc.Vec().create(comm)
        self.comm = self._anchor.getComm().tompi4py()
        self.rank: int = self.comm.rank
        self.size: int = self.comm.size
        self.collectives = 0

    def destroy(self) -> None:
        """Release the communicator now, instead of when Python drops this object."""
        self._anchor.destroy()

    def check(self, error: BaseException | None = None) -> None:
        """If any rank passes an error, raise the error of the lowest such rank on all ranks.

        An interrupt comes before all other errors, since a caller may catch those and carry on.
        """
        hold_interrupts(self.check, self.size)
        self.collectives += 1
        first = np.array([self.size if error is None else self.rank])
        if (interrupt := take_interrupt()) is not None or isinstance(error, KeyboardInterrupt):
            error, interrupt, first[0] = interrupt or error, None, self.rank - self.size
        if self.size > 1:
            self.comm.Allreduce(MPI.IN_PLACE, first, op=MPI.MIN)
        if first[0] == self.size:
            return
        culprit = int(first[0]) % self.size
        if error is None or culprit != self.rank:
            shared, error = self.comm.bcast(None, root=culprit), None
        elif self.size > 1:
            shared = _portable(error)
            self.comm.bcast(shared, root=self.rank)
        else:
            shared = _translated(error)
        vars(shared)["_shared_in"] = self._call
        try:
            # contextlib would take a RuntimeError caused by a StopIteration for that StopIteration.
            if error is None or shared is error or isinstance(error, StopIteration):
                raise shared
            raise shared from error
        finally:
            del shared, error  # a cycle through this frame would keep all its callers' blocks

    @property
    def _call(self) -> tuple[int, int]:
        """An id of the current public call. Teams on one communicator share it, so guards nest."""
        return self.comm.py2f(), Team._calls

    @contextmanager
    def guard(self) -> Iterator[None]:
        """Raise on all ranks any exception that the block raises on one."""
        try:
            yield
        except (Exception, SystemExit, KeyboardInterrupt) as error:
            if vars(error).get("_shared_in") == self._call:
                raise
            self.check(_without_guard_frames(error))
        else:
            self.check()

    @contextmanager
    def scope(self) -> Iterator[Callable[[T], T]]:
        """A guard that yields `keep`, and at its end destroys what was passed to `keep`."""
        owned: list[Any] = []

        def keep(item: T) -> T:
            owned.append(item)
            return item

        try:
            with self.guard():
                yield keep
        finally:
            for item in reversed(owned):
                item.destroy()

    @contextmanager
    def public_call(self) -> Iterator[Callable[[T], T]]:
        """The scope of a public function.

        petsc4py only queues the parallel objects that Python drops, since ranks drop them at
        different times. This is a safe moment to free them.
        """
        with shared_interrupts():
            self.check()
            if hasattr(PETSc, "garbage_cleanup"):
                # PETSc loses objects that are dropped during its clean-up. So the shells' contexts
                # are held until the clean-up is over.
                contexts = list(_contexts.values())
                PETSc.garbage_cleanup(self.comm)
                contexts.clear()
            Team._calls += 1
            with tuned_process(), self.scope() as keep:
                reserve_blas_buffers()
                yield keep

    def sum(self, values: Any) -> Any:
        """The sum over ranks of a number or array."""
        return self._reduce(values, MPI.SUM)

    def max(self, values: Any) -> Any:
        """The maximum over ranks of a number or array."""
        return self._reduce(values, MPI.MAX)

    def geometric_mean(self, values: Array) -> float:
        """The mean of all ranks' positive values, which a few outliers hardly move. 0 for none."""
        total, count = self.sum([np.log(values).sum(), len(values)])
        return float(np.exp(total / count)) if count else 0.0

    def all(self, condition: Any) -> bool:
        """Whether every entry of `condition` is true on every rank."""
        return bool(self.max(float(not np.all(condition))) == 0)

    def _reduce(self, values: Any, operation: Any) -> Any:
        result = np.array(values, dtype=np.result_type(np.asarray(values), float), order="C")
        self.check()
        self.collectives += 1
        if self.size > 1:
            self.comm.Allreduce(MPI.IN_PLACE, result.reshape(-1), op=operation)
        return result[()]

    def dot(self, X: Array, Y: Array) -> Array:
        """XᵀY for tall blocks."""
        return self.sum(X.T @ Y)

    def norm(self, X: Array) -> float:
        """The Frobenius norm of a tall block."""
        return float(np.sqrt(self.sum(np.linalg.norm(X) ** 2)))

    def gather(self, item: T) -> list[T]:
        """Every rank's item, on every rank."""
        packed = _packed(item) if self.size > 1 else b""
        self.check()
        self.collectives += 1
        return [*map(pickle.loads, self.comm.allgather(packed))] if self.size > 1 else [item]

    def exchange(self, items: list[T]) -> list[T]:
        """Send item i to rank i."""
        if self.size == 1:
            return items
        packed = [_packed(item) for item in items]
        step, rounds = max(MESSAGE_BYTES // self.size, 1), []
        for start in range(0, int(self.max(max(map(len, packed)))), step):
            pieces = [data[start : start + step] for data in packed]
            self.check()
            rounds.append(self.comm.alltoall(pieces))
        return [pickle.loads(b"".join(pieces)) for pieces in zip(*rounds, strict=True)]

    def broadcast(self, item: Any) -> Any:
        """Rank 0's item."""
        # An item that cannot be sent must fail before the check, or the others would wait for it.
        packed = _packed(item) if self.rank == 0 and self.size > 1 else None
        self.check()
        self.collectives += 1
        if self.size > 1:
            packed = self.comm.bcast(packed)
        return item if self.rank == 0 or packed is None else pickle.loads(packed)

    def on_root(self, task: Callable[..., T], *services: Callable[..., Any]) -> T:
        """Run `task` on rank 0, and return its result everywhere.

        Dense work goes through here, so that rounding cannot send ranks down different branches.
        `task` receives one function for each service. Calling it runs that service on all ranks.
        """

        def summon(index: int) -> Callable[..., Any]:
            def call(*arguments: Any) -> Any:
                self.broadcast((index, arguments))
                return services[index](*arguments)

            return call

        with self.guard():
            if self.rank == 0:
                result = task(*map(summon, range(len(services))))
                self.broadcast((None, result))
                return result
            while True:
                index, payload = self.broadcast(None)
                if index is None:
                    return payload
                services[index](*payload)

    def share(self, tasks: Sequence[Callable[[], T]]) -> list[T]:
        """Run independent tasks round-robin on the ranks, and return all results on every rank.

        This is meant as a service for `on_root`.
        """
        with self.guard():
            own = [task() for task in tasks[self.rank :: self.size]]
        done = self.gather(own)
        return [done[i % self.size][i // self.size] for i in range(len(tasks))]

    def tell(self, text: str) -> None:
        """Log progress, from one rank. Not collective."""
        if self.rank == 0:
            logging.getLogger("lqo_petsc").info("%s", text)

    def warn(self, text: str) -> None:
        """Log a warning, from one rank. Not collective."""
        if self.rank == 0:
            logging.getLogger("lqo_petsc").warning("%s", text)

    def random(self, rows: int, columns: int, seed: int) -> Array:
        """This rank's rows of a seeded standard normal block. Not collective."""
        return np.random.default_rng([seed, self.rank]).standard_normal((columns, rows)).T


def _packed(item: Any) -> bytes:
    return pickle.dumps(item, pickle.HIGHEST_PROTOCOL)


def _without_guard_frames(error: BaseException) -> BaseException:
    """Strip the leading generator frames, such as `guard`'s, from the exception's traceback.

    In some versions of Python these frames refer back to the exception. If another exception then
    replaces this one, the reference cycle would keep the caller's matrices alive.
    """
    frames = error.__traceback__
    while frames and frames.tb_frame.f_code.co_flags & inspect.CO_GENERATOR:
        frames = frames.tb_next
    return error.with_traceback(frames)


def _translated(error: BaseException) -> BaseException:
    if not isinstance(error, LQOError) and (message := shortage(error)):
        return ComputationError(message)
    if isinstance(error, StopIteration):  # it cannot pass through a generator, such as `guard`
        return ComputationError(f"a callback raised {error!r}")
    if isinstance(error, np.linalg.LinAlgError):
        return ComputationError(f"a dense factorization failed: {error}")
    if isinstance(error, PETSc.Error):
        lines = [line.split("] ", 1)[-1] for line in str(error).splitlines() if "() " not in line]
        return ComputationError("PETSc failed: " + "; ".join(line for line in lines if line))
    return error


def _portable(error: BaseException) -> BaseException:
    """An exception that survives the trip to other ranks."""
    error = _translated(error)
    try:
        copy = pickle.loads(pickle.dumps(error))
        if type(copy) is type(error) and str(copy) == str(error):
            return error
    except Exception:  # pickling a user's exception can fail in any way
        pass
    return ComputationError(f"{type(error).__name__}: {error}")
