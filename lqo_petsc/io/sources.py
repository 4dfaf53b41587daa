"""From what the user typed to variables: a file, a folder of matrix files, or their stem."""

from __future__ import annotations

import os
import re
from functools import partial
from pathlib import Path
from typing import Any

from ..errors import InputError
from ..formats.ansys import mapping_beside
from ..formats.detect import file_variables, reader_for
from ..formats.variables import Variable, listing, reading
from .exports import export_variables, find_exports
from .roles import is_anchor, suggests_role

_SUFFIX = re.compile(
    r"(\.(mtx|mm|petsc|bin|dat|txt|csv|tsv|mat|npz|npy|op4|hb|rb|[rip][surz]a))?"
    r"(\.(gz|bz2|xz|zip))?$",
    re.I,
)
_NAME = re.compile(r"(?:(?P<scope>.*?)[._\- ]+)??(?P<key>[A-Za-z]+_?\d*)")
_NO_MATRIX = (".info", ".mapping")
_SOURCE_CODE = (".a", ".c", ".d", ".m")  # model.m may be a script, or the matrix m of a stem


def _bare(path: Path) -> str:
    return _SUFFIX.sub("", path.name, count=1)


def _split(path: Path) -> tuple[str, str]:
    """The stem and the key of a name such as A.mtx, rail.A or rail_A.mtx.gz."""
    match = _NAME.fullmatch(_bare(path))
    return (match["scope"] or "", match["key"]) if match else ("", _bare(path) or path.name)


def _is_matrix_file(path: Path) -> bool:
    try:
        reader_for(path)
    except InputError:
        return False
    return True


def _files(folder: Path, prefix: str = "") -> list[Path]:
    with reading(folder):
        return sorted(
            path
            for path in folder.iterdir()
            if path.name.startswith(prefix)
            and not (path.name.startswith(".") or path.suffix in _NO_MATRIX or path.is_dir())
            and (path.suffix not in _SOURCE_CODE or _is_matrix_file(path))
        )


def _only_matrix(path: Path, key: str) -> Any:
    found = file_variables(path)
    named = found if len(found) == 1 else [each for each in found if each.name == key]
    if len(named) != 1:
        raise InputError(f"{path} should hold one matrix, but holds {listing(found)}")
    named[0].check()
    return named[0].value


def _variable(path: Path, scope: str, key: str) -> Variable:
    return Variable(path, path.name, partial(_only_matrix, path, key), key=key, scope=scope)


def stem_variables(stem: Path) -> list[Variable]:
    """The files stem.A, stem_B.mtx, stemC.petsc and so on, if one of them suggests a role."""
    found = []
    for path in _files(stem.parent, stem.name) if os.path.isdir(stem.parent) else []:
        rest = _bare(path)[len(stem.name) :]
        key = rest.lstrip("._- ")
        joined = key == rest and stem.name[-1:].isalnum()
        if re.fullmatch(r"[A-Za-z]\d*" if joined else r"[A-Za-z]+_?\d*", key):
            found.append(_variable(path, "", key))
    return found if any(suggests_role(each.key) for each in found) else []


def variables_at(path: Path) -> list[Variable]:
    """The variables of exactly this file, folder or stem."""
    if os.path.isdir(path):
        return [_variable(file, *_split(file)) for file in _files(path)]
    return (not os.path.lexists(path) and stem_variables(path)) or file_variables(path)


def is_on_disk(path: Path) -> bool:
    """Whether this names a file, a folder, or the stem of matrix files or of an export."""
    return bool(os.path.lexists(path) or stem_variables(path) or find_exports(path))


def model_variables(path: Path) -> list[Variable]:
    """List the variables at `path`, and those of the other files of the same model or export."""
    exports = find_exports(path)
    if not exports:
        found = _with_bare_A(path, _with_siblings(path))
        mappings = [mapping_beside(each.path) for each in found if is_anchor(each)]
        return found + [each for each in mappings if each and len(mappings) == 1]
    if os.path.isdir(path):
        beside = variables_at(path)
    else:
        beside = stem_variables(path.with_name(next(iter(exports))[1]))
    beside = [each for each in beside if suggests_role(each.key) and _is_matrix_file(each.path)]
    own = {file for files in exports.values() for file in files.values()}
    beside = [each for each in beside if each.path not in own]
    if any(map(is_anchor, beside)) and not os.path.isfile(path):
        return variables_at(path)
    for each in beside:
        each.scope = "" if any(each.scope == job for _, job in exports) else each.scope
    return export_variables(path, exports) + [each for each in beside if not is_anchor(each)]


def _with_bare_A(path: Path, found: list[Variable]) -> list[Variable]:
    """If no variable is named A, try SuiteSparse's layout: A is name.mtx, beside name_B.mtx."""
    if any(map(is_anchor, found)):
        return found
    if os.path.isdir(path):
        files = [each.path for each in found]
    else:
        files = [file for file in _files(path.parent, _bare(path)) if _bare(file) == _bare(path)]
    files = [file for file in files if file.name.lower().endswith((".mtx", ".mtx.gz", ".rb"))]
    files = [file for file in files if file == path or not os.path.isfile(path)]
    models = [(file, rest) for file in files if (rest := stem_variables(file.parent / _bare(file)))]
    if len(models) != 1 or any(map(is_anchor, models[0][1])):
        return found
    return [_variable(models[0][0], "", "A"), *models[0][1]]


def _with_siblings(path: Path) -> list[Variable]:
    found = variables_at(path)
    scope, key = _split(path)
    is_one_matrix = len(found) == 1 and found[0].name in (path.name, key)
    if is_one_matrix and os.path.isfile(path) and suggests_role(key):
        files = [file for file in _files(path.parent, scope) if _split(file)[0] == scope]
        # The file that was named wins over another copy of it.
        files = [file for file in files if _split(file)[1] != key or file.name == path.name]
        if len(files) > 1:
            return [_variable(file, "", _split(file)[1]) for file in files]
    return found
