"""Small models, and writers of each format that share no code with the readers."""

from pathlib import Path

import numpy as np
import scipy.io
import scipy.sparse as sp

SAMPLES = Path(__file__).with_name("samples")
"""Files that this library wrote in each format version. They are never written again."""


def dense(value):
    if hasattr(value, "read"):
        value = value.read()
    return value.toarray() if sp.issparse(value) else np.asarray(value)


def model(n=5, m=2, p=1, seed=0):
    random = np.random.default_rng(seed)
    A = sp.diags([1.0, -4.0, 2.0], [-1, 0, 1], (n, n)) + sp.diags(random.random(n))
    root = random.standard_normal((n, n))
    return {
        "A": sp.csc_matrix(A),
        "B": random.standard_normal((n, m)),
        "C": random.standard_normal((p, n)),
        "M": root + root.T,
        "E": sp.csc_matrix(sp.diags(1 + random.random(n))),
    }


def cell(*matrices):
    cells = np.empty(len(matrices), dtype=object)
    for k, matrix in enumerate(matrices):
        cells[k] = matrix
    return cells


def write_v73(path, variables):
    import h5py

    def put(group, name, value):
        if isinstance(value, dict):
            node, kind = group.create_group(name), "struct"
            for key, field in value.items():
                put(node, key, field)
        elif isinstance(value, str):
            units = np.frombuffer(value.encode("utf-16-le"), "<u2")
            node, kind = group.create_dataset(name, data=units[:, None]), "char"
        elif sp.issparse(value):
            node, kind, value = group.create_group(name), "double", value.tocsc()
            node.attrs["MATLAB_sparse"] = np.uint64(value.shape[0])
            node["data"] = value.data
            node["ir"], node["jc"] = value.indices.astype("u8"), value.indptr.astype("u8")
        elif value.dtype == object:
            store = group.file.require_group("#refs#")
            links = [[put(store, str(len(store)), each).ref] for each in value]
            node, kind = group.create_dataset(name, data=links, dtype=h5py.ref_dtype), "cell"
        elif value.size == 0:
            node, kind = group.create_dataset(name, data=np.array(value.shape, "u8")), "double"
            node.attrs["MATLAB_empty"] = np.uint8(1)
        else:
            node, kind = group.create_dataset(name, data=np.atleast_2d(value).T), "double"
        node.attrs["MATLAB_class"] = np.bytes_(kind)
        return node

    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in variables.items():
            put(file, name, value)
    with open(path, "r+b") as stream:
        stream.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")


def write_npz(path, variables):
    arrays = {}
    for name, value in variables.items():
        if sp.issparse(value):
            for part in ("data", "indices", "indptr", "shape"):
                arrays[f"{name}_{part}"] = getattr(value.tocsr(), part)
        else:
            arrays[name] = value
    with open(path, "wb") as stream:
        np.savez(stream, **arrays)


def write_mtx(path, matrix):
    with open(path, "wb") as stream:
        scipy.io.mmwrite(stream, matrix, precision=17)


def petsc_bytes(value, index=">i4", scalar=">f8"):
    if sp.issparse(value):
        value = value.tocsr()
        words = [1211216, *value.shape, value.nnz, *np.diff(value.indptr), *value.indices]
        value = value.data
    else:
        words = [1211214, len(value)] if value.ndim == 1 else [1211216, *value.shape, -1]
    return np.array(words, index).tobytes() + value.astype(scalar).tobytes()


def _each(write, pattern):
    def write_all(path, variables):
        if "/" in pattern:
            path.mkdir()
        for name, value in variables.items():
            write(path.parent / (path.name + pattern.format(name)), value)

    return write_all


def _matlab(**options):
    return lambda path, variables: scipy.io.savemat(str(path), variables, False, **options)


FILES = {
    "v4": _matlab(format="4"),
    "v5": _matlab(),
    "v7": _matlab(do_compression=True),
    "v7.3": write_v73,
    "npz": write_npz,
}
WRITERS = FILES | {
    "mtx folder": _each(write_mtx, "/{}.mtx"),
    "mtx folder with a stem": _each(write_mtx, "/rod_2_{}.mtx"),
    "mtx stem": _each(write_mtx, ".{}"),
    "petsc folder": _each(lambda path, X: path.write_bytes(petsc_bytes(X)), "/{}.petsc"),
    "petsc stem": _each(lambda path, X: path.write_bytes(petsc_bytes(X)), "_{}.dat"),
    "petsc 64": _each(lambda path, X: path.write_bytes(petsc_bytes(X, ">i8")), "{}.bin"),
}
