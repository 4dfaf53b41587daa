"""Small systems between discrete and continuous time, by z = (1 + s)/(1 − s).

x₊ = A x + B u has the Gramian of (A + I) x' = (A − I) x + √2 B u. So with the same C and M, the two
have the same norm, and the same errors.
"""

from __future__ import annotations

import numpy as np

from ..arrays import Array


def to_discrete(A: Array, B: Array) -> tuple[Array, Array]:
    unit = np.eye(len(A))
    solved = np.linalg.solve(unit - A, np.hstack([unit + A, np.sqrt(2) * B]))
    return solved[:, : len(A)], solved[:, len(A) :]


def to_continuous(A: Array, B: Array) -> tuple[Array, Array]:
    """Invert `to_discrete`. Raise LinAlgError if A has a pole at −1."""
    unit = np.eye(len(A))
    solved = np.linalg.solve(A + unit, np.hstack([A - unit, np.sqrt(2) * B]))
    return solved[:, : len(A)], solved[:, len(A) :]
