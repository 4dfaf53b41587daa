"""The engines of a surrogate, built one after another as `plan.py` names them."""

from __future__ import annotations

from abc import ABC, abstractmethod
from functools import partial

from ..errors import RoundingError
from ..norms.band import Band
from ..norms.norm import Norm
from ..stability.probe import probe
from ..stability.rounding import with_second_look
from ..stability.spectrum import check_slowest
from ..stability.verdict import AFFORDABLE, SMALL, examined
from ..systems.gathering import dense_size
from ..systems.pencil import Pencil
from ..systems.precise import with_precision
from . import plan
from .dense import Dense
from .engine import Engine
from .galerkin import Galerkin
from .in_band import InBand
from .plan import Ending, Situation, Stage
from .resonant import Resonant
from .series import Series

# Up to this many states, a Schur form is tried where the sparse engines run out of digits. Where
# they run out of room, it is tried up to AFFORDABLE.
QUICK = 1000


class Engines(ABC):
    """The engines for one norm. Every method is collective, and may refuse the model."""

    pencil: Pencil
    situation: Situation
    _stage: Stage | None = None
    _last: Engine | None = None
    _exhausted = False

    def following(self) -> Engine | None:
        """The first engine, or the one to try now that the last has ended. None if none is left."""
        ending = Ending.ROUNDING if self._last and self._last.met_rounding else Ending.ROOM
        while not self._exhausted and (stage := self._plan(self._stage, ending)) is not None:
            self._stage = stage
            built = self._build(stage)
            if isinstance(built, Engine):
                self._last = built
                return built
            ending = built
        self._exhausted, self._last = True, None
        return None

    @abstractmethod
    def _plan(self, last: Stage | None, ending: Ending) -> Stage | None: ...

    @abstractmethod
    def _build(self, stage: Stage) -> Engine | Ending:
        """The engine, or why there is none."""

    def _pencil_for(self, stage: Stage) -> Pencil:
        return with_precision(self.pencil) if stage.precise else self.pencil


class ForBand(Engines):
    def __init__(self, pencil: Pencil, norm: Band) -> None:
        self.pencil, self.norm, self.situation = pencil, norm, Situation(explicit=pencil.explicit)

    def _plan(self, last: Stage | None, ending: Ending) -> Stage | None:
        return plan.in_a_band(self.situation, last, ending)

    def _build(self, stage: Stage) -> Engine:
        self._last = None
        return InBand(self._pencil_for(stage), self.norm)


class ForAllFrequencies(Engines):
    def __init__(self, pencil: Pencil) -> None:
        pencil = examined(pencil)
        facts, n, customized = pencil.facts, dense_size(pencil), pencil.solves.customized
        small = n <= SMALL and not (facts.diffusive and (facts.symmetric or customized))
        # A basis that is grown to its end would drift out of a smaller space.
        small |= not pencil.space.whole and n <= (SMALL if facts.diffusive else QUICK)
        # A small model's Schur form decides on its stability, even if a user's solver comes first.
        self._dense = _unless_rounding(Dense, pencil) if small else None
        self.pencil = pencil.knowing(stable=True) if isinstance(self._dense, Dense) else pencil
        self.situation = Situation(
            dense_first=small and not customized,
            dense_for_room=n <= AFFORDABLE,
            dense_for_digits=n <= min(AFFORDABLE, QUICK),
            explicit=pencil.explicit,
            diffusive=facts.diffusive,
            real_poles=facts.symmetric and facts.dissipative,
            damped=facts.energy is not None and facts.stable,
            mass_definite=facts.mass_definite,
        )

    def _plan(self, last: Stage | None, ending: Ending) -> Stage | None:
        return plan.over_all_frequencies(self.situation, last, ending)

    def _build(self, stage: Stage) -> Engine | Ending:
        pencil, last, self._last = self._pencil_for(stage), self._last, None
        if stage == Stage("series", precise=True) and isinstance(last, Series):
            return last.again(pencil)
        if stage.kind == "resonant" and isinstance(last, Series):
            pencil.release_all()
        del last
        if stage.kind == "dense":
            return self._dense or _unless_rounding(Dense, pencil)
        if stage.kind == "series":
            return self._probed_series()
        if stage.kind == "series of a diffusion":
            return Series(pencil, patient=False)
        return _unless_rounding(Galerkin if stage.kind == "galerkin" else Resonant, pencil)

    def _probed_series(self) -> Series | Ending:
        """Start a series, and check stability with the probe.

        The probe excites every mode, so its shifts keep the series from missing a weak one.
        """
        pencil, model = self.pencil, self.situation
        patient = not model.mass_definite and not model.dense_for_room
        series = Series(pencil, patient)
        check = partial(probe, pencil, on_new_shift=series.step)
        if pencil.facts.stable or with_second_look(pencil, check):
            return series
        if model.dense_for_room:
            return Ending.UNDECIDED
        check_slowest(pencil)
        self.pencil = pencil.knowing(stability_is_open=True)
        return Series(self.pencil, patient)


def _unless_rounding(kind: type[Dense | Galerkin], pencil: Pencil) -> Engine | Ending:
    try:
        return kind(pencil)
    except RoundingError:
        return Ending.ROUNDING


def engines_for(pencil: Pencil, norm: Norm) -> Engines:
    """Choose the sequence of engines that suits the norm. Collective."""
    return ForBand(pencil, norm) if isinstance(norm, Band) else ForAllFrequencies(pencil)
