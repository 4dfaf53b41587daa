"""H2-optimal reduction of large linear systems with quadratic outputs.

Names are imported when first used, so that a ReducedModel works on a machine without PETSc.
"""

from __future__ import annotations

from importlib import import_module
from typing import TYPE_CHECKING, Any

from .errors import ComputationError, InputError, LQOError, UnstableError

__version__ = "0.1.0"

if TYPE_CHECKING:
    from .h2.measures import h2_error, h2_norm
    from .h2.sylvester import solve_sylvester
    from .io.convert import save_petsc
    from .io.load import load
    from .laguerre.factors import LaguerreFactors
    from .laguerre.surrogate import Surrogate
    from .methods.reduction import reduce
    from .methods.result import Result
    from .response.bound import output_bound
    from .response.simulation import simulate
    from .response.transfer import transfer_function
    from .systems.full import LQOSystem
    from .systems.outputs import distance_to, sensor_mean_square, variance
    from .systems.reduced import ReducedModel
    from .systems.second_order import second_order

__all__ = [
    "ComputationError",
    "InputError",
    "LQOError",
    "LQOSystem",
    "LaguerreFactors",
    "ReducedModel",
    "Result",
    "Surrogate",
    "UnstableError",
    "distance_to",
    "h2_error",
    "h2_norm",
    "load",
    "output_bound",
    "reduce",
    "save_petsc",
    "second_order",
    "sensor_mean_square",
    "simulate",
    "solve_sylvester",
    "transfer_function",
    "variance",
]

_HOMES = {
    "LQOSystem": "systems.full",
    "LaguerreFactors": "laguerre.factors",
    "ReducedModel": "systems.reduced",
    "Result": "methods.result",
    "Surrogate": "laguerre.surrogate",
    "distance_to": "systems.outputs",
    "h2_error": "h2.measures",
    "h2_norm": "h2.measures",
    "load": "io.load",
    "output_bound": "response.bound",
    "reduce": "methods.reduction",
    "save_petsc": "io.convert",
    "second_order": "systems.second_order",
    "sensor_mean_square": "systems.outputs",
    "simulate": "response.simulation",
    "solve_sylvester": "h2.sylvester",
    "transfer_function": "response.transfer",
    "variance": "systems.outputs",
}


def __getattr__(name: str) -> Any:
    if name == "plots":
        return import_module(".plots", __name__)
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f".{_HOMES[name]}", __name__), name)


def __dir__() -> list[str]:
    return [*__all__, "plots"]
