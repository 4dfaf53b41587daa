"""Step doubling for a singular E, with an error estimate that leaves out the algebraic part.

Rounding errors in the algebraic part grow as the step shrinks. TS's own estimate includes them, and
so would shrink the step without end. The same holds for modes that are too fast to resolve, such as
those of a penalty constraint.
"""

from __future__ import annotations

import numpy as np

from ..arrays import EPS, Array
from .integrator import Integrator

# Two half steps are assumed to be this many times as accurate as one whole step, so their error is
# estimated as (x_halves − x_whole) / GAIN. At the method's full order the ratio is 2⁵ = 32.
GAIN = 16.0
# The error is assumed to scale as h^ORDER, so the step may change by error^(−1/ORDER).
ORDER = 5
# That factor is clipped to [1/MOST, MOST].
MOST = 16.0


class HalvingIntegrator(Integrator):
    """Takes each step once whole and once in two halves.

    If the step is then halved, the factorization of the half steps is reused.
    """

    def step(
        self, t: float, x: Array, slope: Array, h: float, atol: Array, restart: bool
    ) -> tuple[Array, Array, float]:
        whole = super().step(t, x, slope, h, atol, True)[0]
        for start in (t, t + h / 2):
            x, slope, _ = super().step(start, x, slope, h / 2, atol, True)
        finite = self.equation.finite_part(x - whole)
        error, self.rounding = finite / GAIN, x - whole - finite
        if self.equation.slow_part is not None:
            error = self.equation.slow_part(error)
        size = self.team.norm(error / atol) / np.sqrt(self.pencil.system.n)
        return x, slope, float(np.clip(max(size, EPS) ** (-1 / ORDER), 1 / MOST, MOST))
