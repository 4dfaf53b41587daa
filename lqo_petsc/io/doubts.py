"""Warnings about unused matrices in a model file, and about matrices with an ambiguous role."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterator

from ..errors import InputError
from ..formats.limits import dimensions
from ..formats.variables import Variable
from .roles import Choice, Names, hint, is_anchor, shape_of

# A warning names at most this many unused variables.
_MOST_NAMED = 6


def doubts(
    source: str,
    variables: list[Variable],
    choice: Choice,
    names: Names,
    n: int,
    skip: Collection[Variable],
) -> Iterator[str]:
    """Yield the warnings for a choice of roles. The variables in `skip` are unused on purpose."""
    could_be_mass = "A" in choice and "E" not in choice and "E" not in names
    anchor = next(iter(choice.values()))[0]
    M = [] if "M" in names else [each for each in choice.get("M", []) if _is_plain_M(each, n)]
    if M and could_be_mass:
        yield (
            f"{source} has {M[0].name} and no E, and {M[0].name} is read as the quadratic output. "
            f"If it is the mass matrix, give {hint('E', M[0].name)}. --names M={M[0].name} "
            "confirms the output"
        )
    elif M and "A" in choice and M[0].scope.endswith("aux"):
        yield (
            f"{source} is read as a first-order model with the output {M[0].name}. If it is of "
            f"second order, give --names stiffness={anchor.name},mass={M[0].name}"
        )
    C = [] if "C" in names else choice.get("C", [])
    if C and "mass" in choice and "damping" not in choice and n > 1 and _is_square(C[0], n):
        yield (
            f"{C[0].label} is read as {n} outputs. If it is the damping matrix, give "
            f"{hint('damping', C[0].name)}"
        )
    others = {each.scope for each in variables if is_anchor(each)} - {anchor.scope}
    taken = [each for chosen in choice.values() for each in chosen]
    unused = [
        each
        for each in variables
        if each not in taken and each not in skip and each.scope not in others
        if n > 1 and _is_square(each, n)
    ]
    if unused:
        listed = ", ".join(each.name for each in unused[:_MOST_NAMED])
        first = next((each for each in unused if each.key.lower() == "m"), unused[0])
        advice = f"Give each part of the model its role, as in --names ROLE={first.name}"
        if could_be_mass:
            advice = f"If {first.name} is the mass matrix, give {hint('E', first.name)}"
        elif first.key == "structural damping":
            advice = "State a structural damping with --loss-factor"
        yield (
            f"{source} has {listed}{', ...' * (len(unused) > _MOST_NAMED)}, of the model's size "
            f"{n} x {n}, which {'are' if unused[1:] else 'is'} not used. {advice}"
        )


def _is_plain_M(variable: Variable, n: int) -> bool:
    """Whether this is a single n × n matrix named M, which could be a mass matrix.

    Mquad, M1, a cell array and a stack of matrices are all clearly outputs.
    """
    is_named_so = variable.key.lower() == "m"
    return is_named_so and not isinstance(variable.value, list) and _is_square(variable, n)


def _is_square(variable: Variable, n: int) -> bool:
    if re.fullmatch(r"\d+( x \d+)+", variable.note):
        return variable.numeric and variable.note == dimensions((n, n))
    try:
        return shape_of(variable) == (n, n)
    except InputError:  # a folder holds all kinds of files
        return False
