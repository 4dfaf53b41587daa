"""The order in which the engines are tried, as a table."""

import itertools

import pytest

from lqo_petsc.surrogate import plan
from lqo_petsc.surrogate.plan import Ending, Situation

pytestmark = pytest.mark.serial

HEAT = Situation(diffusive=True, real_poles=True, mass_definite=True)
FLOW = Situation(diffusive=True, mass_definite=True)
STRUCTURE = Situation(damped=True, mass_definite=True)
MEDIUM = {"dense_for_room": True}
SMALLER = {"dense_for_room": True, "dense_for_digits": True}


def stages(step, situation, ending):
    """If every engine ends in the same way. A star marks precise products."""
    last, names = None, []
    while (last := step(situation, last, ending)) is not None:
        names.append(last.kind + "*" * last.precise)
        assert len(names) < 10, "the plan does not end"
    return names


@pytest.mark.parametrize(
    ("situation", "ending", "expected"),
    [
        (HEAT, Ending.ROOM, "galerkin"),
        (HEAT._replace(**MEDIUM), Ending.ROOM, "galerkin, dense"),
        (HEAT._replace(**MEDIUM), Ending.ROUNDING, "galerkin, galerkin*, series of a diffusion*"),
        (HEAT._replace(explicit=False), Ending.ROUNDING, "galerkin, series of a diffusion*"),
        (FLOW, Ending.ROOM, "galerkin, series, resonant"),
        (STRUCTURE, Ending.ROOM, "resonant"),
        (STRUCTURE._replace(**MEDIUM), Ending.ROUNDING, "resonant, resonant*"),
        (STRUCTURE._replace(**SMALLER), Ending.ROUNDING, "resonant, resonant*, dense"),
        (STRUCTURE._replace(**SMALLER, dense_first=True), Ending.ROOM, "dense, resonant"),
        (Situation(), Ending.ROOM, "series"),
        (Situation(**SMALLER), Ending.ROUNDING, "series, series*, dense"),
        (Situation(**MEDIUM, mass_definite=True), Ending.UNDECIDED, "series, dense"),
    ],
)
def test_over_all_frequencies(situation, ending, expected):
    assert ", ".join(stages(plan.over_all_frequencies, situation, ending)) == expected


def test_in_a_band():
    assert stages(plan.in_a_band, Situation(), Ending.ROOM) == ["band"]
    assert stages(plan.in_a_band, Situation(), Ending.ROUNDING) == ["band", "band*"]
    assert stages(plan.in_a_band, Situation(explicit=False), Ending.ROUNDING) == ["band"]


def test_no_engine_is_tried_twice():
    for flags in itertools.product([False, True], repeat=len(Situation._fields)):
        for ending in Ending:
            names = stages(plan.over_all_frequencies, Situation(*flags), ending)
            assert len(set(names)) == len(names)
