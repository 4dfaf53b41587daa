"""A combination's model as a user hands it to the library: its form, its units and its source."""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

import lqo_petsc as lqo
from lqo_petsc.parallel.petsc import PETSc
from tests.combinations.features import stream


class Given(NamedTuple):
    """The model's unknown i is `units[i]` times the system's unknown `places[i]`."""

    system: lqo.LQOSystem
    places: np.ndarray
    units: np.ndarray


def own_solver(matrix, shift):
    ksp = PETSc.KSP().create(matrix.comm)
    ksp.setOperators(matrix)
    ksp.setType("preonly")
    if PETSc.Sys.hasExternalPackage("mumps"):
        ksp.getPC().setType("lu")
        ksp.getPC().setFactorSolverType("mumps")
    else:
        ksp.getPC().setType("redundant")
    return ksp


def build(case, folder):
    """Collective. A converted model is written to `folder`, which all ranks share."""
    f, model = case.features, case.model
    terms, B, C, M = _in_time_unit(model)
    if f.form == "first-order form":
        terms, B = _first_order_form(terms, B)
    if f.discrete:
        terms, B = _stepped(terms, B, f.discrete, model.dt)
    left, right = _units(f.units, stream(case.seed, "scales"), len(B))
    L, R, states = sp.diags(left), sp.diags(right), sp.diags(np.tile(right, len(terms) - 1))
    terms, B, C = [sp.csr_matrix(L @ K @ R) for K in terms], L @ B, C @ states
    M = [None if K is None else sp.csr_matrix(states @ K @ states) for K in M]
    options = {"D": model.D, "offset": model.offset} if f.constants else {}
    if f.source == "own solver":
        options["solver"] = own_solver
    if f.form == "second order":
        system = _second_order(model, terms, B, C, M, options)
    else:
        E = terms[1] if (terms[1] != sp.identity(len(B))).nnz else None
        system = lqo.LQOSystem(-terms[0], B, C if C.any() else None, M, E, dt=model.dt, **options)
    places = np.arange(len(model.B))
    if f.source == "file":
        lqo.save_petsc(system, folder / "model.petsc")
        system.destroy()
        system = lqo.load(folder / "model.petsc")
        if f.form == "second order":  # the file takes displacements and velocities in turn
            places = 2 * places
    return Given(system, places, right[: len(places)])


def _in_time_unit(model):
    """Every pole, and every velocity, is `rate` times larger."""
    terms = [K / model.rate**k for k, K in enumerate(model.terms)]
    states = sp.diags(np.repeat(model.rate ** -np.arange(len(terms) - 1.0), len(model.B)))
    M = [None if K is None else states @ K @ states for K in model.M]
    return terms, model.B, model.C @ states, M


def _first_order_form(terms, B):
    (stiffness, damping, mass), unit = terms, sp.identity(len(B))
    minus_A = sp.bmat([[None, -unit], [stiffness, damping]])
    return [minus_A, sp.block_diag([unit, mass])], np.vstack([0 * B, B])


def _stepped(terms, B, scheme, dt):
    """−A and E of Euler's method."""
    K, E = terms
    return ([dt * K - E, E] if scheme == "explicit" else [-E, E + dt * K]), dt * B


def _units(kind, random, n):
    """The scales of the equations and of the unknowns."""
    if kind is None:
        return np.ones(n), np.ones(n)
    reach, runs = random.integers(5, 20), np.arange(n) // random.choice([1, n // 3])
    left, right = 2.0 ** random.integers(-reach, reach, (2, n))[:, runs]
    return {"symmetric": right, "similarity": 1 / right, "independent": left}[kind], right


def _second_order(model, terms, B, C, M, options):
    n, (stiffness, damping, mass), stated = len(B), terms, dict(model.damping)
    if "rayleigh" in stated:
        a, b = stated["rayleigh"]
        stated["rayleigh"] = a * model.rate, b / model.rate
    outputs = {}
    for suffix, part in (("", slice(n)), ("v", slice(n, None))):
        if C[:, part].any():
            outputs[f"C{suffix}"] = C[:, part]
        forms = [K[part, part] if K is not None and abs(K[part, part]).sum() else None for K in M]
        if any(K is not None for K in forms):
            outputs[f"M{suffix}"] = forms
    damping = None if stated else damping
    return lqo.second_order(mass, damping, stiffness, B, **outputs, **stated, **options)
