"""Which variable of a file is which matrix of the model."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping
from typing import Any

from ..errors import InputError
from ..formats.variables import Variable, listing

Groups = list[tuple[str, ...]]
"""The lower-case keys that suggest a role. A group is tried only if earlier groups match none."""

FIRST_ORDER: dict[str, Groups] = {
    "A": [("a",)],
    "E": [("e",)],
    "B": [("b",)],
    "C": [("c", "clin")],
    "M": [("m", "mquad")],
    "D": [("d",)],
    "offset": [("offset",)],
}
SECOND_ORDER: dict[str, Groups] = {
    "stiffness": [("k", "stiffness")],
    "mass": [("mass",), ("m",)],
    "damping": [("damping",), ("d", "e")],
    "B": [("b",)],
    "C": [("c", "clin", "cp")],
    "Cv": [("cv",)],
    "M": [("m", "mquad")],
    "Mv": [("mv",)],
    "D": [("d",)],
    "offset": [("offset",)],
}
ROLES = tuple(FIRST_ORDER | SECOND_ORDER)
SQUARE = ("A", "E", "mass", "damping", "stiffness")
FORMS = ("M", "Mv")
_KEYS = {key for g in (*FIRST_ORDER.values(), *SECOND_ORDER.values()) for ks in g for key in ks}

Names = dict[str, list[str]]
"""The variables that the user named for each role. An empty list drops the role."""
Choice = dict[str, list[Variable]]


def _numbered(key: str) -> tuple[str, int | None]:
    match = re.fullmatch(r"(m|mquad|mv)_?(\d+)", key.lower())
    return (match[1], int(match[2])) if match else (key.lower(), None)


def suggests_role(key: str) -> bool:
    """Whether a variable of this name could be taken for a matrix of a model."""
    return _numbered(key)[0] in _KEYS


def checked_names(names: Any) -> Names:
    """The `names` argument of `load`, with each role spelt as in `ROLES`."""
    if not isinstance(names, Mapping | None):
        raise InputError(f"names must map roles to variables, as in {{'A': 'K'}}, not {names!r}")
    spelling = {role.lower(): role for role in ROLES}
    checked = {}
    for word, value in (names or {}).items():
        if (role := spelling.get(str(word).lower())) is None:
            raise InputError(f"unknown role {word!r} in names: choose from {', '.join(ROLES)}")
        several = list(value) if isinstance(value, list | tuple) else [value]
        checked[role] = [] if str(value).lower() == "none" else [str(each) for each in several]
        if len(checked[role]) > 1 and role not in FORMS:
            raise InputError(f"names gives {role} several variables, and only M and Mv take a list")
    return checked


def hint(role: str, name: str) -> str:
    """How to give a variable a role, for messages."""
    return f"--names {role}={name} (in Python, names={{{role!r}: {name!r}}})"


def _two_candidates(source: str, role: str, found: list[Variable]) -> InputError:
    return InputError(
        f"{source} has {len(found)} candidates for {role}, {listing(found)}: "
        f"choose one with {hint(role, found[0].name)}"
    )


def _named(source: str, variables: list[Variable], role: str, name: str) -> Variable:
    found = [each for each in variables if each.name == name]
    found = found or [each for each in variables if name in (each.key, f"{each.scope}.{each.key}")]
    if not found:
        raise InputError(f"{source} has no {name!r} for {role}: it holds {listing(variables)}")
    if len(found) > 1:
        raise _two_candidates(source, role, found)
    return found[0]


def shape_of(variable: Variable) -> tuple[int, ...]:
    """Return a variable's shape: the largest cell's for a list, and () if it is not a matrix."""
    if not variable.numeric:
        return ()
    value = variable.value
    cells = value if isinstance(value, list) else [value]
    return max((tuple(getattr(cell, "shape", ())) for cell in cells), default=())


def _is_bystander(variable: Variable, role: str, anchor: Variable) -> bool:
    """Whether a variable only happens to have a role's name, as a script's `m`, `d` or `e` may.

    Such a variable is typically a count, a parameter or a vector of ones.
    """
    if not re.fullmatch(r"[a-z]_?\d*", variable.key):
        return False
    shape, n = shape_of(variable), max(shape_of(anchor), default=1)
    if anchor.key.islower():
        return role in FORMS and math.prod(shape) == 1 < n
    if role == "D":
        return math.prod(shape) == 1
    return shape.count(n) < (2 if role in SQUARE + FORMS else 1)


def is_anchor(variable: Variable) -> bool:
    """Whether a variable is named like A or like a stiffness matrix."""
    return variable.key.lower() in ("a", "k", "stiffness")


def _anchors(variables: list[Variable], keys: tuple[str, ...]) -> list[Variable]:
    """The candidates for A or the stiffness, which set the size and the scope of the rest."""
    found = [each for each in variables if each.key.lower() in keys]
    if len(found) > 1:
        return [each for each in found if math.prod(shape_of(each)) > 1] or found
    return found


def forms_among(source: str, role: str, found: list[Variable]) -> list[Variable]:
    """One M, or M1, M2, … in the order of their numbers."""
    numbers = [_numbered(each.key)[1] for each in found]
    if len(found) > 1 and (None in numbers or len(set(numbers)) < len(numbers)):
        raise _two_candidates(source, role, found)
    known = sorted(number for number in numbers if number is not None)
    if known and known not in (list(range(len(known))), list(range(1, len(known) + 1))):
        raise InputError(f"{source} has {listing(found)}: number the {role} from 1 without a gap")
    return sorted(found, key=lambda each: _numbered(each.key)[1] or 0)


def suggested(variables: list[Variable], role: str, keys: tuple[str, ...]) -> list[Variable]:
    """The variables with one of these keys, which for M may carry a number."""
    if role in FORMS:
        return [each for each in variables if _numbered(each.key)[0] in keys]
    return [each for each in variables if each.key.lower() in keys]


def usual_variables(variables: list[Variable], role: str) -> list[Variable]:
    """Return the variables whose names suggest this role, in a first- or second-order model."""
    groups = FIRST_ORDER.get(role, []) + SECOND_ORDER.get(role, [])
    return suggested(variables, role, tuple(key for keys in groups for key in keys))


def choose(source: str, variables: list[Variable], names: Names, has_B: bool = False) -> Choice:
    """The variables of each role that the model has. Only likely candidates are read.

    With `has_B`, the inputs come from elsewhere.
    """
    taken = {
        role: [_named(source, variables, role, name) for name in given]
        for role, given in names.items()
    }
    has_A = taken["A"] if "A" in taken else _anchors(variables, ("a",))
    vibrating = any(taken.get(role) for role in ("mass", "damping", "stiffness"))
    vibrating = vibrating or (not has_A and bool(_anchors(variables, ("k", "stiffness"))))
    table = SECOND_ORDER if vibrating else FIRST_ORDER
    if stray := [role for role in taken if taken[role] and role not in table]:
        order = "second" if vibrating else "first"
        raise InputError(
            f"{source} is read as a {order}-order model, which has no {stray[0]}: "
            f"its roles are {', '.join(table)}"
        )
    for role, groups in table.items():
        if role not in taken:
            taken[role] = _find(
                source, variables, role, groups, taken.get(next(iter(table))), taken
            )
        if not taken[role] and role in ("A", "mass", "stiffness", *["B"] * (not has_B)):
            raise InputError(
                f"{source} has no {role}: it holds {listing(variables)}. "
                f"{_remedy(role, taken)}Another name is given with {hint(role, 'NAME')}"
            )
        if role in ("A", "stiffness"):
            taken[role][0].check()  # report a faulty A before a missing B
    return {role: taken[role] for role in table if taken[role]}


def _remedy(role: str, taken: Choice) -> str:
    if role == "A":
        return "A second-order model has K and mass instead. "
    if role != "B":
        return ""
    if "mass" not in taken:
        return "Give the inputs with --B FILE (in Python, B=). "
    damping = ", and a damping with --damping-ratio, --rayleigh or --loss-factor"
    return (
        "Give the inputs with --force NODE.DOF or --B FILE (in Python, force= or B=)"
        f"{'' if taken['damping'] else damping}. "
    )


def _find(
    source: str,
    variables: list[Variable],
    role: str,
    groups: Groups,
    anchor: list[Variable] | None,
    taken: Choice,
) -> list[Variable]:
    # An output may share the variable of a state matrix, as in M = E, if the user says so.
    state = (*SQUARE, "B")
    used = [each for r in taken if r in state or role not in state for each in taken[r]]
    free = [each for each in variables if each not in used]
    for keys in groups:
        if not anchor:
            found = _anchors(free, keys)
        else:
            # SuiteSparse keeps all but A in a struct of this name beside it.
            scopes = ("", anchor[0].scope, f"{anchor[0].scope}.aux".lstrip("."))
            near = [each for each in free if each.scope in scopes]
            found = suggested(near, role, keys)
            found = [each for each in found if not _is_bystander(each, role, anchor[0])]
            if role == "damping":  # beside a damping E, a D is the feedthrough
                found = [each for each in found if shape_of(each) == shape_of(anchor[0])] or found
        if role in FORMS:
            return forms_among(source, role, found)
        if len(found) > 1:
            raise _two_candidates(source, role, found)
        if found:
            return found
    return []
