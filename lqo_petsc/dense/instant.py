"""Feedthrough terms, represented by extra states that are far faster than the band.

Within the band, such a state equals the input. So code that measures or fits states in a band also
handles the feedthrough terms D, N and R.
"""

from __future__ import annotations

import numpy as np
import scipy.linalg as la

from ..arrays import Array
from .realization import Realization

# The extra states have their pole at −FASTER · (the band's highest frequency).
FASTER = 1e15


def instant_pair(A: Array, B: Array, top: float) -> tuple[Array, Array]:
    """(A, B), with one more state for each input."""
    rates = FASTER * top * np.eye(B.shape[1])
    return la.block_diag(A, -rates), np.vstack([B, rates])


def with_instant(model: Realization, D: Array, N: Array, R: Array, top: float) -> Realization:
    """Return the model with one fast state for each input, which carries D, N and R."""
    M = np.block([[model.M, N], [N.transpose(0, 2, 1), R]])
    return Realization(*instant_pair(model.A, model.B, top), np.hstack([model.C, D]), M)


def without_instant(model: Realization, count: int) -> tuple[Realization, Array, Array, Array]:
    """Undo `with_instant`: return the model without its last `count` states, and D, N and R.

    `count` is the number of inputs, or 0 for a model without feedthrough states.
    """
    r, more = model.order - count, ((0, 0), (0, 0), (0, model.B.shape[1] - count))
    plain = Realization(model.A[:r, :r], model.B[:r], model.C[:, :r], model.M[:, :r, :r])
    R = np.pad(model.M[:, r:, r:], (more[0], more[2], more[2]))
    return plain, np.pad(model.C[:, r:], more[1:]), np.pad(model.M[:, :r, r:], more), R
