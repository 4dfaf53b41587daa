"""The quadratic outputs that `load` is given: words, files and matrices."""

from __future__ import annotations

import os
import re
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError
from ..parallel import matrices
from ..systems.full import listed_forms
from ..systems.second_order import OUTPUTS
from ..systems.squares import chosen_squares, sum_of_squares, von_mises
from .assembly import Assembly, QuadraticOutput
from .basis import load_basis
from .distribute import Keep, spread
from .model_file import read_forms
from .sources import stem_variables
from .triangles import completed

WORDS = ("identity", "mean-square", "mass")
SQUARES = {"squares": sum_of_squares, "von-mises": von_mises}
_CHOSEN = re.compile(r"(mean-square|displacement|velocity):(.*)")
_SQUARED = re.compile(rf"({'|'.join(SQUARES)}):(.+)")
_RANGE = re.compile(r"\s*(\d{1,18})(?:-(\d{1,18})(?:/([1-9]\d{0,17}))?)?\s*")


def replace_forms(parts: Assembly, keep: Keep, M: Any, symmetric: bool) -> None:
    """Put `M` in the place of the model's own quadratic outputs. Collective."""
    parts.forms, words = [], []
    for item in listed_forms(M):
        if isinstance(item, str) and item in WORDS + OUTPUTS:
            parts.forms.append(_named(parts, keep, item))
        elif isinstance(item, str) and (match := _CHOSEN.fullmatch(item)):
            parts.forms.append(_chosen(parts, keep, *match.groups()))
        elif isinstance(item, str) and (match := _SQUARED.fullmatch(item)):
            H = keep(load_basis(parts.team, os.path.expanduser(match[2]), "one matrix"))
            parts.forms.append((keep(SQUARES[match[1]](H)), None))
        elif isinstance(item, str | os.PathLike):
            parts.forms += [(form, None) for form in _from_file(parts, keep, item, symmetric)]
        else:
            parts.forms.append((item, None))
        words.append(str(item) if isinstance(item, str | os.PathLike | None) else "a given matrix")
    parts.description += f"; M = {', '.join(words) or None}"


def _named(parts: Assembly, keep: Keep, word: str) -> QuadraticOutput:
    team, n = parts.team, parts.n

    def unit(scale: float = 1.0) -> Any:
        return keep(matrices.identity(team, int(np.diff(parts.bounds)[team.rank]), scale))

    if not parts.is_second_order:
        if word in OUTPUTS:
            raise InputError(
                f"M = {word} needs a second-order model, with mass, damping and stiffness: "
                f"choose from {', '.join(WORDS)} or a file"
            )
        if word == "mass" and "E" in parts.square:
            return parts.square["E"], None
        return unit(1 / n if word == "mean-square" else 1.0), None
    if word == "energy":
        halves = ([(0.5, parts.square[role])] for role in ("stiffness", "mass"))
        potential, kinetic = (keep(matrices.combine(team, half)) for half in halves)
        return potential, kinetic
    if word in ("displacement", "velocity"):
        return (unit(1 / n), None) if word == "displacement" else (None, unit(1 / n))
    # The other words refer to the first-order state, whose E is diag(I, mass).
    weight = unit(1 / (2 * n) if word == "mean-square" else 1.0)
    return weight, parts.square["mass"] if word == "mass" else weight


def _chosen(parts: Assembly, keep: Keep, word: str, text: str) -> QuadraticOutput:
    """The mean square of the unknowns in a list such as "3,10-19,2-98/3"."""
    if (word == "mean-square") == parts.is_second_order:
        right = "displacement: or velocity:" if parts.is_second_order else "mean-square:"
        raise InputError(f"M = {word}:{text} does not suit a model of this order: use {right}")
    n, chosen = parts.n, []
    for piece in text.split(","):
        match = _RANGE.fullmatch(piece)
        if not match or not int(match[1]) <= int(match[2] or match[1]) < n:
            raise InputError(
                f"M = {word}:{text} has {piece!r}, but needs unknowns from 0 to {n - 1}, as in "
                "3,10-19, or 2-98/3 for every third"
            )
        chosen.append(np.arange(int(match[1]), int(match[2] or match[1]) + 1, int(match[3] or 1)))
    M = keep(chosen_squares(parts.team, parts.bounds, np.concatenate(chosen)))
    return (None, M) if word == "velocity" else (M, None)


def _from_file(parts: Assembly, keep: Keep, file: Any, symmetric: bool) -> list[Any]:
    values = {}

    def read() -> list[str]:
        path = Path(os.path.expanduser(file))
        if not os.fspath(file) or not (os.path.lexists(path) or stem_variables(path)):
            words = WORDS + OUTPUTS * parts.is_second_order
            raise InputError(f"M = '{file}' is neither a file nor one of {', '.join(words)}")
        forms = read_forms(path, parts.n)
        labels = [f"M{k + 1} in {path}" for k in range(len(forms))]
        values.update({k: form for k, form in zip(labels, forms, strict=True) if form is not None})
        return labels

    labels = parts.team.on_root(read)
    mats = completed(parts.team, keep, spread(parts.team, keep, values), str(file), symmetric)
    return [mats.get(label) for label in labels]
