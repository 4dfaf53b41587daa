"""The facts that decide how a model is reduced, or why it cannot be."""

from __future__ import annotations

from contextlib import suppress
from typing import Any

import numpy as np

from ..errors import ComputationError, InputError, UnstableError
from ..norms.all_frequencies import AllFrequencies
from ..parallel.operators import Operator
from ..parallel.petsc import PETSc
from ..restate.algebraic import finite_space
from ..restate.chain import restate
from ..restate.held import without_held
from ..restate.restatement import Request, Restatement
from ..stability.spectrum import slowest_eigenvalues
from ..surrogate.approximation import Approximation
from ..surrogate.dense import Dense
from ..surrogate.surrogate import Surrogate, surrogate_of
from ..systems.full import LQOSystem
from ..systems.pencil import Pencil
from ..systems.reduced import ReducedModel
from .h2 import h2_norm

FINDINGS = (
    *("E", "index", "held_unknowns", "stable", "unstable_states", "rightmost_eigenvalue"),
    *("outermost_eigenvalue", "dissipative", "h2_norm", "problem"),
)
ORIGIN = ("method", "relative_error", "band")
HIGH_INDEX = "above 2, or no unique solution"


def describe(system: LQOSystem) -> dict[str, Any]:
    """Describe a model with explicit matrices. Collective.

    Whatever rules out a plain reduction is reported under the key "problem".
    """
    facts = _sizes(system, system.source, system.n, system.structure.degree == 2)
    with system.team.public_call() as keep:
        facts["matrices"] = _matrices(keep(Pencil(system)))
    facts.update(_structure(system))
    try:
        with Surrogate(system) as kept, surrogate_of(kept):
            facts["h2_norm"] = h2_norm(kept)
            surrogate, known = kept.internal, kept.internal.pencil.facts
            facts["stable"] = None if known.stability_is_open else True
            facts["unstable_states"] = None if known.stability_is_open else 0
            facts["dissipative"] = known.dissipative if system.dt is None else None
            facts.update(_extreme(_eigenvalues(surrogate), system.dt))
    except UnstableError as error:
        facts.update(stable=False, dissipative=None if system.dt else False, problem=str(error))
        facts.update(_extreme([error.eigenvalue], system.dt))
        facts["unstable_states"] = _unstable_states(system)
    except (InputError, ComputationError) as error:
        facts["problem"] = str(error)
    return facts


def describe_saved(rom: ReducedModel, source: str) -> dict[str, Any]:
    """Describe a reduced model, with what its file says of its origin. Not collective."""
    poles, facts = np.linalg.eigvals(rom.A), _sizes(rom, source, rom.order, rom.mass is not None)
    forms = {"M" if rom.p == 1 else f"M[{k}]": M for k, M in enumerate(rom.M) if M.any()}
    terms = {name: X for name, X in (("N", rom.N), ("R", rom.R)) if X.any()}
    matrices = {"A": rom.A, "B": rom.B, "C": rom.C, **forms, **terms}
    facts["matrices"] = {
        name: {"nonzeros": np.count_nonzero(X)}
        | ({"symmetric": np.array_equal(X, X.T)} if name == "A" or name in forms else {})
        for name, X in matrices.items()
    }
    lasting = poles.real >= 0 if rom.dt is None else np.abs(poles) >= 1
    facts.update(_extreme(poles, rom.dt), E="identity", index=0, held_unknowns=0)
    facts.update(stable=rom.stable, unstable_states=int(lasting.sum()))
    if rom.dt is None:
        facts["dissipative"] = bool(np.linalg.eigvalsh(rom.A + rom.A.T).max() < 0)
    if rom.stable:
        facts["h2_norm"] = h2_norm(rom)
    return facts | {name: rom.info[name] for name in ORIGIN if name in rom.info}


def _sizes(model: Any, source: str, states: int, second_order: bool) -> dict[str, Any]:
    """The start of a description: the sizes, and None for each of the `FINDINGS`."""
    sizes = {"source": source, "states": states, "inputs": model.m, "outputs": model.p}
    return {**sizes, "second_order": second_order, "dt": model.dt, **dict.fromkeys(FINDINGS)}


def _structure(system: LQOSystem) -> dict[str, Any]:
    """Count the held unknowns, and find the kind of E and the index once they are removed."""
    facts: dict[str, Any] = {"E": "singular"}
    with system.team.public_call() as keep:
        whole = keep(Pencil(system))
        free = keep(without_held(system) or Restatement(system))
        facts["held_unknowns"] = (system.n - free.rest.n) // system.structure.degree
        pencil = keep(free.pencil(whole))
        with suppress(InputError, ComputationError), system.team.guard():
            facts["index"] = HIGH_INDEX
            if (space := finite_space(pencil)) is None:
                kind = "positive definite" if pencil.mass.definite else "regular"
                facts.update(E="identity" if system.E is None else kind, index=0)
            else:
                facts["index"] = space.index or "1 or 2"
    return facts


def _unstable_states(system: LQOSystem) -> int | None:
    """The number of states that `keep_unstable` keeps, or None if it keeps none or fails."""
    with suppress(InputError, ComputationError), system.team.public_call() as keep:
        return keep(restate(Pencil(system), Request(AllFrequencies(), True))).kept_states or None
    return None


def _matrices(pencil: Pencil) -> dict[str, dict[str, Any]]:
    def square(K: Operator) -> dict[str, Any]:
        assert K.mat is not None
        stored = K.mat.getInfo(PETSc.Mat.InfoType.GLOBAL_SUM)["nz_used"]
        return {"nonzeros": int(stored), "symmetric": K.symmetric}

    found = {"A": square(pencil.A)}
    if pencil.E.mat is not None:
        found["E"] = square(pencil.E)
    for name, block in (("B", pencil.B), ("C", pencil.Ct)):
        found[name] = {"nonzeros": int(pencil.team.sum(np.count_nonzero(block)))}
    for k, M in enumerate(pencil.M):
        if M is not None:
            found["M" if len(pencil.M) == 1 else f"M[{k}]"] = square(M)
    return found


def _eigenvalues(surrogate: Approximation) -> Any:
    """All eigenvalues of a small model. For a large one, those nearest 0, or 1 if sampled."""
    if isinstance(surrogate.engine, Dense):
        values = surrogate.team.on_root(lambda: np.linalg.eigvals(surrogate.model.A))
    else:
        values = slowest_eigenvalues(surrogate.pencil)
    return values if surrogate.system.dt is None else (1 + values) / (1 - values)


def _extreme(values: Any, dt: float | None) -> dict[str, list[float]]:
    """The eigenvalue that decides on stability."""
    if not len(values):
        return {}
    value = complex(max(values, key=np.real if dt is None else np.abs))
    return {f"{'right' if dt is None else 'outer'}most_eigenvalue": [value.real, abs(value.imag)]}
