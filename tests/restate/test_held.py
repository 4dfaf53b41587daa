"""Held unknowns that an assembler has left in the matrices."""

import numpy as np
import pytest
import scipy.sparse as sp
from mpi4py import MPI

import lqo_petsc as lqo
from tests import descriptors, faults, oracle


def cleared(K, held, diagonal, columns=True):
    free = sp.diags(1.0 * ~held)
    return free @ (K @ free if columns else K) + sp.diags(diagonal * held.astype(float))


@pytest.mark.parametrize(
    ("in_a", "in_e", "columns"), [(1, 1, True), (-1, 0, True), (0, 0, True), (1, 0, False)]
)
def test_a_plate_whatever_its_diagonal(in_a, in_e, columns):
    (K, E, edge), (given, *_) = faults.square(20), faults.penalty_heat(0)
    given = given._replace(A=cleared(-K, edge, in_a, columns), E=cleared(E, edge, in_e, columns))
    result = lqo.reduce(given.system(), 6, restarts=0)
    assert result.relative_error == pytest.approx(6.74e-3, rel=0.01)
    assert len(result.notes) == 1 and result.notes[0].startswith("76 unknowns are held")
    basis = oracle.whole(result.basis)
    assert not basis[edge].any() and basis[~edge].any(axis=1).all()


def test_a_rod():
    (K, mass), ends = faults.line(62), np.arange(62) % 61 == 0
    parts = cleared(mass, ends, 1), cleared(0.5 * mass + 2e-3 * K, ends, 0), cleared(K, ends, 1)
    result = lqo.reduce(lqo.second_order(*parts, faults.point(62, 18), C=faults.point(62, 41)), 6)
    assert result.relative_error == pytest.approx(0.1304, rel=1e-3)
    assert result.notes[0].startswith("2 unknowns are held")


def test_held_nodes_that_still_move_are_reduced_as_given_with_a_warning(caplog):
    K, E, edge = faults.square(7)
    load = E @ np.ones(49)
    driven = oracle.Model(cleared(-K, edge, -1), load, load, [E], cleared(E, edge, 1))
    coupled = driven._replace(B=load * ~edge, E=E)
    for model, text in ((driven, "load still drives"), (coupled, "still couples")):
        result = lqo.reduce(model.system(), tol=1e-6)
        assert text in result.notes[0]
        assert descriptors.gap(model, result.rom, [0.0]) < 1e-4
    caplog.clear()
    with pytest.raises(lqo.UnstableError):
        lqo.reduce(driven._replace(A=cleared(-K, edge, 1)).system(), 4)
    assert ("load still drives" in caplog.text) == (MPI.COMM_WORLD.rank == 0)


def test_the_modes_of_a_modal_model_are_not_held():
    system = lqo.LQOSystem(-np.diag([1.0, 2, 3, 4]), [1, 1, 1, 0], np.ones(4))
    assert lqo.reduce(system, 2).notes == []


@pytest.mark.parametrize(
    ("pole", "dt", "words"),
    [(3.0, None, "would grow at the rate 3"), (-3.0, None, ""), (-3.0, 0.1, "would grow 3 times")],
)
def test_the_note_says_if_a_held_unknown_would_grow(pole, dt, words):
    A = sp.block_diag([np.array([[-0.5, 0.1], [0.1, -0.3]]), [[pole]]])
    (note,) = lqo.reduce(lqo.LQOSystem(A, [1, 0, 0], np.ones(3), dt=dt), 1).notes
    assert words in note and ("grow" in note) == bool(words)
