"""Functions of PETSc for which older versions of petsc4py have no method.

They are called with ctypes through petsc4py's extension module, which links the PETSc library.
"""

from __future__ import annotations

import ctypes
from typing import Any

from ..errors import ComputationError
from .petsc import PETSc


def option_was_used(name: str) -> bool:
    """Whether anything has read this option, named without its dash."""
    if hasattr(PETSc.Options, "used"):
        return bool(PETSc.Options().used(name))
    used = ctypes.c_int(0)
    _call("PetscOptionsUsed", None, name.encode(), ctypes.byref(used))
    return bool(used.value)


def untransposed(mat: PETSc.Mat) -> PETSc.Mat:
    """The matrix of which `mat` is the implicit transpose. Not collective."""
    if hasattr(mat, "getTransposeMat"):
        return mat.getTransposeMat()
    getter = "MatTransposeGetMat" if mat.getType() == "transpose" else "MatHermitianTransposeGetMat"
    inner = ctypes.c_void_p()
    _call(getter, ctypes.c_void_p(mat.handle), ctypes.byref(inner))
    # petsc4py wraps a bare handle in a Python object only in `query`. So the handle is attached to
    # a temporary object and read back.
    holder = PETSc.Vec().create(PETSc.COMM_SELF)
    try:
        _call("PetscObjectCompose", ctypes.c_void_p(holder.handle), b"inner", inner)
        return holder.query("inner")
    finally:
        holder.destroy()


def _call(function: str, *arguments: Any) -> None:
    if code := getattr(ctypes.PyDLL(PETSc.__file__), function)(*arguments):
        raise ComputationError(f"PETSc's {function} failed with error {code}")
