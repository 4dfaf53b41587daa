"""The states of a small model under a piecewise polynomial input, by matrix exponentials."""

from __future__ import annotations

from functools import lru_cache

import numpy as np
import scipy.linalg as la
from numpy.polynomial import legendre

from ..arrays import Array
from ..dense.realization import balance
from ..errors import InputError
from .input_fit import DEGREE, InputFit

# Matrix exponentials are cached for this many different widths of the input's pieces.
KEPT_WIDTHS = 256
# Limit on time span · max|A_ij| for the balanced A, that is, on the span in units of the fastest
# time constant. The matrix exponential forms powers of this product.
LONGEST = 1e30


def exact_states(A: Array, B: Array, u: InputFit) -> Array:
    """x at the sample times, in rows, for x' = A x + B u from x = 0.

    The Legendre coefficients of u(t + τ) obey a linear equation in τ. With them as further states
    the system has no input, and one exponential serves all pieces of one width (Van Loan).
    """
    A, units = balance(A)
    if (rate := np.abs(A).max()) > 0 and u.times[-1] * rate > LONGEST:
        raise InputError(
            f"the times span {u.times[-1]:g}, and the limit for this model is {LONGEST / rate:.3g}"
        )
    B = B / units[:, None]
    r, m = B.shape
    gains = np.abs(B).max(axis=0)
    gains[gains == 0] = 1.0
    derivative = np.vstack([legendre.legder(np.eye(DEGREE + 1), scl=2), np.zeros(DEGREE + 1)])
    at_start = (-1.0) ** np.arange(DEGREE + 1)
    joint = np.zeros((r + (DEGREE + 1) * m,) * 2)
    joint[:r, r:], joint[r:, r:] = np.kron(at_start, B / gains), np.kron(derivative, np.eye(m))

    @lru_cache(maxsize=KEPT_WIDTHS)
    def propagator(width: float) -> Array:
        joint[:r, :r] = width * A
        return la.expm(joint)[:r].copy()

    states, x = np.zeros((len(u.times), r)), np.zeros(r)
    sample = 1
    for i, width in enumerate(np.diff(u.edges)):
        forcing = (width * gains * u.coefficients[i]).ravel()
        # The widths of an even grid differ by rounding.
        x = propagator(float(f"{width:.10e}")) @ np.concatenate([x, forcing])
        if u.edges[i + 1] == u.times[sample]:
            states[sample] = x
            sample += 1
    return states * units
