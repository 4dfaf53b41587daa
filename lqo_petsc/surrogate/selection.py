"""Which way of building a surrogate suits a model, and what to try when it falls short."""

from __future__ import annotations

from collections.abc import Callable, Generator, Iterator
from functools import partial
from typing import Any

from ..errors import RoundingError
from ..norms.all_frequencies import AllFrequencies
from ..norms.band import Band
from ..stability.probe import probe
from ..stability.rounding import with_second_look
from ..stability.spectrum import check_slowest
from ..stability.verdict import AFFORDABLE, SMALL, examined
from ..systems.gathering import dense_size
from ..systems.pencil import Pencil
from ..systems.precise import with_precision
from .dense import Dense
from .engine import Engine
from .galerkin import Galerkin
from .in_band import InBand
from .resonant import Resonant
from .series import Series

# Up to the size SMALL a Schur form costs less than any sparse way. Up to AFFORDABLE it is still
# used where those run out of room, and up to this size where they run out of digits.
QUICK = 1000


def _over_all_frequencies(pencil: Pencil, _: AllFrequencies) -> Iterator[Engine]:
    pencil = examined(pencil)
    facts, n, dense = pencil.facts, dense_size(pencil), None
    small = n <= SMALL and not (facts.diffusive and (facts.symmetric or pencil.solves.customized))
    # A basis that is grown to its end would drift out of a smaller space.
    small |= not pencil.space.whole and n <= (SMALL if facts.diffusive else QUICK)
    if small and (dense := _built(Dense, pencil)) is not None:  # it also decides on stability
        pencil = pencil.knowing(stable=True)
        if not pencil.solves.customized:
            yield dense
    met_rounding = False
    if facts.diffusive:
        met_rounding = yield from _repaired(Galerkin, pencil)
    if met_rounding:
        # Its terms keep their digits where an output is far smaller than the states.
        yield Series(with_precision(pencil), patient=False)
    elif not (facts.symmetric and facts.dissipative):
        met_rounding = yield from _near_the_axis(pencil, facts.stable)
    if n <= min(AFFORDABLE, QUICK if met_rounding else n):
        yield from filter(None, [dense if small else _built(Dense, pencil)])


def _near_the_axis(pencil: Pencil, damped: bool) -> Generator[Engine, None, bool]:
    facts, n = pencil.facts, dense_size(pencil)
    if facts.energy is not None and damped:
        return (yield from _repaired(Resonant, pencil))
    patient = not facts.mass_definite and n > AFFORDABLE
    series = Series(pencil, patient)
    # The probe meets every mode, so its shifts guard the series against a weakly driven one.
    if not facts.stable and not with_second_look(
        pencil, partial(probe, pencil, on_new_shift=series.step)
    ):
        if n <= AFFORDABLE:
            return False
        check_slowest(pencil)
        pencil = pencil.knowing(stability_is_open=True)
        series = Series(pencil, patient)
    yield series
    if series.met_rounding and pencil.explicit:
        yield series.again(with_precision(pencil))
        return True
    del series
    if facts.mass_definite:
        pencil.release_all()
        # Without an energy form, spurious poles stall it as rounding does. A Schur form has none.
        yield from _repaired(Resonant, pencil)
    return False


def _repaired(kind: Callable[[Pencil], Engine], pencil: Pencil) -> Generator[Engine, None, bool]:
    """An engine, and if it meets rounding the same with more digits. Returns whether that does."""
    for attempt in (pencil, with_precision(pencil)) if pencil.explicit else (pencil,):
        if (engine := _built(kind, attempt)) is not None:
            yield engine
            if not engine.met_rounding:
                return False
    return True


def _built(kind: Callable[[Pencil], Engine], pencil: Pencil) -> Engine | None:
    try:
        return kind(pencil)
    except RoundingError:
        return None


def _in_a_band(pencil: Pencil, norm: Band) -> Iterator[Engine]:
    yield (engine := InBand(pencil, norm))
    if engine.met_rounding and pencil.explicit:
        del engine
        yield InBand(with_precision(pencil), norm)


# For each kind of norm: the engines to try on a pencil, in order. Each plan is collective, and
# refuses a model that does not have that norm.
PLANS: dict[type, Callable[[Pencil, Any], Iterator[Engine]]] = {
    AllFrequencies: _over_all_frequencies,
    Band: _in_a_band,
}
