"""The inputs and linear outputs that `load` is given: matrices, files, and nodes."""

from __future__ import annotations

import os
import re
from pathlib import Path
from typing import Any

import numpy as np

from ..arrays import Array
from ..atomic import PathLike
from ..errors import InputError
from ..formats.numbering import KEY, Numbering
from ..formats.variables import Variable
from ..parallel import intake
from .assembly import Assembly
from .distribute import spread_tall
from .model_file import read_side
from .sources import model_variables

_UNKNOWN = re.compile(r"\s*([-+]?\d{1,18})\.(\d{1,3})\s*", re.A)
_FLAGS = {"B": "force", "C": "sensor"}


def unknowns(source: PathLike) -> Array:
    r"""The node and direction of each unknown of a finite-element export. Not collective.

    Unknown k is entry k of the Vecs of `Result.lift_parts`. Its displacement is row 2k of a basis
    or of `Result.lift`, and its velocity row 2k + 1.

    Args:
        source: An export of CalculiX, Abaqus or Ansys, named as for `load`.

    Returns:
        An n × 2 array of whole numbers.

    Raises:
        InputError: The files cannot be read, or do not number their unknowns.

    Example:
        >>> from pathlib import Path
        >>> _ = Path("tie_STIF1.mtx").write_text("7,3, 7,3, 2.0\n9,3, 7,3, -1.0\n9,3, 9,3, 1.0")
        >>> lqo.unknowns("tie").tolist()
        [[7, 3], [9, 3]]
    """
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"an export is given by its path, not by {type(source).__name__}")
    variables = model_variables(Path(os.path.expanduser(source)))
    numbering = _numbering(next((each for each in variables if each.key == KEY), None))
    return np.column_stack([numbering.nodes, numbering.directions]).astype(np.int64)


def _numbering(variable: Variable | None) -> Numbering:
    if variable is None:
        raise InputError(
            "the model does not number its unknowns by node and direction, as CalculiX's .dof "
            "file, Abaqus and Ansys do: inputs and outputs are then matrices, given with --B FILE "
            "and --C FILE (in Python, B= and C=)"
        )
    return variable.value


def named_unknowns(given: Any, word: str) -> list[tuple[int, int]]:
    """Nodes and directions, from "99.3", the tuple (99, 3), or a list of those."""
    if given is None:
        return []
    given = given.tolist() if isinstance(given, np.ndarray) else given
    found = []
    for item in given if isinstance(given, list | tuple) and not _is_pair(given) else [given]:
        match = _UNKNOWN.fullmatch("{}.{}".format(*item) if _is_pair(item) else str(item))
        if match is None:
            raise InputError(
                f"a {word} is NODE.DIRECTION, such as 99.3 for node 99 along z, not {item!r}"
            )
        found.append((int(match[1]), int(match[2])))
    return found


def _is_pair(item: Any) -> bool:
    is_two = isinstance(item, list | tuple) and len(item) == 2
    return is_two and all(isinstance(part, int | np.integer) for part in item)


def supply(parts: Assembly, role: str, matrix: Any, nodes: list[tuple[int, int]]) -> None:
    """Set B or C to `matrix`, and after it a unit vector for each of `nodes`. Collective."""
    blocks = []
    if isinstance(matrix, str | os.PathLike):
        blocks.append(_from_file(parts, role, Path(os.path.expanduser(matrix))))
        parts.description += f"; {role} = {matrix}"
    elif matrix is not None:
        blocks.append(intake.tall(parts.team, matrix, role, parts.bounds, wide=role == "C"))
        parts.description += f"; {role} = a given matrix"
    if nodes:
        blocks.append(_units(parts, nodes))
        parts.description += f"; {_FLAGS[role]} {', '.join(f'{a}.{b}' for a, b in nodes)}"
    if blocks:
        parts.tall[role] = np.asfortranarray(np.hstack(blocks))


def share_outputs(parts: Assembly) -> None:
    """Pad C and the list of M when sensors and quadratic outputs are combined. Not collective.

    With fewer M than sensors, the M become further outputs after the sensors. Otherwise M_k is
    added to sensor k, with a warning, and each M past the last sensor is an output of its own.
    """
    C, forms = parts.tall["C"], parts.forms
    if 0 < len(forms) < C.shape[1]:
        forms[:0] = [(None, None)] * C.shape[1]
    elif any(part is not None for form in forms[: C.shape[1]] for part in form):
        parts.team.warn(
            "a sensor and an M are added up in one output. For separate outputs, put --M none "
            "first, once for each sensor (in Python, M=[None, ...])"
        )
    parts.tall["C"] = np.pad(C, ((0, 0), (0, max(len(forms) - C.shape[1], 0))))


def _from_file(parts: Assembly, role: str, path: Path) -> Array:
    team, values, name = parts.team, {}, f"{role} in {path}"
    team.on_root(lambda: values.update({name: read_side(path, role, parts.n, team.size)}))
    return spread_tall(team, values.get(name), name, parts.bounds, wide=role == "C")


def _units(parts: Assembly, nodes: list[tuple[int, int]]) -> Array:
    """Return this rank's rows of a unit vector for each (node, direction).

    If a shell or beam node was expanded into k rows, each row gets 1/k, as in CalculiX.
    """

    def find() -> list[Array]:
        numbering = _numbering(parts.numbering)
        if len(numbering.nodes) != parts.n:
            raise InputError(f"it lists {len(numbering.nodes)} unknowns for {parts.n} rows")
        found, usual = [numbering.rows(*each) for each in nodes], numbering.copies()
        for (node, direction), rows in zip(nodes, found, strict=True):
            if len(rows) < usual:
                parts.team.warn(
                    f"{node}.{direction} has {len(rows)} of the {usual} rows that a node of this "
                    "model's shells or beams has. If it is such a node, it is held or tied, and "
                    "those rows are not its motion"
                )
        return found

    own = np.arange(*parts.bounds[parts.team.rank :][:2])
    return np.column_stack([np.isin(own, rows) / len(rows) for rows in parts.team.on_root(find)])
