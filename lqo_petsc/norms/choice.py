"""The norm that a user's band and spectrum stand for."""

from __future__ import annotations

from math import inf
from typing import Any

from ..errors import InputError
from .all_frequencies import AllFrequencies
from .band import Band
from .norm import Norm
from .weighting import Weighting, weighting_of


def norm_of(band: Any, spectrum: Any, inputs: int, white: bool = False) -> Norm:
    """Build the norm for a band and a spectrum, reading the spectrum's file. Not collective.

    With `white`, the band from 0 to infinity stays a `Band`. A `Band` stands for itself.
    """
    if isinstance(band, Band):
        return band
    weighting = weighting_of(band, spectrum, inputs)
    if weighting is None and white:
        if band is None:
            raise InputError("give a spectrum or a band")
        weighting = Weighting(0.0, inf, inputs)
    return AllFrequencies() if weighting is None else Band(weighting)
