"""Options that are declared once, with the check, flag and help derived from the declaration."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, fields
from functools import partial
from math import inf
from typing import Any, NamedTuple

from .arrays import one_of, positive_number, whole_number


class Kind(NamedTuple):
    """What values an option takes.

    `parse` turns a flag's text into a value, and `check(value, name)` refuses a bad one. With
    `file`, the text names a file that holds a "model" or a "basis".
    """

    parse: Callable[[str], Any] = str
    check: Callable[[Any, str], Any] = lambda value, name: None
    file: str | None = None


class Option(NamedTuple):
    default: Any
    help: str
    kind: Kind


def whole(low: int) -> Kind:
    return Kind(int, partial(whole_number, low=low))


def positive(below: float = inf) -> Kind:
    return Kind(float, partial(positive_number, below=below))


def choice(*words: str) -> Kind:
    return Kind(str, lambda value, name: one_of(value, name.replace("_", " "), words))


def option(default: Any, help: str, kind: Kind) -> Any:
    """A field of `Options`. Where the default is None, None passes every check."""
    return field(default=default, metadata={"help": help, "kind": kind})


@dataclass(frozen=True)
class Options:
    """A dataclass of `option` fields. A subclass may override a default with a plain value."""

    def __post_init__(self) -> None:
        for name, declared in self.declared().items():
            if getattr(self, name) is not None or declared.default is not None:
                declared.kind.check(getattr(self, name), name)

    @classmethod
    def declared(cls) -> dict[str, Option]:
        bases = [base for base in reversed(cls.__mro__) if issubclass(base, Options)]
        known = {item.name: item.metadata for b in bases for item in fields(b) if item.metadata}
        return {item.name: Option(item.default, **known[item.name]) for item in fields(cls)}
