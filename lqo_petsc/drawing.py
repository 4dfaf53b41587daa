"""What all pictures share: panels, styles, the legend and the file."""

from __future__ import annotations

from collections.abc import Mapping
from itertools import cycle
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from .arrays import Array
from .atomic import PathLike, check_writable, replacing
from .errors import InputError

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FORMATS = (".png", ".pdf", ".svg", ".eps", ".jpg", ".jpeg")
# Okabe and Ito's colours, which colour-blind readers can tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#666666")
# Line styles, which tell curves apart in print.
DASHES = ("--", "-.", ":", (0, (6, 1.5, 1, 1.5, 1, 1.5)))
MARKERS = "osD^vP"
# The largest number of panels side by side.
MAX_PANELS = 4


def check_plot_path(path: PathLike) -> None:
    """Refuse now, before a long computation, a picture that could not be written later.

    Not collective.

    Args:
        path: The file: .png, .pdf, .svg, .eps, .jpg or .jpeg.

    Raises:
        InputError: The path has another suffix or cannot be written, or matplotlib is missing.

    Example:
        >>> lqo.plots.check_plot_path("response.png")
    """
    figure_class()
    if Path(path).suffix.lower() not in FORMATS:
        raise InputError(f"cannot write {path}: a plot is saved as {', '.join(FORMATS)}")
    check_writable(path)


def check_some(items: Any, name: str) -> None:
    if not isinstance(items, Mapping) or not items:
        raise InputError(f"{name} must be a dict from labels to what is drawn, and not empty")


def figure_class() -> Any:
    try:
        from matplotlib.figure import Figure
    except ImportError as error:
        raise InputError(f"plots need matplotlib ({error}): pip install matplotlib") from error
    return Figure


def new_panels(rows: int, columns: int) -> tuple[Figure, Array]:
    size = (max(7.0, 4.2 * columns), 1.9 + 2.4 * rows)
    figure = figure_class()(figsize=size, dpi=130)
    axes = figure.subplots(rows, columns, squeeze=False, sharex="col")
    for panel in axes.flat:
        panel.grid(alpha=0.3)
    return figure, axes


def styles() -> Any:
    return ({"color": c, "linestyle": d} for c, d in zip(cycle(COLOURS), cycle(DASHES)))


def positive(values: Array) -> Array:
    """Replace values that a logarithmic axis cannot show by NaN, which is drawn as a gap."""
    return np.where((values > 0) & (values < 1e200), values, np.nan)


def logarithmic(panel: Any) -> None:
    if any(np.isfinite(line.get_ydata()).any() for line in panel.lines if line.get_clip_on()):
        panel.set_yscale("log")
    else:
        panel.set_yticks([])
        panel.text(0.5, 0.5, "no positive values", ha="center", transform=panel.transAxes)


def finish(figure: Figure, lines: list[Any], labels: list[Any], path: PathLike | None) -> Figure:
    """Add the legend below the panels. Labels are set afterwards, so that none is interpreted."""
    texts = [str(label).encode(errors="replace").decode() for label in labels]
    width = figure.get_figwidth()
    columns = int(np.clip(width * 11 // (max(map(len, texts)) + 7), 1, len(texts)))
    legend = figure.legend(lines, ["-"] * len(lines), loc="lower center", ncol=columns)
    legend.set_frame_on(False)
    strip = (0.15 + 0.22 * -(-len(texts) // columns)) / figure.get_figheight()
    figure.tight_layout(rect=(0, min(strip, 0.5), 1, 1))
    for entry, text in zip(legend.get_texts(), texts, strict=True):
        entry.set(text=text.replace("$", r"\$"), usetex=False)
    write(figure, path)
    return figure


def write(figure: Figure, path: PathLike | None) -> None:
    if path is not None:
        check_plot_path(path)
        with replacing(path) as temporary:
            figure.savefig(temporary, format=Path(path).suffix[1:].lower())
