"""Checks that turn what a user passes into float64 arrays and plain numbers."""

from __future__ import annotations

import numbers
from collections.abc import Collection
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from .errors import InputError

Array = NDArray[Any]
EPS = float(np.finfo(float).eps)
# Beyond the ratio of any two physical quantities, and still safe to square.
HUGE = 1e100
# Near underflow, where a number starts to lose digits.
TINY = 1e-290
# The `dt` of a discrete-time model whose sampling step is not known.
UNKNOWN_STEP = -1.0


def real_matrix(value: Any, name: str) -> Any:
    """A float64 array, or a CSR copy without repeated entries. `value` is left as it is."""
    given = type(value).__name__
    if np.ma.is_masked(value):
        raise InputError(f"{name} has masked entries: fill them first")
    if not sp.issparse(value):
        try:
            value = np.asarray(value)
        except (TypeError, ValueError) as error:
            raise InputError(f"{name} is not a numeric matrix: {error}") from error
    if value.dtype == object and value.ndim == 0:
        raise InputError(f"{name} must be a numeric matrix, not {given}")
    if value.dtype.kind not in "biufc":
        raise InputError(f"{name} is not a numeric matrix: its entries have type {value.dtype}")
    sparse = sp.issparse(value)
    if sparse:
        if len(value.shape) != 2:
            return real_matrix(value.toarray(), name)
        if value.format != "csr":
            value = value.tocoo()
        # Repeated entries are summed after the conversion: a small integer type would wrap.
        value = value.copy()
        value.data = _real_entries(value.data, name)
        value = sp.csr_matrix(value)
        value.sum_duplicates()
        return value
    return _real_entries(value, name)


def _real_entries(entries: Array, name: str) -> Array:
    if entries.dtype.kind == "c":
        if np.any(entries.imag != 0):
            raise InputError(f"{name} is complex: only real models are supported")
        entries = entries.real
    entries = np.asarray(entries, dtype=np.float64)
    if not np.isfinite(entries).all():
        raise InputError(f"{name} contains NaN or infinity")
    return entries


def real_array(value: Any, name: str) -> Array:
    """A dense float64 copy of a small matrix."""
    matrix = real_matrix(value, name)
    return np.array(matrix.toarray() if sp.issparse(matrix) else matrix)


def shaped(value: Any, name: str, shape: tuple[int, ...]) -> Array:
    """A small dense array of the given shape, up to axes of length one. None gives zeros."""
    if value is None:
        return np.zeros(shape)
    array = real_array(value, name)
    if array.squeeze().shape != np.empty(shape).squeeze().shape:
        raise InputError(f"{name} has shape {array.shape}, but {shape} is needed")
    return array.reshape(shape)


def whole_number(value: Any, name: str, low: int, high: int | None = None) -> int:
    """`value` as an int, if it is one within the limits."""
    is_integer = isinstance(value, numbers.Integral) and not isinstance(value, bool)
    if not is_integer or value < low or (high is not None and value > high):
        limits = f"of at least {low}" if high is None else f"from {low} to {high}"
        raise InputError(f"{name} must be a whole number {limits}, not {value!r}")
    return int(value)


def positive_number(value: Any, name: str, below: float = np.inf) -> float:
    """`value` as a float, if it lies strictly between 0 and `below`."""
    if not isinstance(value, numbers.Real) or value is True or not 0 < float(value) < below:
        limits = "positive and finite" if below == np.inf else f"between 0 and {below:g}"
        raise InputError(f"{name} must be {limits}, not {value!r}")
    return float(value)


def sampling_step(dt: Any) -> float | None:
    """Normalize `dt`: None for continuous time (0 in MATLAB), −1 for unknown (−1 or True)."""
    if dt is None or isinstance(dt, bool | np.bool_):
        return UNKNOWN_STEP if dt else None
    step = float(shaped(dt, "dt", ()))
    if step < 0 and step != UNKNOWN_STEP:
        raise InputError(f"dt must be a positive step, or −1 for an unknown one, not {step:g}")
    return step or None


def one_of(value: Any, name: str, choices: Collection[str]) -> str:
    """`value`, if it is among the choices."""
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"unknown {name} {value!r}: choose from {', '.join(choices)}")
    return value
