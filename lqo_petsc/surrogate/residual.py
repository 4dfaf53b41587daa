"""A bound on the error of a projection's outputs in a band, from its true residual.

The error of the state is D(s)⁻¹r. A mode that the basis lacks may resonate anywhere, so at every
frequency S⁻¹r is multiplied by the gain of a lightly damped one. The outputs' error then follows
from the sizes of C and M, wherever they live. Lengths of tall vectors come from a few random
combinations of their rows, which cost no work on the large model for each frequency.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy.linalg as la

from ..arrays import EPS, Array
from ..dense.harmonic import Harmonic, as_columns, product, row_factor
from ..dense.realization import TWIN_SCALE
from ..norms.band import output_size
from ..norms.quadrature import ROUGH, nodes_for
from ..norms.weighting import Weighting
from ..parallel.tall import side_by_side
from .equations import Equations, Shift
from .projection import Projection, Sides, on_parts

# The number of random vectors with which a norm is estimated.
SKETCH = 4
# A mode that the basis still lacks is assumed to have the least damping ratio of the known modes
# near the band, clipped to this range. This guards against a sharp resonance that is not yet found.
HIDDEN_RATIO = (1e-7, 0.01)
# The signal of a residual is max(‖residual‖ − NOISE_LEVELS · its estimated rounding, 0). The factor
# keeps rounding noise from being taken for truncation error.
NOISE_LEVELS = 10.0
# The rounding error of the sum that forms a residual, relative to the sizes of its terms.
SUM_ROUNDING = 4 * EPS
# The next steps take the worst frequency of each of this many parts of the band.
PARTS = 6
# A part gets a step if its worst residual is over this fraction of the worst of all.
WORTH_A_STEP = 0.1


class Sketches(NamedTuple):
    """The products of the basis with the random combinations. All are small."""

    # For each shift: YᵀB, and YᵀK_t V for each term and for a twin of the first. Y = S⁻ᵀΩ.
    residuals: dict[Shift, tuple[Array, Array]]
    # For the unknowns and for their rates: ΩᵀM V, and the sizes of C and M.
    forms: Array
    linear: Array
    quadratic: Array


class Verdict(NamedTuple):
    """The error bounds that the residual gives.

    Attributes:
        bound: A bound on the relative error of the outputs.
        signal: That bound, from only the part of the residual that is above its rounding error.
        state: Like `signal`, for the relative error of the unknowns.
        worst: Points s with a large residual, the worst first, each with the shift that suits it.
    """

    bound: float
    signal: float
    state: float
    worst: list[tuple[complex, Shift]]


class Residual:
    """Keeps the `Sketches` of a projection. Every method is collective."""

    def __init__(self, projection: Projection) -> None:
        self.projection, self.equations = projection, projection.equations
        pencil, team, degree = projection.pencil, self.equations.team, self.equations.degree
        self._shifts: dict[Shift, tuple[Array, Sides]] = {}
        forms = np.zeros((self.equations.rows, degree * SKETCH), order="F")
        for k, M in enumerate(pencil.M):
            if M is not None:
                forms += side_by_side(on_parts(M, degree, self._random(seed=20 + k)))
        self._forms = Sides(projection.V, forms)
        self._linear = np.array([team.norm(pencil.Ct[i::degree]) for i in range(degree)])
        self._quadratic = np.array([team.norm(part) for part in np.hsplit(forms, degree)])

    def _random(self, seed: int) -> Array:
        return self.equations.team.random(self.equations.rows, SKETCH, seed) / np.sqrt(SKETCH)

    def add(self, shift: Shift) -> None:
        equations = self.equations
        Y = equations.solve(shift, self._random(seed=19), transpose=True)
        with self.projection.pencil.profile.phase("project"):
            products = [K(Y, not K.symmetric) for K in equations.terms]
            first = equations.terms[0]
            products.append(first(TWIN_SCALE * Y, not first.symmetric) / TWIN_SCALE)
            tall = side_by_side(products)
            tall = side_by_side([tall.real, tall.imag]) if np.iscomplexobj(tall) else tall
            self._shifts[shift] = equations.team.dot(Y, equations.B), Sides(self.projection.V, tall)

    def sketches(self) -> Sketches:
        residuals = {}
        with self.projection.pencil.profile.phase("project"):
            for shift, (B, sides) in self._shifts.items():
                rows = sides.update().T
                if np.iscomplexobj(B):
                    rows = rows[: len(rows) // 2] + 1j * rows[len(rows) // 2 :]
                residuals[shift] = B, rows.reshape(-1, SKETCH, rows.shape[1])
            forms = self._forms.update().T.reshape(self.equations.degree, SKETCH, -1)
        return Sketches(residuals, forms, self._linear, self._quadratic)


def judge(
    equations: Equations, weighting: Weighting, model: Harmonic, sketches: Sketches
) -> Verdict:
    """Bound the error of `model` from the sketches of its residual. Dense work, on one rank."""
    nodes = nodes_for(weighting, model.poles, ROUGH)
    s, roots = equations.probes(*nodes)
    x, count = model.unknowns(s), len(nodes.omega)
    width = _hidden_width(weighting, model.poles, nodes.omega)
    shifts = list(sketches.residuals)
    # Points beyond the nodes lie on the real axis, where nothing resonates.
    gains = np.array([np.ones(len(s)) for _ in shifts])
    gains[:, :count] = [equations.gain(shift, nodes.omega, width) for shift in shifts]
    suits = np.argmin(gains, axis=0)
    rates = np.log([shift.rate for shift in shifts])
    suits[count:] = np.argmin(np.abs(np.log(np.abs(s[count:])) - rates[:, None]), axis=0)
    lengths = np.zeros((2, *x.shape[1:]))
    for i in np.unique(suits):
        here = suits == i
        coefficients = equations.coefficients(s[here])
        found = _lengths(*sketches.residuals[shifts[i]], coefficients, x[:, :, here])
        lengths[:, :, here] = found * gains[i, here] * roots[:, here]
    omega = np.minimum(np.abs(s), nodes.omega.max())
    # For the whole residual and its signal, and for the unknowns and their rates, at each point.
    errors = (
        np.linalg.norm(lengths, axis=1)[:, None] * omega ** np.arange(equations.degree)[:, None]
    )
    totals = np.linalg.norm(errors, axis=2)
    q = x[:, :, :count] * nodes.roots
    moved = [la.norm(product(form, q) * nodes.omega**i) for i, form in enumerate(sketches.forms)]
    first_order = sketches.linear + 2 * np.array(moved)
    size = output_size(
        *model.outputs(row_factor(as_columns(model.states(nodes.omega) * nodes.roots)))
    )
    bound, signal = totals @ first_order + totals**2 @ sketches.quadratic
    slopes = first_order + totals[1] * sketches.quadratic
    shares = slopes @ errors[1] if signal else slopes @ errors[0]
    parts = np.array_split(np.arange(len(s)), min(PARTS, len(s)))
    peaks = sorted((part[np.argmax(shares[part])] for part in parts), key=lambda j: -shares[j])
    worst = [
        (complex(s[j]), shifts[suits[j]]) for j in peaks if shares[j] >= WORTH_A_STEP * shares.max()
    ]
    state = float(totals[1, 0] / la.norm(q)) if q.any() else np.inf
    if not size > 0:
        return Verdict(np.inf, np.inf if signal else 0.0, state, worst)
    return Verdict(float(bound / size), float(signal / size), state, worst)


def _hidden_width(weighting: Weighting, poles: Array, omega: Array) -> Array:
    """The half-width of the narrowest resonance that is assumed possible at each frequency."""
    sizes = np.abs(poles)
    near = (sizes > weighting.low / 2) & (sizes < 2 * weighting.high)
    ratio = np.clip(np.min(np.abs(poles.real[near]) / sizes[near], initial=1.0), *HIDDEN_RATIO)
    return ratio * np.maximum(omega, sizes.min(initial=omega.max()))


def _lengths(B: Array, rows: Array, coefficients: list[Array], x: Array) -> Array:
    """‖S⁻¹r‖ for each input and point, and the part of it that is above its rounding."""
    *terms, twin = (product(block, x) for block in rows)
    weighted = [c * term for c, term in zip(coefficients, terms, strict=True)]
    whole = np.linalg.norm(B[:, :, None] - sum(weighted), axis=0)
    noise = np.linalg.norm(coefficients[0] * (twin - terms[0]), axis=0)
    noise += SUM_ROUNDING * sum(
        np.abs(c) * np.tensordot(np.linalg.norm(block, axis=0), np.abs(x), 1)
        for c, block in zip(coefficients, rows, strict=False)
    )
    return np.array([whole, np.maximum(whole - NOISE_LEVELS * noise, 0.0)])
