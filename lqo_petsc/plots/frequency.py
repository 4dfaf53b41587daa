"""Pictures of a response over frequency."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from ..arrays import UNKNOWN_STEP, Array, real_array
from ..atomic import PathLike
from ..drawing import (
    MAX_PANELS,
    check_plot_path,
    check_some,
    figure_class,
    finish,
    logarithmic,
    new_panels,
    positive,
    styles,
    write,
)
from ..errors import InputError
from ..host.interrupts import shared_interrupts
from ..response.agreement import full_system
from ..response.frequency import both_on_diagonal
from ..response.sweep import WIDE, Sweep, sweeps_of
from ..systems.reduced import ReducedModel

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# The number of points in the default logarithmic grid. A sweep over a band has three times as many.
FREQUENCIES = 120
# Rounding may put the end of a grid above the Nyquist frequency by this fraction.
NYQUIST_SLACK = 1e-9
# A pole below this fraction of the fastest (of 1/dt in discrete time) may be a pole at zero that
# rounding has moved.
ZERO_RATE = 1e-7


@shared_interrupts()
def frequency_response(
    models: Mapping[Any, Any],
    frequencies: Any = None,
    path: PathLike | None = None,
    *,
    band: Any = None,
    spectrum: Any = None,
) -> Figure:
    """Draw ‖H1(iω)‖ and ‖H2(iω, iω)‖ of each model, and its distance from the first model.

    A model in discrete time is evaluated at z = exp(iω·dt), up to the Nyquist frequency π/dt.
    Collective if there is a full model, and then one rank writes the file.

    Args:
        models: Each LQOSystem or ReducedModel, under its label.
        frequencies: In rad/s. By default they cover the poles of the reduced models. A full model
            takes a factorization for each.
        path: A file to write, such as a .png or .pdf.
        band: In place of `frequencies`, draw the sweep of `lqo-petsc response` over this band. A
            full model then takes few factorizations, and may have any kind of damping.
        spectrum: Like `band`, for the response to this power spectral density.

    Returns:
        The matplotlib Figure.

    Raises:
        InputError: The models differ in their inputs or outputs, a frequency is not valid, the
            path cannot be written, or matplotlib is missing.

    Example:
        >>> rom = lqo.ReducedModel([[0, 1], [-4, -0.2]], B=[0, 1], C=[1, 0])
        >>> figure = lqo.plots.frequency_response({"oscillator": rom})
    """
    check_some(models, "models")
    teams = [full_system(m).team for m in models.values() if not isinstance(m, ReducedModel)]

    def once(task: Any) -> Any:
        return teams[0].on_root(task) if teams else task()

    once(lambda: bool(figure_class()) if path is None else check_plot_path(path))
    if teams:
        from ..systems.agreement import check_same_model

        for model in models.values():
            check_same_model(teams[0], model)
    steps = _steps(list(models.values()))
    if band is not None or spectrum is not None:
        if any(steps):
            raise InputError("a model in discrete time is drawn at `frequencies`, not in a band")
        if frequencies is not None:
            raise InputError("give either frequencies, or a band or a spectrum")
        omega, sweeps, G = sweeps_of(models, band, spectrum, FREQUENCIES * 3, once)
        reference, *rest = sweeps.items()
        figure = sweep_figure(omega, reference, dict(rest), G)
        once(lambda: write(figure, path))
        return figure
    nyquist = np.pi / max(steps) if any(steps) else np.inf
    if frequencies is None:
        frequencies = once(lambda: _frequencies(list(models.values()), steps, nyquist))
    omega = np.sort(real_array(frequencies, "frequencies").ravel())
    if not len(omega) or omega[0] <= 0:
        raise InputError("frequencies must be positive, and at least one is needed")
    if omega[-1] > nyquist * (1 + NYQUIST_SLACK):
        raise InputError(
            f"frequencies reach {omega[-1]:g}, above the Nyquist frequency π/dt = {nyquist:g}"
        )
    points = [np.exp(1j * omega * step) if step else 1j * omega for step in steps]
    pairs = list(map(both_on_diagonal, models.values(), points))
    if len({linear.shape for linear, _ in pairs}) > 1:
        raise InputError("the models differ in their numbers of inputs or outputs")
    kinds = [i for i in (0, 1) if any(pair[i].any() for pair in pairs)] or [0]
    figure, axes = new_panels(min(len(models), 2), len(kinds))
    for column, i in zip(axes.T, kinds, strict=True):
        first, *others = (pair[i].reshape(len(omega), -1) for pair in pairs)
        lines = column[0].plot(omega, _lengths(first), color="black", linewidth=2)
        for values, style in zip(others, styles(), strict=False):
            lines += column[0].plot(omega, _lengths(values), **style)
            column[1].plot(omega, _lengths(values - first), **style)
        name = ("H1({0})", "H2({0}, {0})")[i].format("z" if all(steps) else "iω")
        for panel, text in zip(column, (f"norm of {name}", f"error in {name}"), strict=False):
            panel.set(xscale="log", ylabel=text)
            logarithmic(panel)
        column[-1].set_xlabel("angular frequency ω" + ", with z = exp(iω·dt)" * all(steps))
    finish(figure, lines, list(models), None)
    once(lambda: write(figure, path))
    return figure


def sweep_figure(
    omega: Array,
    reference: tuple[Any, Sweep],
    others: Mapping[Any, Sweep],
    G: Array | None,
    path: PathLike | None = None,
) -> Figure:
    """The outputs over Hz, and below them the errors. G has the inputs' densities, if any."""
    label, full = reference
    weights = np.ones((1, 1)) if G is None else G
    panels = [(i, k) for k in range(len(full.linear)) for i in (0, 1) if full[i][k].any()]
    figure, axes = new_panels(2 if others else 1, len(panels := panels[:MAX_PANELS] or [(0, 0)]))
    names = ("PSD", "mean per Hz") if G is not None else ("amplitude", "mean")

    def curve(sweep: Sweep, i: int, k: int) -> Array:
        values = np.abs(sweep.densities(weights)[i][k])
        return positive(values if G is not None else values / 2 if i else np.sqrt(values))

    hertz = omega / (2 * np.pi)
    for column, (i, k) in zip(axes.T, panels, strict=True):
        lines = column[0].plot(hertz, curve(full, i, k), color="black", linewidth=2)
        for sweep, style in zip(others.values(), styles(), strict=False):
            gap = Sweep(sweep.linear - full.linear, np.abs(sweep.quadratic - full.quadratic))
            lines += column[0].plot(hertz, curve(sweep, i, k), **style)
            column[1].plot(hertz, curve(gap, i, k), **style)
        name = f"{names[i]} of y" + str(k + 1) * (len(full.linear) > 1)
        for panel, text in zip(column, (name, "error"), strict=False):
            panel.set(xscale="log" if omega[-1] > WIDE * omega[0] else "linear", ylabel=text)
            logarithmic(panel)
        column[-1].set_xlabel("frequency in Hz")
        top = column[0].secondary_xaxis(
            "top", functions=(lambda f: 2 * np.pi * f, lambda w: w / (2 * np.pi))
        )
        top.set_xlabel("rad/s")
    return finish(figure, lines, [label, *others], path)


