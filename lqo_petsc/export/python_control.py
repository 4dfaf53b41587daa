"""A reduced model as an object of SciPy or python-control."""

from __future__ import annotations

import warnings
from typing import Any

import numpy as np

from ..arrays import UNKNOWN_STEP
from ..errors import InputError


def scipy_system(rom: Any) -> Any:
    from scipy.signal import StateSpace

    return StateSpace(*_linear_part(rom, "to_scipy"), **_time_base(rom))


def linear_system(rom: Any) -> Any:
    return _control("to_control").ss(*_linear_part(rom, "to_control"), **_time_base(rom))


def nonlinear_system(rom: Any) -> Any:
    def update(_time: float, x: Any, u: Any, _parameters: Any) -> Any:
        return rom.A @ np.ravel(x) + rom.B @ np.ravel(u)

    def output(_time: float, x: Any, u: Any, _parameters: Any) -> Any:
        return rom.output(np.ravel(x), np.ravel(u))

    sizes = {"inputs": rom.m, "outputs": rom.p, "states": rom.order}
    return _control("to_nlsys").NonlinearIOSystem(update, output, **sizes, **_time_base(rom))


def _control(method: str) -> Any:
    try:
        import control
    except ImportError as error:
        raise InputError(f"{method} needs python-control: pip install control") from error
    return control


def _time_base(rom: Any) -> dict[str, Any]:
    """Return the `dt` keyword for SciPy and python-control, where True is an unknown step."""
    return {} if rom.dt is None else {"dt": True if rom.dt == UNKNOWN_STEP else rom.dt}


def _linear_part(rom: Any, method: str) -> tuple[Any, ...]:
    parts = {"quadratic output": (rom.M, rom.N, rom.R), "offset": (rom.offset,)}
    if lost := [name for name, arrays in parts.items() if any(map(np.any, arrays))]:
        warnings.warn(
            f"{method}() drops this model's {' and '.join(lost)}. "
            "to_nlsys() and export() keep every term",
            stacklevel=4,
        )
    return rom.A, rom.B, rom.C, rom.D
