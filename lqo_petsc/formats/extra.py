"""The optional libraries that read some formats."""

from __future__ import annotations

import importlib
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError

_PACKAGES = {"ansys": "ansys-mapdl-reader", "pyyeti": "pyyeti"}


def library(module: str, path: Path, kind: str) -> Any:
    """Import an optional module, or refuse `path` with a message that says what to install."""
    try:
        with np.printoptions():  # pyYeti changes them for the whole program
            return importlib.import_module(module)
    except ImportError as error:
        raise InputError(
            f"{path} is {kind}, which needs {_PACKAGES[module.partition('.')[0]]} ({error}): "
            "install the extra with pip install 'lqo-petsc[formats]'"
        ) from None
