"""A frequency sweep of the outputs. A full model's comes from its surrogate."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from ..arrays import UNKNOWN_STEP, Array
from ..dense.harmonic import product
from ..errors import InputError
from ..measures.steady import Steady, real_weighting, steady_of
from ..norms.choice import norm_of
from ..norms.weighting import Weighting
from ..systems.reduced import ReducedModel
from .random import ACCURACY

# For a band that starts at 0, the sweep starts at BEYOND_POLES · min|pole|, or lower. For a band
# without an upper edge, it ends at max|pole| / BEYOND_POLES.
BEYOND_POLES = 0.1
# A pole with a damping ratio below this gets extra frequencies around its resonance.
SHARP = 0.1
# Those frequencies are Im λ + k · Re λ for each k here. |Re λ| is the resonance's half-width.
AROUND = (-2.0, -1.0, 0.0, 1.0, 2.0)
# A band with high / low > WIDE is swept, and drawn, on a logarithmic axis.
WIDE = 10.0


class Sweep(NamedTuple):
    """The outputs at each frequency, in arrays of the shape outputs × inputs × frequencies.

    Attributes:
        linear: C X + D.
        quadratic: XᴴM X, for each input on its own.
    """

    linear: Array
    quadratic: Array

    @classmethod
    def of(cls, model: Steady, omega: Array) -> Sweep:
        X = model.states(omega)
        forms = [np.sum((X.conj() * product(M, X)).real, axis=0) for M in model.M]
        return cls(product(model.with_feedthrough(model.D).C, X), np.array(forms))

    def densities(self, G: Array) -> tuple[Array, Array]:
        """Return the densities per Hz of the linear part's variance and of the output's mean.

        G holds the power spectral densities of the inputs.
        """
        return np.sum(np.abs(self.linear) ** 2 * G, axis=1), np.sum(self.quadratic * G, axis=1)


def sweep_frequencies(weighting: Weighting, poles: Array, count: int) -> Array:
    """`count` frequencies over the band, in rad/s, and a few across each resonance."""
    sizes = np.abs(poles[poles != 0])
    high = weighting.high
    if np.isinf(high):
        high = sizes.max(initial=weighting.low) / BEYOND_POLES
    low = weighting.low or BEYOND_POLES * sizes.min(initial=BEYOND_POLES * high)
    grid = (np.geomspace if high > WIDE * low else np.linspace)(low, high, count)
    sharp = poles[(poles.imag > 0) & (np.abs(poles.real) < SHARP * np.abs(poles))]
    peaks = (sharp.imag[:, None] + np.outer(sharp.real, AROUND)).ravel()
    return np.union1d(grid, peaks[(peaks > low) & (peaks < high)])


def sweeps_of(
    models: Mapping[Any, Any], band: Any, spectrum: Any, count: int, once: Callable[..., Any]
) -> tuple[Array, dict[Any, Sweep], Array | None]:
    """The frequencies, each model's sweep, and a spectrum's densities. Collective for a full model.

    `once` runs dense work on one rank.
    """
    small: dict[Any, Steady] = {}
    dt = common_step(models.values())
    for label, model in models.items():
        if isinstance(model, ReducedModel):
            small[label] = steady_of(model, dt)
            continue
        from ..measures.verified import accurate
        from ..measures.whole import steady_surrogate
        from ..surrogate.surrogate import surrogate_of

        with surrogate_of(model, band, spectrum, white=True) as kept:
            small[label] = steady_surrogate(accurate(kept, lambda _: ACCURACY))[0]
    if len({model.D.shape for model in small.values()}) > 1:
        raise InputError("the models differ in their numbers of inputs or outputs")

    def work() -> tuple[Array, dict[Any, Sweep], Array | None]:
        first = next(iter(small.values()))
        norm: Any = norm_of(band, spectrum, first.D.shape[1], white=True)
        weighting = real_weighting(norm, dt)
        omega = sweep_frequencies(weighting, first.rates, count)
        G = None if spectrum is None else weighting.density(omega)
        return omega, {label: Sweep.of(model, omega) for label, model in small.items()}, G

    return once(work)


def common_step(models: Iterable[Any]) -> float | None:
    """Return the sampling step that all models share, or None in continuous time.

    A model with an unknown step takes the step of the others.
    """
    steps = [getattr(model, "system", model).dt for model in models]
    known = [dt for dt in steps if dt != UNKNOWN_STEP] or steps
    same = np.allclose([dt or 0.0 for dt in known], known[0] or 0.0, rtol=1e-12, atol=0)
    if not same or (known[0] is None and UNKNOWN_STEP in steps):
        raise InputError("the models of one sweep must be all continuous, or have one step")
    return known[0]
