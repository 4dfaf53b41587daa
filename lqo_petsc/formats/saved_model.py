"""The variables of a saved reduced model. Nothing here needs PETSc."""

from __future__ import annotations

import os
from pathlib import Path
from typing import Any

import scipy.sparse as sp

from ..atomic import PathLike
from ..errors import InputError
from . import matlab, matlab_hdf5, npz
from .detect import reader_for
from .limits import dimensions
from .variables import reading

_READERS = (npz.variables, matlab.v4_variables, matlab.v5_variables, matlab_hdf5.variables)
# A file with a sparse A above this order is refused as a full model: reduced models are dense.
_LARGEST_SPARSE = 1000


def read_saved(path: PathLike) -> dict[str, Any]:
    """The numeric arrays and the strings of an .npz or .mat file, by name. Not collective."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"a saved model is given by its path, not by {type(path).__name__}")
    file = Path(os.path.expanduser(path))
    reader = reader_for(file)
    if reader not in _READERS:
        raise InputError(f"{file} is not a saved reduced model, which is an .npz or .mat file")
    with reading(file):
        values = {variable.name: variable.value for variable in reader(file)}
    A: Any = values.get("A")
    if sp.issparse(A) and max(A.shape) > _LARGEST_SPARSE:
        raise InputError(f"{file} is a full model, not a reduced one: A is {dimensions(A.shape)}")
    return {name: _plain(value) for name, value in values.items() if value is not None}


def _plain(value: Any) -> Any:
    is_text = getattr(getattr(value, "dtype", None), "kind", "") == "U"
    return "".join(value.ravel()) if is_text else value
