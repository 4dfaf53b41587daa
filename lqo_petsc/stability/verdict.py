"""Whether a model is stable, for callers that go on if it is not."""

from __future__ import annotations

import numpy as np

from ..arrays import Array
from ..dense.equations import block_poles
from ..dense.realization import schur_form
from ..errors import UnstableError
from ..systems.gathering import dense_size, gather_model
from ..systems.pencil import Pencil
from .examine import examine
from .probe import probe
from .rounding import STIFF
from .spectrum import Rounding, check_slowest, check_spectrum

# Up to this many states, computing all eigenvalues costs less than the stability probe.
SMALL = 500
# Up to this many states, all eigenvalues are computed if the probe leaves stability undecided.
AFFORDABLE = 3000


def examined(pencil: Pencil) -> Pencil:
    """The pencil with its facts, which a restatement may have found already. Collective."""
    return pencil if np.isfinite(pencil.facts.fastest_rate) else examine(pencil)


def unstable_pole(pencil: Pencil, rounding: Rounding) -> complex | None:
    """An estimate of one eigenvalue on or past the axis, if one is found. Collective."""
    size = dense_size(pencil)
    try:
        with pencil.team.guard():
            if pencil.facts.stable or (size > SMALL and probe(pencil, rounding)):
                return None
            if size > AFFORDABLE:
                check_slowest(pencil)
            else:
                A = gather_model(pencil)[0].A
                pencil.team.on_root(lambda: check_spectrum(_poles(A, rounding), rounding))
    except UnstableError as error:
        return error.eigenvalue
    return None


def _poles(A: Array, rounding: Rounding) -> Array:
    """The eigenvalues of A. If A is stiff, they come from a Schur form that keeps slow ones."""
    poles = np.linalg.eigvals(A)
    return poles if np.abs(poles).max() < STIFF * rounding.rate else block_poles(schur_form(A)[0])
