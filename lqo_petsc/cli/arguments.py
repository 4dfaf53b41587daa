"""The arguments that several commands share, and PETSc's among them."""

from __future__ import annotations

import argparse
import re
from collections.abc import Sequence
from typing import Any, NoReturn

from ..errors import InputError
from ..host.launched import launched_rank
from ..norms.weighting import band_edges

# PETSc's options have one dash and a name. Ours have two dashes, or one letter.
PETSC_OPTION = re.compile(r"-[A-Za-z]\w+$")
NEGATIVE_NUMBER = re.compile(r"-[\d.]")
PLAIN_MODEL_FLAGS = (
    *("B", "C", "force", "sensor", "symmetric", "names", "inputs", "outputs"),
    *("rayleigh", "loss_factor", "damping_ratio", "dt"),
)


class Parser(argparse.ArgumentParser):
    """A parser that speaks from one rank, and whose flags are never abbreviated."""

    def __init__(self, **settings: Any) -> None:
        super().__init__(allow_abbrev=False, **settings)
        # So that a negative band reaches its own check, and is not taken for a flag.
        vars(self)["_negative_number_matcher"] = NEGATIVE_NUMBER

    def parse_known_args(self, args: Any = None, namespace: Any = None) -> tuple[Any, list[str]]:
        """argparse may end a list of names at the first flag. Here it goes on after the flags."""
        arguments, rest = super().parse_known_args(args, namespace)
        lists = [
            each.dest for each in self._actions if each.nargs == "*" and not each.option_strings
        ]
        if not lists or any(word.startswith("-") for word in rest):
            return arguments, rest
        setattr(arguments, lists[-1], [*getattr(arguments, lists[-1]), *rest])
        return arguments, []

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message} (see {self.prog} --help)")

    def _print_message(self, message: str, file: Any = None) -> None:
        if launched_rank() == 0:
            super()._print_message(message, file)


def split_petsc_options(words: Sequence[str]) -> tuple[list[str], list[str]]:
    """Our words, and PETSc's. As in PETSc, a word after an option is its value."""
    ours: list[str] = []
    theirs: list[str] = []
    open_option = False
    for position, word in enumerate(words):
        if word == "--":
            return [*ours, *words[position:]], theirs
        is_value = open_option and (not word.startswith("-") or bool(NEGATIVE_NUMBER.match(word)))
        open_option = bool(PETSC_OPTION.match(word))
        (theirs if open_option or is_value else ours).append(word)
    return ours, theirs


def words_of(text: str) -> list[str]:
    """A list with commas."""
    words = [word.strip() for word in text.split(",") if word.strip()]
    if not words:
        raise argparse.ArgumentTypeError("the list is empty")
    return words


def integers(text: str) -> list[int]:
    try:
        return [int(word) for word in words_of(text)]
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not a list of whole numbers") from None


def _pair(text: str) -> tuple[float, float]:
    try:
        first, second = map(float, text.split(","))
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not two numbers, as in 4,1e-6") from None
    return first, second


def _names(text: str) -> dict[str, str]:
    pairs = [word.partition("=") for word in words_of(text)]
    if not all(role and name for role, _, name in pairs):
        raise argparse.ArgumentTypeError(f"{text!r} is not of the form A=name,C=none")
    return {role.strip(): name.strip() for role, _, name in pairs}


def add_model_arguments(parser: argparse.ArgumentParser) -> None:
    """MODEL, and the flags that say how to read it. `Session.load` takes them."""
    parser.add_argument(
        "model",
        metavar="MODEL",
        help="a file, a folder or stem of matrix files, an export of CalculiX, Abaqus, Ansys or "
        "Nastran, or a built-in model with its size: heat, synthetic, advection, penzl, chain, "
        "stokes, heat2d:500, heat3d:100,wind=20",
    )
    group = parser.add_argument_group("reading the model")
    group.add_argument(
        "--M",
        action="append",
        metavar="FILE|identity|mean-square|mass",
        help="the quadratic output: a matrix file, I, I/n or E; for a second-order model also "
        "displacement, velocity or energy. velocity:3,10-19 and the like keep to those unknowns. "
        "squares:FILE and von-mises:FILE take rows of linear quantities. Repeat it for several "
        "outputs",
    )
    group.add_argument("--B", metavar="FILE", help="the inputs, in the place of the model's")
    group.add_argument("--C", metavar="FILE", help="the linear outputs, likewise")
    for flag, meaning in (
        ("--force", "a unit force as input"),
        ("--sensor", "a displacement as output"),
    ):
        group.add_argument(
            flag,
            action="append",
            metavar="NODE.DOF",
            help=f"{meaning}, at a node of an export and a direction from 1. Repeat it for several",
        )
    group.add_argument(
        "--symmetric",
        action="store_true",
        default=None,
        help="the matrices are symmetric, and stored as one triangle",
    )
    group.add_argument(
        "--names", type=_names, metavar="A=K,C=none", help="the variable of each matrix"
    )
    group.add_argument("--inputs", type=integers, metavar="0,1", help="the inputs to keep")
    group.add_argument("--outputs", type=integers, metavar="0,1", help="the outputs to keep")
    group.add_argument(
        "--dt",
        type=float,
        metavar="STEP",
        help="the model is in discrete time, with this step; -1 if it is unknown, and 0 for "
        "continuous time (default: the file's Ts)",
    )
    group = parser.add_argument_group("damping of a second-order model that has no matrix for it")
    group.add_argument("--rayleigh", type=_pair, metavar="A,B", help="A*mass + B*stiffness")
    group.add_argument("--loss-factor", type=float, metavar="ETA", help="stiffness*(1 + i*ETA)")
    group.add_argument(
        "--damping-ratio", type=float, metavar="ZETA", help="for each mode, as in 0.02 for 2%%"
    )


def model_keywords(arguments: argparse.Namespace) -> dict[str, Any]:
    """Those flags, as keywords of `load`."""
    forms = [None if word == "none" else word for word in arguments.M or []]
    plain = {name: vars(arguments)[name] for name in PLAIN_MODEL_FLAGS}
    return {"M": forms[0] if len(forms) == 1 else forms or None, **plain}


def given_files(arguments: argparse.Namespace) -> list[str]:
    """The files that those flags name, which no output may replace."""
    forms = [re.sub("^(squares|von-mises):", "", word) for word in arguments.M or []]
    return [path for path in (arguments.B, arguments.C, *forms) if path]


def add_norm_arguments(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("the frequencies that count")
    group.add_argument("--band", metavar="LOW,HIGH[Hz]", help="in rad/s, or in Hz as in 10,3000Hz")
    group.add_argument(
        "--spectrum",
        metavar="FILE.csv",
        help="the inputs' power spectral density: a column of Hz, and one of density per Hz for "
        "all inputs or for each",
    )


def add_unstable_argument(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--keep-unstable",
        action="store_true",
        help="keep unstable, marginal and rigid-body modes exactly, and measure the stable rest",
    )


def norm_keywords(arguments: argparse.Namespace) -> dict[str, Any]:
    """Those flags, as keywords of `reduce`. A bad band is refused before any model is read."""
    if arguments.band is not None:
        band_edges(arguments.band)
    return {"band": arguments.band, "spectrum": arguments.spectrum}
