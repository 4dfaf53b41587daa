"""Read a model's matrices on one rank, and check their sizes before they are distributed."""

from __future__ import annotations

import math
import os
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from ..arrays import real_array
from ..atomic import PathLike
from ..errors import InputError
from ..formats.limits import check_memory, dimensions
from ..formats.numbering import KEY
from ..formats.petsc_binary import Stored
from ..formats.variables import Variable, listing
from .doubts import doubts
from .roles import FORMS, SQUARE, Choice, Names, choose, forms_among, suggested, usual_variables
from .sampling import is_saved_reduced, refuse_input_terms, step_of, step_variable, unused_step
from .sources import model_variables, variables_at


@dataclass
class ModelFile:
    """The contents of a model file, by role.

    A matrix is an array, a sparse matrix, or a `Stored` matrix that is still on disk.
    """

    description: str
    matrices: dict[str, Any] = field(default_factory=dict)
    forms: dict[str, list[Any]] = field(default_factory=dict)
    """M and Mv, with one matrix or None for each output."""
    constants: dict[str, Any] = field(default_factory=dict)
    """D and the offset as dense arrays, unless they are zero."""
    dt: float | None = None
    warnings: list[str] = field(default_factory=list)
    numbering: Variable | None = None
    is_ours: bool = False
    """Whether this library wrote the file."""


class Supplied(NamedTuple):
    """The roles that the caller supplies in place of the file's, and the files they come from."""

    roles: Sequence[str] = ()
    files: Sequence[PathLike] = ()


def read_model(
    path: Path, names: Names, ranks: int = 1, supplied: Supplied | None = None
) -> ModelFile:
    """Read the model in a file, a folder or the files of a stem."""
    supplied = supplied or Supplied()
    timed = "Ts" in supplied.roles
    variables = model_variables(path)
    if len(variables) == 1 and variables[0].name == path.name and not any(names.values()):
        variables[0].check()
        size = dimensions(_matrix(variables[0]).shape)
        raise InputError(
            f"{path} holds one matrix, {size}, and a model needs A, B, and C or M: give a folder "
            "or the common stem of files such as A.mtx and B.mtx, or name.A and name.B"
        )
    dropped: Names = {role: [] for role in supplied.roles if role != "Ts"}
    choice = choose(str(path), variables, names | dropped, "B" in dropped)
    refuse_input_terms(str(path), variables)
    anchor = next(iter(choice.values()))[0]
    step = None if timed else step_variable(str(path), variables, anchor.scope)
    contents = ModelFile(_description(path, variables, choice | ({"Ts": [step]} if step else {})))
    if step:
        contents.dt = step_of(step)
    elif not timed and "A" in choice:
        contents.warnings += unused_step(str(path), variables, anchor.scope)
    shape = _square(_matrix(anchor)).shape
    if len(shape) != 2 or shape[0] != shape[1] or 0 in shape:
        raise InputError(f"{anchor.label} must be a square matrix, but is {dimensions(shape)}")
    n = shape[0]
    for role, chosen in choice.items():
        if role in FORMS:
            if forms := _forms(role, chosen, n):
                contents.forms[role] = forms
        elif role in ("D", "offset"):
            if (constant := _constant(chosen[0])) is not None:
                contents.constants[role] = constant
        elif not _is_placeholder(role, chosen[0], n):
            contents.matrices[role] = _fitted(role, chosen[0], n, ranks)
    contents.numbering = next((each for each in variables if each.key == KEY), None)
    contents.is_ours = anchor.is_ours or is_saved_reduced(variables)
    if not contents.is_ours:
        kept = {role: choice[role] for role in choice if role != "E" or role in contents.matrices}
        skip = _set_aside(variables, names, supplied)
        contents.warnings += doubts(str(path), variables, kept, names, n, skip)
    return contents


def _set_aside(variables: list[Variable], names: Names, supplied: Supplied) -> list[Variable]:
    """Return the variables that the user knows to be unused, and that need no warning.

    A variable named M that --M replaces is not among them, since it may be a mass matrix.
    """
    roles = [role for role in (*names, *supplied.roles) if role in names or role != "M"]
    files = {os.path.realpath(os.path.expanduser(file)) for file in supplied.files}
    return [
        *(each for role in roles for each in usual_variables(variables, role)),
        *(each for each in usual_variables(variables, "M") if each.key.lower() != "m"),
        *(each for each in variables if os.path.realpath(each.path) in files),
    ]


