"""Which model runs on how many ranks."""

from __future__ import annotations

import os
from dataclasses import dataclass
from pathlib import Path

from ..arrays import whole_number
from ..errors import InputError
from ..io.sources import stem_variables

# The sparse built-in models have factor · size^dimension states, as (factor, dimension).
GROWTH = {
    "heat": (1, 1),
    "advection": (1, 1),
    "penzl": (1, 1),
    "chain": (2, 1),
    "heat2d": (1, 2),
    "heat3d": (1, 3),
}


def growth_of(model: str) -> tuple[int, int] | None:
    """A model's entry in GROWTH. As in `load`, a file wins over a built-in model of its name."""
    growth = GROWTH.get(model.partition(":")[0])
    on_disk = growth and (os.path.lexists(model) or stem_variables(Path(model)))
    return None if on_disk else growth


@dataclass(frozen=True)
class Plan:
    """One model for all rank counts, or in a weak study one for each. Building it checks it."""

    models: list[str]
    ranks: list[int]
    weak: bool = False
    repeats: int = 1

    def __post_init__(self) -> None:
        whole_number(self.repeats, "repeats", 1)
        for count in self.ranks:
            whole_number(count, "each rank count", 1)
        if self.ranks != sorted(set(self.ranks)):
            raise InputError(f"the rank counts must increase, as in 1,2,4, but are {self.ranks}")
        if len(self.models) > 1 and not self.weak:
            raise InputError("a strong study has one model: several need --weak")
        if len(self.models) not in (1, len(self.ranks)):
            raise InputError(
                f"there are {len(self.models)} models for {len(self.ranks)} rank counts: "
                "give one for each"
            )
        if self.weak and len(self.models) < len(self.ranks) and not growth_of(self.models[0]):
            raise InputError(
                f"{self.models[0]} cannot grow for a weak study: give one model for each rank "
                f"count, or one of the built-in {', '.join(GROWTH)}"
            )

    def model_for(self, ranks: int, first_states: int | None) -> str:
        """The model on `ranks`. `first_states` is the size of the first run, once it is known."""
        if len(self.models) > 1:
            return self.models[self.ranks.index(ranks)]
        if not self.weak or first_states is None:
            return self.models[0]
        name, _, settings = self.models[0].partition(":")
        factor, dimension = GROWTH[name]
        size = round((first_states / factor * ranks / self.ranks[0]) ** (1 / dimension))
        kept = [w for w in settings.split(",") if w.rpartition("=")[0].strip() not in ("", "size")]
        return f"{name}:{','.join([str(size), *kept])}"
