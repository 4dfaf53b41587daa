"""The sampling step of a model file, and the terms of a saved model that a full one lacks."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from ..arrays import sampling_step
from ..errors import InputError
from ..formats.petsc_binary import Stored
from ..formats.variables import Variable


def _number(variable: Variable) -> Any:
    """The value if it is a single number, and else None."""
    value: Any = variable.value if variable.numeric else None
    if not hasattr(value, "shape") or math.prod(value.shape) != 1:
        return None
    return value.read() if isinstance(value, Stored) else value


def is_saved_reduced(variables: list[Variable]) -> bool:
    """Whether the variables come from a file that `ReducedModel.save` wrote."""
    return {"format_version", "library_version"} <= {each.name for each in variables}


def refuse_input_terms(source: str, variables: list[Variable]) -> None:
    """Refuse a saved reduced model with a nonzero N or R, which a full model cannot hold."""
    for each in variables if is_saved_reduced(variables) else ():
        if each.name in ("N", "R") and np.any(each.value):
            raise InputError(
                f"{source} is a reduced model whose output has a term {each.name} in the input, "
                "which a full model cannot hold: use it as a reduced model (in Python, "
                "ReducedModel.load), or reduce the original again"
            )


def step_variable(source: str, variables: list[Variable], scope: str) -> Variable | None:
    """MATLAB's Ts beside the matrices of `scope`, or the dt of a saved reduced model."""
    key = "dt" if is_saved_reduced(variables) else "ts"
    found = _numbers(variables, key, scope) or _numbers(variables, key, "")
    if len(found) > 1:
        raise InputError(
            f"{source} has {found[0].name} and {found[1].name}: give the step with --dt STEP "
            "(in Python, dt=), where 0 is continuous time"
        )
    return found[0] if found else None


def _numbers(variables: list[Variable], key: str, scope: str) -> list[Variable]:
    named = [each for each in variables if each.key.lower() == key and each.scope == scope]
    return [each for each in named if _number(each) is not None]


def step_of(variable: Variable) -> float | None:
    """The step that a variable states, or None for continuous time."""
    try:
        return sampling_step(_number(variable))
    except InputError as error:
        raise InputError(f"{variable.label} is no sampling step: {error}") from None


def unused_step(source: str, variables: list[Variable], scope: str) -> list[str]:
    """A warning if there is a dt, which may be the model's step or just a simulation's."""
    return [
        f"{source} has a variable {each.name}, which is not used: the model is read in continuous "
        "time. If it is a model in discrete time, give --dt STEP (in Python, dt=)"
        for each in (_numbers(variables, "dt", scope) or _numbers(variables, "dt", ""))[:1]
        if _number(each).sum() != 0
    ]
