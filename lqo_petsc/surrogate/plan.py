"""Which way of building a surrogate suits a model, and which to try when that falls short.

These are plain functions of plain values. `selection.py` builds the engines that they name.
"""

from __future__ import annotations

from enum import Enum, auto
from typing import NamedTuple


class Stage(NamedTuple):
    """An engine by its `kind`, and whether it gets products and solves that keep more digits."""

    kind: str
    precise: bool = False


class Ending(Enum):
    """Why an engine has stopped short of the accuracy that was asked."""

    ROUNDING = auto()
    ROOM = auto()
    # The series was not built, since only a Schur form can decide whether the model is stable.
    UNDECIDED = auto()


class Situation(NamedTuple):
    """What the plan depends on. The defaults describe a large model of which nothing is known.

    Attributes:
        dense_first: A Schur form costs less than any sparse engine.
        dense_for_room: A Schur form is affordable where the sparse engines run out of room.
        dense_for_digits: A Schur form is worth its time where those engines run out of digits.
        explicit: The entries can be read, as precise products need.
        diffusive: As in `Facts`.
        real_poles: The model is symmetric and dissipative.
        damped: The model is a vibration model whose damping proves it stable.
        mass_definite: E gives the inner product that a projection needs.
    """

    dense_first: bool = False
    dense_for_room: bool = False
    dense_for_digits: bool = False
    explicit: bool = True
    diffusive: bool = False
    real_poles: bool = False
    damped: bool = False
    mass_definite: bool = False


DENSE = Stage("dense")


def over_all_frequencies(model: Situation, last: Stage | None, ending: Ending) -> Stage | None:
    """The stage after `last`, which is None at the start. None if nothing is left to try."""
    if last is None and model.dense_first:
        return DENSE
    if last == DENSE and not model.dense_first:
        return None
    if last is None or last == DENSE:
        return Stage("galerkin") if model.diffusive else _near_the_axis(model)
    rounding = ending is Ending.ROUNDING
    if last == Stage("series of a diffusion", True) or last == Stage("series", True):
        return _dense_last(model, for_digits=True)
    if rounding and model.explicit and not last.precise:
        return last._replace(precise=True)
    if last.kind == "galerkin":
        # The terms of a series keep their digits where an output is far smaller than the states.
        return Stage("series of a diffusion", True) if rounding else _near_the_axis(model)
    if last.kind == "series" and model.mass_definite and ending is not Ending.UNDECIDED:
        return Stage("resonant")
    # Without an energy form, spurious poles stall a projection just as rounding does.
    return _dense_last(model, for_digits=rounding and model.damped)


def in_a_band(model: Situation, last: Stage | None, ending: Ending) -> Stage | None:
    """The stage after `last`, as in `over_all_frequencies`."""
    if last is None:
        return Stage("band")
    if ending is Ending.ROUNDING and model.explicit and not last.precise:
        return Stage("band", precise=True)
    return None


def _near_the_axis(model: Situation) -> Stage | None:
    """The first stage for a model whose poles may be complex."""
    if model.real_poles:
        return _dense_last(model, for_digits=False)
    return Stage("resonant" if model.damped else "series")


def _dense_last(model: Situation, for_digits: bool) -> Stage | None:
    affordable = model.dense_for_digits if for_digits else model.dense_for_room
    return DENSE if affordable and not model.dense_first else None
