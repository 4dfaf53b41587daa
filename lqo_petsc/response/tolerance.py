"""The accuracy that a user may ask of a simulation."""

from __future__ import annotations

from typing import Any

from ..arrays import positive_number
from ..errors import InputError

# The error that a simulation aims at, relative to the size of the response.
DEFAULT_RTOL = 1e-6
# A smaller tolerance is refused.
TIGHTEST_RTOL = 1e-10


def checked_rtol(rtol: Any) -> float:
    if positive_number(rtol, "rtol", 1) < TIGHTEST_RTOL:
        raise InputError(f"rtol must be at least {TIGHTEST_RTOL:g}, not {rtol!r}")
    return float(rtol)
