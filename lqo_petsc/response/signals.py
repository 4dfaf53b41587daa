"""Inputs given as text: a named signal with parameters, or a CSV file of samples."""

from __future__ import annotations

import inspect
import math
import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..arrays import EPS, Array, real_array
from ..errors import InputError

# Each shape is a function of the time since its start. All take `amplitude` and `delay` as well.
SHAPES: dict[str, Any] = {
    "zero": lambda t: np.zeros_like(t),
    "step": lambda t: np.ones_like(t),
    "pulse": lambda t, width=1.0: 1.0 * (t < width),
    "ramp": lambda t, width=1.0: np.minimum(t / width, 1.0),
    "sin": lambda t, frequency=1.0, phase=0.0: np.sin(frequency * t + phase),
    "square": lambda t, frequency=1.0: np.where(frequency * t % (2 * np.pi) < np.pi, 1.0, -1.0),
    "chirp": lambda t, frequency=0.0, rate=1.0: np.sin((frequency + rate * t / 2) * t),
    "decay": lambda t, rate=1.0: np.exp(-rate * t),
    "damped-sin": lambda t, frequency=1.0, rate=1.0: np.exp(-rate * t) * np.sin(frequency * t),
    # The two inputs of Wang and Tian.
    "exp-sin": lambda t, frequency=2.0: np.exp(np.sin(frequency * t)),
    "paper-sin": lambda t: 100 * np.sin(2 * t),
}


@dataclass(frozen=True)
class Signal:
    """An input signal. `values` maps k times to a k × `count` array.

    `breaks` are the times at which the signal is known to jump or bend. `span` is the time interval
    that a file of samples covers.
    """

    values: Callable[[Array], Array]
    count: int
    breaks: Array = field(default_factory=lambda: np.zeros(0))
    span: tuple[float, float] | None = None


def as_signal(u: Any, m: int, dt: float | None = None) -> Signal:
    """Convert a function of time, a text, a path, or a list of texts and paths to m inputs.

    `dt` is the model's sampling step. A file may give sample numbers in place of times only if the
    model's time counts steps, that is, if `dt` is 1 or unknown.
    """
    if callable(u):
        return Signal(lambda times: _call(u, times, m), m)
    if isinstance(u, Signal):
        parts = [u]
    else:
        items = u if isinstance(u, (list, tuple)) else [u]
        if not items or not all(isinstance(item, (str, os.PathLike)) for item in items):
            raise InputError(
                "u must be a function of time, a named signal such as 'sin:frequency=2', or the "
                f"path of a CSV file, not {type(u).__name__}"
            )
        parts = [part for item in items for part in _parse(item, abs(dt or 0) == 1)]
    count = sum(part.count for part in parts)
    if count not in (1, m):
        raise InputError(
            f"there are {count} signals, but the model has {m} input{'s' * (m > 1)}: "
            "give one for each input, or one for all"
        )
    return _side_by_side(parts, m)


def _side_by_side(parts: Sequence[Signal], m: int) -> Signal:
    def values(times: Array) -> Array:
        return np.hstack([part.values(times) for part in parts]) * np.ones(m)

    spans = [part.span for part in parts if part.span]
    span = (min(s[0] for s in spans), max(s[1] for s in spans)) if spans else None
    return Signal(values, m, np.concatenate([part.breaks for part in parts]), span)


def _call(u: Callable[[float], Any], times: Array, m: int) -> Array:
    rows = []
    for t in times.tolist():
        value = u(t)
        try:
            row = np.array(value)  # a copy, since u may fill the same array each time
        except ValueError as error:
            raise InputError(f"u({t:g}) is not an array of numbers: {error}") from error
        if row.size != m or row.dtype.kind not in "biufc":
            needed = "one number" if m == 1 else f"{m} numbers, one for each input"
            raise InputError(f"u must return {needed}, but u({t:g}) is {value!r}")
        rows.append(row.ravel())
    table = np.array(rows).reshape(len(times), m)
    return real_array(table, "u") if np.iscomplexobj(table) else table.astype(float)


def _parse(item: str | os.PathLike[str], counted: bool) -> list[Signal]:
    if not isinstance(item, str):
        return [sampled(item, counted)]
    words = item.split(";")
    known = all(word.partition(":")[0].strip() in SHAPES for word in words)
    if not known and (os.path.exists(item) or item.lower().endswith((".csv", ".tsv", ".txt"))):
        return [sampled(item, counted)]
    return [named(word) for word in words]


def named(text: str) -> Signal:
    """The signal NAME[:KEY=VALUE,…], which is zero before its `delay`."""
    name, _, settings = (part.strip() for part in text.partition(":"))
    if name not in SHAPES:
        raise InputError(
            f"unknown signal {name!r}: give a CSV file, or choose from {', '.join(SHAPES)}, "
            "with parameters as in sin:amplitude=100,frequency=2"
        )
    keys = ["amplitude", "delay", *list(inspect.signature(SHAPES[name]).parameters)[1:]]
    given: dict[str, float] = {}
    for word in filter(str.strip, settings.split(",")):
        key, _, number = (part.strip() for part in word.partition("="))
        if key not in keys:
            raise InputError(f"{name} has no parameter {key!r}: it takes {', '.join(keys)}")
        if key in given:
            raise InputError(f"the {key} of {name} is given twice")
        try:
            given[key] = float(number)
        except ValueError:
            given[key] = math.nan
        if not math.isfinite(given[key]) or (key == "width" and given[key] <= 0):
            kind = "a positive number" if key == "width" else "a number"
            raise InputError(f"the {key} of {name} must be {kind}, not {number!r}")
    amplitude, delay = given.pop("amplitude", 1.0), given.pop("delay", 0.0)
    width = given.get("width", 1.0)

    def values(times: Array) -> Array:
        with np.errstate(over="ignore", invalid="ignore"):
            # Rounding must not keep a pulse on at its end.
            since = np.where(times == delay + width, width, np.maximum(times - delay, 0.0))
            shape = amplitude * SHAPES[name](since, **given)
        return np.where(times >= delay, shape, 0.0)[:, None]

    breaks = [delay, delay + width] if "width" in keys else [delay]
    return Signal(values, 1, np.array(breaks))


def sampled(path: str | os.PathLike[str], counted: bool = False) -> Signal:
    """The samples of a CSV file, joined by straight lines, and zero outside their times."""
    from ..formats.samples import read_samples

    knots, table = read_samples(path, counted)
    slack = 2 * EPS * np.abs(knots).max()

    def values(times: Array) -> Array:
        inside = (times >= knots[0] - slack) & (times <= knots[-1] + slack)
        return np.column_stack([inside * np.interp(times, knots, column) for column in table.T])

    return Signal(values, table.shape[1], knots, (float(knots[0]), float(knots[-1])))
