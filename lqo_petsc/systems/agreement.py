"""Refusing small arguments that differ between the ranks. Every function here is collective.

Dense work uses rank 0's copy of an argument, so another rank's would be ignored in silence.
"""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from ..arrays import Array
from ..errors import InputError
from ..norms.choice import norm_of
from ..norms.norm import Norm
from ..norms.weighting import spectrum_table
from ..parallel.team import Team
from .reduced import ReducedModel
from .reduced_file import ARRAYS

# Two ranks' entries are the same if they agree to this fraction: half the digits of a double.
SAME_ENTRY = 1e-8
# An entry that came from cancellation may also differ by this fraction of its array's largest.
CANCELLED = 1e-12


def check_same(team: Team, arrays: Sequence[Array] | None, name: str) -> None:
    """Refuse arrays that are not rank 0's up to rounding. Another rank may pass None to abstain."""
    with team.guard():
        first = team.broadcast(arrays)
        if arrays is None:
            return
        if len(arrays) != len(first) or not all(map(_is_close, first, arrays)):
            raise InputError(f"the ranks differ in {name}")


def _is_close(first: Array, own: Array) -> bool:
    floor = CANCELLED * np.abs(first).max(initial=0.0)
    return first.shape == own.shape and np.allclose(own, first, SAME_ENTRY, floor, equal_nan=True)


def check_same_model(team: Team, rom: Any, name: str = "the reduced model") -> None:
    """Refuse a reduced model that differs between the ranks, or that only some of them pass."""
    arrays = []
    if isinstance(rom, ReducedModel):
        arrays = [np.asarray(getattr(rom, part)) for part in (*ARRAYS, "N", "R")]
        arrays.append(np.array(rom.dt or 0.0))
    check_same(team, arrays, name)


def check_same_start(team: Team, options: Mapping[str, Any]) -> None:
    """Refuse an option `start` that differs between the ranks: a model, Result, basis or None."""
    if "start" in options:
        start = options["start"]
        check_same(team, [np.array(float(start is None))], "the start")
        check_same_model(team, getattr(start, "rom", start), "the start")


def shared_norm(team: Team, band: Any, spectrum: Any, inputs: int, white: bool = False) -> Norm:
    """Rank 0's `norm_of`, if the other ranks ask for the same."""
    if len(set(team.gather((band is None, spectrum is None)))) > 1:
        raise InputError("the ranks differ in the band or the spectrum")
    if band is not None and len(set(team.gather(str(norm_of(band, None, inputs))))) > 1:
        raise InputError("the ranks differ in the band")
    norm = team.on_root(lambda: norm_of(band, spectrum, inputs, white))
    if spectrum is not None and norm.weighting is not None:
        table = norm.weighting.table if team.rank == 0 else _own_table(spectrum, inputs)
        # Column by column, since frequencies and densities have their own units.
        check_same(team, None if table is None else list(np.transpose(table)), "the spectrum")
    return norm


def _own_table(spectrum: Any, inputs: int) -> Array | None:
    """This rank's spectrum, or None if it cannot read the file, as without rank 0's disk."""
    if not isinstance(spectrum, str | os.PathLike):
        return spectrum_table(spectrum, inputs)
    # Rank 0 has emptied a pipe, and a second reader would wait for ever.
    if os.path.isfile(os.path.expanduser(spectrum)):
        with suppress(InputError):
            return spectrum_table(spectrum, inputs)
    return None
