"""A flag for each option that a method declares."""

from __future__ import annotations

from argparse import ArgumentParser, Namespace
from typing import TYPE_CHECKING, Any

from ..errors import InputError
from ..methods.method import Method
from ..methods.registry import METHODS
from ..systems.reduced import ReducedModel

if TYPE_CHECKING:
    from ..parallel.team import Team

# Prefix of a method option's argparse `dest`, so that it cannot clash with a flag of the command.
STORED = "method:"


def _flag(name: str) -> str:
    return f"--{name.replace('_', '-')}"


def add_method_flags(parser: ArgumentParser) -> None:
    meanings: dict[str, dict[str, list[str]]] = {}
    for method, kind in METHODS.items():
        for name, option in kind.declared().items():
            meanings.setdefault(name, {}).setdefault(option.help, []).append(method)
    group = parser.add_argument_group("options of the method")
    for name, texts in meanings.items():
        text = ". ".join(f"{', '.join(methods)}: {words}" for words, methods in texts.items())
        group.add_argument(
            _flag(name), dest=STORED + name, metavar=name.upper(), help=text.replace("%", "%%")
        )


def _given(arguments: Namespace) -> dict[str, str]:
    stored = {key: text for key, text in vars(arguments).items() if key.startswith(STORED)}
    return {key.removeprefix(STORED): text for key, text in stored.items() if text is not None}


def method_words(arguments: Namespace) -> list[str]:
    """The flags that were given, for another command line."""
    return [f"{_flag(name)}={text}" for name, text in _given(arguments).items()]


def method_options(arguments: Namespace) -> dict[str, Any]:
    """Parse the given options. Options that the method lacks stay text, for it to refuse."""
    declared, options = METHODS.get(arguments.method, Method).declared(), _given(arguments)
    for name, text in options.items():
        try:
            options[name] = declared[name].kind.parse(text) if name in declared else text
        except InputError:
            raise
        except ValueError:
            meaning = declared[name].help
            raise InputError(
                f"argument {_flag(name)}: invalid value {text!r} ({meaning})"
            ) from None
    return options


def with_files_read(method: Method, options: dict[str, Any], team: Team) -> dict[str, Any]:
    """The options, with each file's content in the place of its name. Collective."""
    from ..io.basis import load_basis

    readers = {
        None: lambda value: value,
        "model": lambda path: team.on_root(lambda: ReducedModel.load(path)),
        "basis": lambda path: load_basis(team, path),
    }
    declared = method.declared()
    return {name: readers[declared[name].kind.file](value) for name, value in options.items()}