def _steps(models: list[Any]) -> list[float]:
    """Return each model's sampling step, or 0 in continuous time.

    An unknown step is replaced by another model's step, or by 1.
    """
    known = next((model.dt for model in models if model.dt not in (None, UNKNOWN_STEP)), 1.0)
    return [known if model.dt == UNKNOWN_STEP else model.dt or 0.0 for model in models]


def _frequencies(models: list[Any], steps: list[float], nyquist: float) -> Array:
    """Return a grid that reaches a decade beyond the poles, with each resonance's peak added."""
    reduced = [
        pair for pair in zip(models, steps, strict=True) if isinstance(pair[0], ReducedModel)
    ]
    poles = np.concatenate([[], *(_rates(*pair) for pair in reduced)])
    if np.isfinite(nyquist):
        low, high = np.abs(poles).min(initial=nyquist / 10) / 10, nyquist
    elif len(poles):
        low, high = np.abs(poles).min() / 10, np.abs(poles).max() * 10
    else:
        raise InputError("give frequencies, or a reduced model whose poles can choose them")
    sharp = poles.imag[(poles.imag > 5 * np.abs(poles.real)) & (poles.real != 0)]
    return np.union1d(np.geomspace(low, high, FREQUENCIES), sharp[sharp < high][:FREQUENCIES])


def _rates(rom: ReducedModel, step: float) -> Array:
    """The poles in continuous time, without those of rigid bodies."""
    poles = np.linalg.eigvals(rom.A).astype(complex)
    rates = np.log(poles[poles != 0]) / step if step else poles
    scale = 1 / step if step else np.abs(rates).max()
    slow = np.abs(rates) <= ZERO_RATE * scale
    # Rounding leaves a double pole at zero undamped, or splits it across the axis.
    return rates if np.all(rates[slow].real < -(ZERO_RATE**2) * scale) else rates[~slow]


def _lengths(rows: Array) -> Array:
    return positive(np.linalg.norm(rows, axis=1))
