"""The picture of outputs over time."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from ..arrays import Array, real_array
from ..atomic import PathLike
from ..drawing import (
    MAX_PANELS,
    finish,
    logarithmic,
    new_panels,
    positive,
    styles,
)
from ..errors import InputError

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def time_response(
    times: Any,
    full_y: Any,
    reduced: Mapping[Any, Any] | None = None,
    bounds: Mapping[Any, Any] | None = None,
    path: PathLike | None = None,
    *,
    label: str = "full model",
) -> Figure:
    """Draw outputs over time, and below them each error over the peak output. Not collective.

    Of more than four outputs, the four with the largest errors are shown.

    Args:
        times: The sample times.
        full_y: The reference, as `simulate` returns it.
        reduced: The outputs of each reduced model, under its label.
        bounds: Results of `output_bound`, under labels of `reduced`.
        path: A file to write, such as a .png or .pdf.
        label: The name of `full_y` in the legend.

    Returns:
        The matplotlib Figure.

    Raises:
        InputError: The shapes differ, the path cannot be written, or matplotlib is missing.

    Example:
        >>> times = np.linspace(0, 5, 51)
        >>> y = lqo.simulate(lqo.ReducedModel(-1, B=1, M=1), "step", times)
        >>> figure = lqo.plots.time_response(times, y, {"1% high": 1.01 * y})
    """
    times, reduced, bounds = real_array(times, "times").ravel(), reduced or {}, bounds or {}
    y = _columns(full_y, "full_y", len(times))
    others = [_columns(z, f"the response of {k}", *y.shape) for k, z in reduced.items()]
    if unknown := [key for key in bounds if key not in reduced]:
        raise InputError(f"there is a bound for {unknown[0]!r}, but no reduced response")
    limits = {k: _columns(z, f"the bound of {k}", len(times), 1) for k, z in bounds.items()}
    peaks = np.abs(y).max(axis=0)
    peaks[peaks == 0] = 1.0
    errors = [np.abs(z - y) / peaks for z in others]
    worst = np.nan_to_num([0 * y, *errors]).max(axis=(0, 1))
    shown = np.sort(np.argsort(-worst, kind="stable")[:MAX_PANELS])
    figure, axes = new_panels(2 if reduced else 1, len(shown))
    for column, k in zip(axes.T, shown, strict=True):
        lines, labels = (
            column[0].plot(times, y[:, k], color="black", linewidth=2),
            [label, *reduced],
        )
        bound_lines = []
        for key, z, error, style in zip(reduced, others, errors, styles(), strict=False):
            lines += column[0].plot(times, z[:, k], **style)
            column[1].plot(times, positive(error[:, k]), **style)
            if key in limits and np.isfinite(limits[key]).any():
                faint = {"color": style["color"], "linewidth": 3, "alpha": 0.35}
                bound_lines += column[1].plot(times, positive(limits[key] / peaks[k]), **faint)
                labels.append(f"bound for {key}")
        low, high = y[:, k].min(), y[:, k].max()
        if any(np.nanmax(error[:, k], initial=0.0) > 3 for error in errors):
            # An unstable model would flatten everything else.
            column[0].set_ylim(low - peaks[k] / 2, high + peaks[k] / 2)
        column[0].set_ylabel("output" if y.shape[1] == 1 else f"output {k + 1} of {y.shape[1]}")
        column[-1].set_xlabel("time")
        if reduced:
            column[1].set_ylabel("|error| / peak output")
            logarithmic(column[1])
    return finish(figure, lines + bound_lines, labels, path)


def _columns(values: Any, name: str, rows: int, columns: int | None = None) -> Array:
    """Return an array with a row for each sample. An unstable model's values may be infinite."""
    try:
        array = np.asarray(values, dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} is not an array of numbers: {error}") from error
    array = array[:, None] if array.ndim == 1 else array
    if array.ndim != 2 or not array.size or array.shape != (rows, columns or array.shape[1]):
        raise InputError(
            f"{name} has shape {array.shape}, but ({rows}, {columns or 'p'}) is needed"
        )
    return array