def read_side(path: Path, role: str, n: int, ranks: int = 1) -> Any:
    """B or C, from a file that has only one matrix or has it by name."""
    variables = variables_at(path)
    chosen = variables if len(variables) == 1 else usual_variables(variables, role)
    if len(chosen) != 1:
        raise InputError(f"{path} should hold one {role}, but holds {listing(variables)}")
    return _fitted(role, chosen[0], n, ranks)


def read_forms(path: Path, n: int) -> list[Any]:
    """The M of each output, from a file that has only one matrix or has them by name."""
    variables = variables_at(path)
    if len(variables) > 1:
        chosen = forms_among(str(path), "M", suggested(variables, "M", ("m", "mquad")))
    else:
        chosen = variables
    if not (forms := _forms("M", chosen, n)):
        raise InputError(f"{path} has no M: it holds {listing(variables)}")
    return forms


def _description(path: Path, variables: list[Variable], choice: Choice) -> str:
    taken = {role: " ".join(each.name for each in chosen) for role, chosen in choice.items()}
    words = ", ".join(role if role == name else f"{role} = {name}" for role, name in taken.items())
    matrices = [each for each in variables if each.key != KEY]
    rest = [each.name for each in matrices if not any(each in c for c in choice.values())]
    unused = f" (not used: {', '.join(rest[:12])}{', ...' * (len(rest) > 12)})" if rest else ""
    return f"{path}: {words}{unused}"


def _matrix(variable: Variable) -> Any:
    variable.check()
    value = variable.value
    while isinstance(value, list):
        if len(value) > 1:
            raise InputError(f"{variable.label} has {len(value)} cells, and one matrix is needed")
        value = value[0] if value else np.zeros((0, 0))
    return value


def _square(value: Any) -> Any:
    """Reshape a bare number to 1 × 1, for a model with one state."""
    return value.reshape(1, 1) if isinstance(value, np.ndarray) and value.size == 1 else value


def _is_placeholder(role: str, variable: Variable, n: int) -> bool:
    """Whether a variable stands for an absent matrix: MATLAB's [], E = 0 or 1, or C = 0."""
    size = math.prod(_matrix(variable).shape)
    if role not in ("E", "C", "Cv") or size > 1:
        return False
    if size == 0:
        return True
    value = _constant(variable)
    return n > 1 and (value is None or (role == "E" and value.item() == 1))


def _constant(variable: Variable) -> Any:
    value = _matrix(variable)
    value = value.read() if isinstance(value, Stored) else value
    if not np.any(value.data if sp.issparse(value) else value):
        return None
    check_memory(f"{variable.label} is {dimensions(value.shape)}", 16 * math.prod(value.shape))
    return real_array(value, variable.label)


def _fitted(role: str, variable: Variable, n: int, ranks: int) -> Any:
    value = _square(_matrix(variable))
    shape = tuple(value.shape)
    if role in SQUARE:
        fits, needed = shape == (n, n), f"{n} x {n}"
    elif role == "B":
        fits, needed = shape[0] == n or shape == (1, n), f"{n} x m"
    else:
        fits, needed = n in shape, f"p x {n}"
    claim = f"{variable.label} is {dimensions(shape)}"
    if not fits or len(shape) > 2 or 0 in shape:
        raise InputError(f"{claim}, but with {n} states {role} must be {needed}")
    if role not in SQUARE:  # a system holds these densely
        check_memory(claim, 24 * math.prod(shape), ranks)
    return value


def _forms(role: str, chosen: list[Variable], n: int) -> list[Any]:
    forms = []
    for variable in chosen:
        variable.check()
        forms += _slices(role, variable.label, variable.value, n)
    return [] if all(form is None for form in forms) else forms


def _slices(role: str, label: str, value: Any, n: int) -> list[Any]:
    if isinstance(value, list):
        return [form for cell in value for form in _slices(role, f"a cell of {label}", cell, n)]
    value = _square(value)
    shape = tuple(value.shape)
    if 0 in shape:
        return [None]
    if shape == (n, n):
        return [None if isinstance(value, Stored) and not value.entries else value]
    if shape[1:] == (n, n):
        return list(value)
    if shape[:-1] == (n, n):
        return list(np.moveaxis(value, 2, 0))
    if n == 1 and isinstance(value, np.ndarray) and value.size == shape[0]:
        return list(value.reshape(-1, 1, 1))  # MATLAB drops the last axis of p x 1 x 1
    raise InputError(
        f"{label} is {dimensions(shape)}, but with {n} states {role} must be {n} x {n}, "
        f"or p x {n} x {n} for p outputs"
    )
