"""The files of a finite-element program's export, from one of them, their stem or their folder."""

from __future__ import annotations

import os
import re
from collections import defaultdict
from pathlib import Path

from ..errors import InputError
from ..formats import abaqus, calculix, matrix_market
from ..formats.detect import file_variables, reader_for
from ..formats.variables import Variable, reading

_NAMES = {
    "CalculiX": r"(?P<job>.+)\.(?P<kind>sti|mas|dof)(?P<step>)(\.gz)?",
    "Abaqus": r"(?P<job>.+)_(?P<kind>stif|mass|dmpv|dmps|load)(?P<step>\d+)\.mtx(\.gz)?",
    "Ansys": r"(?P<job>.+)\.(?P<kind>full)(?P<step>)",
    "Nastran": r"(?P<job>.+)\.(?P<kind>op4)(?P<step>)",
}
_STIFFNESS = ("sti", "stif", "full", "op4")
_DECKS = (".inp", ".bdf")

Job = tuple[str, str]
"""A program, and the stem of its files."""
Files = dict[tuple[str, str], Path]
"""The files of one job, by kind (such as "stif") and analysis step."""


def _jobs(folder: Path, prefix: str) -> dict[Job, Files]:
    jobs: dict[Job, Files] = defaultdict(dict)
    with reading(folder):
        names = sorted(os.listdir(folder), reverse=True)  # a file wins over its gzipped copy
    for name in names:
        for program, pattern in _NAMES.items() if name.startswith(prefix) else ():
            if (match := re.fullmatch(pattern, name, re.I)) and not name.startswith("."):
                jobs[program, match["job"]][match["kind"].lower(), match["step"]] = folder / name
    return {job: files for job, files in jobs.items() if _stiffnesses(files)}


def _stiffnesses(files: Files) -> list[tuple[str, str]]:
    return [key for key in sorted(files) if key[0] in _STIFFNESS and not _is_market(files[key])]


def _is_market(path: Path) -> bool:
    try:
        return reader_for(path) is matrix_market.variables
    except InputError:
        return False


def find_exports(path: Path) -> dict[Job, Files]:
    """The exports that `path` may stand for."""
    if os.path.isdir(path):
        return _jobs(path, "")
    if not os.path.isdir(path.parent):
        return {}
    if not os.path.lexists(path) or path.suffix.lower() in _DECKS:
        stem = path.stem if os.path.lexists(path) else path.name
        stems = (stem, stem.rstrip("._"))
        return {job: f for job, f in _jobs(path.parent, stems[1]).items() if job[1] in stems}
    matches = (re.fullmatch(pattern, path.name, re.I) for pattern in _NAMES.values())
    if (match := next(filter(None, matches), None)) is None:
        return {}
    key = match["kind"].lower(), match["step"]
    jobs = _jobs(path.parent, match["job"])
    return {
        job: files | {key: path}
        for job, files in jobs.items()
        if job[1] == match["job"] and key in files
    }


def export_variables(path: Path, exports: dict[Job, Files]) -> list[Variable]:
    """The variables of the one export among those that `find_exports` gave for `path`."""
    choices = [(job, files, key) for job, files in exports.items() for key in _stiffnesses(files)]
    steps = [key[1] for files in exports.values() for key in files if files[key] == path]
    choices = [each for each in choices if each[2][1] in steps] or choices
    if len(choices) > 1:
        names = ", ".join(sorted(files[key].name for _, files, key in choices))
        raise InputError(f"{path} stands for {len(choices)} exports: name one of the files {names}")
    (program, _), files, (kind, step) = choices[0]
    # A matrix of another step counts if it is the only one of its kind, or the one that was named.
    kinds = [each for each, _ in files]
    chosen = {k: file for (k, s), file in files.items() if s == step or kinds.count(k) == 1}
    chosen |= {k: file for (k, _), file in files.items() if file == path}
    if program == "CalculiX":
        return calculix.variables(chosen)
    if program == "Abaqus":
        with reading(path):
            return abaqus.variables({k.upper(): file for k, file in chosen.items()})
    return file_variables(chosen[kind])
