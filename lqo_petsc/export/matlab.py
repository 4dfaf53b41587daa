"""A MAT-file, and the function that simulates it in MATLAB or Octave."""

from __future__ import annotations

import os
import re
from importlib.resources import files
from pathlib import Path
from typing import Any

from ..atomic import replacing, resolved
from ..errors import InputError
from .names import identifier

# Marks a generated function file. A file without these words is the user's, and is not overwritten.
SIGNATURE = b"Written by lqo_petsc."


def write_matlab(rom: Any, path: Path) -> list[Path]:
    name = identifier("simulate", path.stem)
    function = path.with_name(f"{name}.m")
    if resolved(function).is_file() and SIGNATURE not in resolved(function).read_bytes():
        raise InputError(f"cannot write {function}: a file of yours has that name")
    template = (files(__package__) / "sources/simulate.m").read_text("ascii")
    text = template.replace("@FUNCTION@", name).replace("@FILE@", _string(path.name))
    with replacing(function) as temporary:
        temporary.write_text(text, "ascii")
        rom.save(path)
    return [path, function]


def _string(text: str) -> str:
    """A MATLAB expression for any text, which does not depend on the encoding of its file."""
    if re.fullmatch(r"[\w .+-]*", text, re.ASCII):
        return f"'{text}'"
    return f"native2unicode(uint8({list(os.fsencode(text))}), 'UTF-8')"
