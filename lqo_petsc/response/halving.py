"""Steps for a singular E, with an estimate of their error that leaves the algebraic part out.

Rounding in that part grows as the step shrinks. TS's own estimate includes it, and so would shrink
the step without end. The same holds for modes that are too fast to follow, such as a penalty's.
"""

from __future__ import annotations

import numpy as np

from ..arrays import EPS, Array
from .integrator import Integrator

# Two half steps are taken to be this much better than a whole one. At full order it is 32.
GAIN = 16.0
# The power of the step in its error, and the most that a step may grow or shrink by.
ORDER, MOST = 5, 16.0


class HalvingIntegrator(Integrator):
    """Each step is taken whole and in two halves, whose factorization the next level reuses."""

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
