"""Rotors and a piston on a column of air, against plain dense solves."""

import numpy as np
import pytest
import scipy.linalg as la

import lqo_petsc as lqo
from tests.structures import Structure, Truth
from tests.unsymmetric import piston, rotor

BAND = (0, 1500)
serial = pytest.mark.serial


def projected(model, right, left):
    """The reduced model of a structure with a linear output, on these shapes."""
    left = np.linalg.solve(left.T @ model.mass @ right, left.T)
    k, C = right.shape[1], model.outputs["C"] @ right
    rows = -left @ np.hstack([model.K @ right, model.damping["matrix"] @ right])
    A, B = np.vstack([np.eye(k, 2 * k, k), rows]), np.vstack([np.zeros((k, 1)), left @ model.B])
    return lqo.ReducedModel(A, B, np.hstack([C, 0 * C]))


@pytest.mark.parametrize("band", [BAND, pytest.param(None, marks=serial)])
def test_second_order_keeps_the_dominant_whirl(band):
    """A forward whirl with a damping ratio under 1e-4 has nearly all of the response."""
    model = rotor()
    result = lqo.reduce(model.system(), 8, method="second-order", band=band)
    rom, error = result.rom, Truth(model, result.rom, band=band or (0, 2e4)).error
    assert error < 0.06 and result.relative_error == pytest.approx(error, rel=0.01)
    poles = model.poles()
    whirl = max(poles[np.abs(poles) < 400], key=lambda pole: pole.real)
    assert np.abs(la.eigvals(rom.A) - whirl).min() < 0.1 * -whirl.real
    assert rom.stiffness == pytest.approx(rom.stiffness.T, abs=1e-9 * rom.stiffness.max())


@pytest.mark.slow
def test_second_order_with_an_unsymmetric_mass():
    model, band = piston(), (125, 4400)
    result = lqo.reduce(model.system(), 12, method="second-order", band=band)
    error = Truth(model, result.rom, band=band).error
    assert error < 1e-4 and result.relative_error == pytest.approx(error, rel=0.02)
    state = np.linalg.solve(900j * np.eye(12) - result.rom.A, result.rom.B)[:, 0].real
    pressures = result.lift_parts(state)[0]
    true = model.states(np.array([900.0]))[0, : len(model.K), 0].real
    assert pressures.norm() == pytest.approx(la.norm(true), rel=1e-3)


@pytest.mark.parametrize(
    ("model", "band"),
    [
        (rotor(bearing=1e6), BAND),
        (rotor(bearing=1e6, damper=3e3, cross=0.1), BAND),
        (piston(closed=False), (125, 4400)),
    ],
    ids=["equal planes", "cross-coupled", "piston"],
)
def test_modal_keeps_the_lowest_left_and_right_modes(model, band):
    squares, left, right = la.eig(np.linalg.solve(model.mass, model.K), left=True)
    lowest = np.argsort(np.abs(squares))[:6]
    left = np.linalg.solve(model.mass.T, left)
    spans = (la.svd(np.hstack([X[:, lowest].real, X[:, lowest].imag]))[0] for X in (right, left))
    expected = projected(model, *(span[:, :6] for span in spans))
    rom = lqo.reduce(model.system(), 12, method="modal", band=band).rom
    s = 1j * np.linspace(*band, 9)
    assert lqo.transfer_function(rom, s) == pytest.approx(
        lqo.transfer_function(expected, s), rel=1e-4, abs=0
    )


@pytest.mark.parametrize(
    ("design", "stiffness_damping"),
    [
        ({"cross": 0.1, "bearing": 1e6, "damper": 1e3, "diameter": 0.1, "speed": 300}, 1e-4),
        ({"cross": 0.01, "bearing": 1e9, "damper": 1e5, "speed": 100}, 1e-6),
    ],
)
def test_a_small_error_on_unsymmetric_bearings_is_established(design, stiffness_damping):
    model = rotor(**design)
    damping = model.damping["matrix"] + stiffness_damping * (model.K + model.K.T) / 2
    model = Structure(model.mass, model.K, model.B, {"matrix": damping}, model.outputs)
    result = lqo.reduce(model.system(), 12, restarts=0)
    assert result.error_established and result.relative_error < 3e-4
    true = Truth(model, result.rom, band=(0, 1e10)).error
    assert result.relative_error == pytest.approx(true, rel=2e-3)
