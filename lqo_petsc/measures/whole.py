"""The surrogate, recombined with the parts of the model that were split off."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..arrays import Array
from ..errors import InputError
from ..restate.kept import changed
from ..surrogate.approximation import Approximation
from ..systems.reduced import ReducedModel
from .steady import Steady, steady_image


def rejoined(surrogate: Approximation, T: Array | None = None) -> ReducedModel:
    """The surrogate with the kept parts put back. Not collective.

    Given T, only the outputs are of use: the leading states are the combinations in its columns.
    """
    rest, model = surrogate.pencil.system, surrogate.model
    if T is None:
        parts = tuple(model)
    else:
        count = T.shape[1]
        parts = -np.eye(count), np.zeros((count, rest.m)), *model.outputs(T)
    return surrogate.restatement.joined(ReducedModel(*parts, D=rest.D, offset=rest.offset))


def stable_part(surrogate: Approximation) -> Steady:
    """A band's surrogate with its terms in u, and without the kept modes. Not collective."""
    model: Any = surrogate.model
    whole, own = rejoined(surrogate, np.eye(model.order)), slice(model.order)
    parts = {"A": whole.A[own, own], "B": whole.B[own], "C": whole.C[:, own]}
    whole = changed(whole, **parts, M=whole.M[:, own, own], N=whole.N[:, own])
    return steady_image(model, whole, surrogate.system.dt)


def steady_surrogate(surrogate: Approximation) -> tuple[Steady, Array | None]:
    """A band surrogate's steady response, and this rank's rows of N in x = x_s + N u.

    N is None if the state has no such part. Collective.
    """
    if surrogate.restatement.kept_states:
        raise InputError("a steady response needs a surrogate without keep_unstable")
    return stable_part(surrogate), surrogate.restatement.direct(None)
