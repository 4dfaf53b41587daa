"""The .npz or .mat file of a reduced model."""

from __future__ import annotations

import io
import json
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import scipy.io

from ..arrays import shaped
from ..atomic import PathLike, check_writable, replacing
from ..errors import InputError
from ..version import __version__

# Version 2 adds N, R and dt. A model without them is saved as version 1, which every release reads.
FORMAT_VERSION = 2
ARRAYS = ("A", "B", "C", "M", "D", "offset")
VERSION_2 = ("N", "R", "dt")
SECOND_ORDER = ("mass", "damping", "stiffness")
# The free text that opens a .mat file. SciPy's has the time, which would differ between ranks.
MAT_HEADER = b"MATLAB 5.0 MAT-file, written by lqo_petsc".ljust(116)


def write_model(rom: Any, path: PathLike) -> None:
    suffix = _model_suffix(path)
    info = {"library_version": __version__, **rom.info}
    error = info.get("relative_error")
    newer = rom.dt is not None or rom.N.any() or rom.R.any()
    variables = {
        "format_version": FORMAT_VERSION if newer else 1,
        **({"N": rom.N, "R": rom.R, "dt": rom.dt or 0.0} if newer else {}),
        "method": str(info.get("method", "unknown")),
        "relative_error": np.nan if error is None else float(error),
        "library_version": str(info["library_version"]),
        "info": json.dumps(info, default=_plain),
        **{name: getattr(rom, name) for name in SECOND_ORDER if rom.mass is not None},
        # A .mat file that is cut between two variables is still valid. With A last, it shows.
        **{name: getattr(rom, name) for name in reversed(ARRAYS)},
    }
    with replacing(path) as temporary:
        # In memory first. If a write fails inside `savez`, NumPy 1 leaves its archive open, and the
        # archive's finalizer then prints a traceback.
        stream = io.BytesIO()
        if suffix == ".mat":
            scipy.io.savemat(stream, variables)
            stream.seek(0)
            stream.write(MAT_HEADER)
        else:
            np.savez(stream, **variables)
        temporary.write_bytes(stream.getvalue())


def model_arguments(variables: Mapping[str, Any]) -> dict[str, Any]:
    """The arguments of ReducedModel, from a file's variables."""
    version = int(shaped(variables.get("format_version", 1), "format_version", ()))
    if version > FORMAT_VERSION:
        raise InputError(
            f"it has format version {version}, and this release reads up to "
            f"{FORMAT_VERSION}: upgrade lqo_petsc"
        )
    if "A" not in variables or "B" not in variables or "E" in variables:
        held = ", ".join(variables) or "nothing"
        raise InputError(f"a reduced model has A, B and no E, but the file holds {held}")
    ours = "format_version" in variables
    info = json.loads(variables.get("info", "{}")) if ours else {}
    names = ARRAYS + SECOND_ORDER * ours + VERSION_2 * (version > 1)
    return {**{name: variables.get(name) for name in names}, "info": info}


def check_model_path(path: PathLike) -> None:
    """Refuse a path that `ReducedModel.save` could not write."""
    _model_suffix(path)
    check_writable(path)


def _model_suffix(path: PathLike) -> str:
    suffix = Path(path).suffix.lower() if isinstance(path, str | os.PathLike) else ""
    if suffix not in (".npz", ".mat"):
        raise InputError(f"cannot write {path}: a reduced model is saved as .npz or .mat")
    return suffix


def _plain(value: Any) -> Any:
    return value.tolist() if isinstance(value, (np.ndarray, np.generic)) else str(value)
