"""A model between reading and assembly, while its inputs and outputs can still be changed."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..arrays import Array, shaped, whole_number
from ..errors import InputError
from ..formats.limits import dimensions
from ..formats.variables import Variable
from ..parallel.petsc import PETSc
from ..parallel.tall import to_bv
from ..parallel.team import Team
from ..systems.full import LQOSystem
from ..systems.second_order import second_order
from .distribute import Keep

QuadraticOutput = tuple[Any, Any]
"""M and Mv of one output. Either may be None. In a first-order model Mv is always None."""


@dataclass
class Assembly:
    """Distributed matrices by role. The methods are collective."""

    team: Team
    bounds: Array
    description: str
    square: dict[str, PETSc.Mat]
    tall: dict[str, Array]
    """This rank's rows of B, Cᵀ and Cvᵀ."""
    forms: list[QuadraticOutput]
    constants: dict[str, Any] = field(default_factory=dict)
    damping: dict[str, Any] = field(default_factory=dict)
    """The keywords of `second_order` that state a damping without a matrix."""
    dt: float | None = None
    numbering: Variable | None = None
    """The nodes and directions of an export, on rank 0."""

    @property
    def n(self) -> int:
        return int(self.bounds[-1])

    @property
    def is_second_order(self) -> bool:
        return "mass" in self.square

    def select(self, inputs: Any, outputs: Any) -> None:
        """Keep the given inputs and outputs, or all of them for None."""
        sensors = {role: block for role, block in self.tall.items() if role != "B"}
        if "B" not in self.tall:
            raise InputError("the model has no B: give it with --B FILE (in Python, B=)")
        if not sensors and not self.forms:
            words = "identity, mean-square, mass"
            if self.is_second_order:
                words = "energy, displacement, velocity"
            raise InputError(
                "the model has neither C nor M, so it has no output: supply one with "
                f"--M {words} or a file, or with --C FILE or --sensor NODE.DOF "
                "(in Python, M=, C= or sensor=)"
            )
        m, p = self.tall["B"].shape[1], self._output_count(sensors)
        columns, rows = _indices(inputs, "input", m), _indices(outputs, "output", p)
        if len(self.forms) == p:
            self.forms = [self.forms[k] for k in rows]
        elif self.forms and len(self.forms) != len(rows):
            raise InputError(self._mismatch(p, len(rows), bool(sensors)))
        self.tall = {"B": self.tall["B"][:, columns]}
        self.tall.update({role: block[:, rows] for role, block in sensors.items()})
        for role, shape, index in (("D", (p, m), np.ix_(rows, columns)), ("offset", (p,), rows)):
            if role in self.constants:
                self.constants[role] = self._constant(role, shape)[index]
        for word, given, kept in (("inputs", inputs, columns), ("outputs", outputs, rows)):
            if given is not None:
                self.description += f"; {word} {', '.join(map(str, kept))}"

    def _output_count(self, sensors: dict[str, Array]) -> int:
        counts = [block.shape[1] for block in sensors.values()]
        if len(set(counts)) > 1:
            raise InputError(f"C has {counts[0]} rows, but Cv has {counts[1]}")
        return counts[0] if counts else len(self.forms)

    def _mismatch(self, p: int, picked: int, has_C: bool) -> str:
        have = "there is one M" if len(self.forms) == 1 else f"there are {len(self.forms)} M"
        count = f"C has {p} row{'s' * (p > 1)}" if has_C else f"the model has {p} outputs"
        if picked != p:
            count += f", of which {picked} are picked"
        return (
            f"{count}, but {have}: pick one output with --outputs 0 (in Python, outputs=0), drop C "
            "with --names C=none (names={'C': None}), or give an M for each output"
        )

    def _constant(self, role: str, shape: tuple[int, ...]) -> Array:
        try:
            return shaped(self.constants[role], role, shape)
        except InputError:
            raise InputError(
                f"{role} is {dimensions(self.constants[role].shape)}, but the inputs and outputs "
                f"make it {dimensions(shape)}: drop it with --names {role}=none "
                f"(in Python, names={{{role!r}: None}})"
            ) from None

    def assemble(self, keep: Keep) -> LQOSystem:
        """The system, which has its own copies of the matrices."""
        tall = {role: keep(to_bv(self.team, block)) for role, block in self.tall.items()}
        M, Mv = ([form[i] for form in self.forms] or None for i in range(2))
        self.team.check()
        if self.is_second_order and self.dt is not None:
            raise InputError(
                f"a second-order model is in continuous time, but this one has the step "
                f"{self.dt:g}. To set a file's Ts aside, give --dt 0 (in Python, dt=0)"
            )
        if self.is_second_order:
            system = second_order(
                **{"damping": None, **self.square}, **tall, M=M, Mv=Mv, **self.damping
            )
            system.D = self.constants.get("D", system.D)
            system.offset = self.constants.get("offset", system.offset)
        elif self.damping:
            raise InputError(
                "Rayleigh damping, a loss factor and a damping ratio need a second-order model, "
                "with a mass and a stiffness, but this one has an A"
            )
        else:
            system = LQOSystem(**self.square, **tall, M=M, **self.constants, dt=self.dt)
        system.source = self.description
        return system


def _indices(given: Any, word: str, count: int) -> list[int]:
    if given is None:
        return list(range(count))
    if isinstance(given, slice):
        given = range(count)[given]
    elif isinstance(given, np.ndarray):
        given = given.tolist()
    chosen = given if isinstance(given, list | tuple | range) else [given]
    if not chosen:
        raise InputError(f"no {word} is picked: choose from 0 to {count - 1}")
    indices = [whole_number(k, f"an {word} index", 0, count - 1) for k in chosen]
    if len(set(indices)) < len(indices):
        raise InputError(f"an {word} is picked twice in {indices}")
    return indices
