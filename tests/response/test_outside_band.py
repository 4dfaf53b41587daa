"""The warning for a reduced model outside its band, against shares that have closed forms."""

import re

import numpy as np
import pytest
from mpi4py import MPI
from scipy.special import sici

import lqo_petsc as lqo

TURN = 2 * np.pi
BAND = "0.1 to 0.2 Hz (0.628319 to 1.25664 rad/s)"
serial = pytest.mark.serial


def model(low, high, dt=None, inputs=1):
    """With a band in Hz."""
    info = {"band": [TURN * low, high and TURN * high]}
    return lqo.ReducedModel([[0.5 if dt else -1]], np.ones((1, inputs)), [1], dt=dt, info=info)


def shares(caplog):
    """The fraction that each warning gives."""
    texts = [record.getMessage() for record in caplog.records if record.name == "lqo_petsc"]
    return [int(re.search(r"(\d+)%", text)[1]) / 100 for text in texts]


def pulse_below(hertz, width):
    """The fraction of a rectangular pulse's energy below a frequency."""
    x = np.pi * hertz * width
    return 2 / np.pi * (sici(2 * x)[0] - np.sin(x) ** 2 / x)


@serial
@pytest.mark.parametrize("dt", [None, 0.1])
@pytest.mark.parametrize(("u", "width"), [("step", 100), ("pulse:delay=70,width=2", 2)])
def test_a_pulse_is_mostly_outside(caplog, tmp_path, dt, u, width):
    model(0.1, 0.2, dt).save(tmp_path / "rom.npz")
    lqo.simulate(lqo.ReducedModel.load(tmp_path / "rom.npz"), u, [0, 50, 100])
    outside = 1 - pulse_below(0.21, width) + pulse_below(0.09, width)
    assert shares(caplog) == pytest.approx([outside], abs=0.01) and BAND in caplog.text


@serial
@pytest.mark.parametrize("unit", [1e-9, 1, 1e9])
@pytest.mark.parametrize(
    ("band", "u", "until", "expected"),
    [
        ((0.1, 0.2), lambda t: np.sin(TURN * 0.15 * t), 10, []),
        ((0.1, 0.2), lambda t: np.sin(TURN * 0.1 * t), 100, []),
        ((0.1, 0.2), lambda t: np.cos(TURN * 0.2 * t), 100, []),
        ((0.1, 0.2), lambda t: 0, 100, []),
        ((0, 0.2), lambda t: 1, 3, []),
        ((0, 1e9), lambda t: 1, 100, []),
        ((0.1, None), lambda t: np.sin(9 * t), 100, []),
        ((0, 0.2), lambda t: 1, 0.1, [1 - pulse_below(0.4, 0.1)]),
        ((1e8, 1e9), lambda t: 1, 100, [1]),
        ((0.1, 0.2), lambda t: np.sin(t) + np.sin(9 * t), 300, [0.5]),
        ((0.1, 0.2), lambda t: np.sin(t) + 0.5, 300, [1 / 3]),
    ],
)
def test_signals_in_any_unit_of_time(caplog, unit, band, u, until, expected):
    rom = model(band[0] / unit, band[1] and band[1] / unit)
    lqo.simulate(rom, lambda t: u(t / unit), unit * np.linspace(0, until, 7))
    assert shares(caplog) == pytest.approx(expected, abs=0.015)


@serial
def test_each_input_counts_in_its_own_unit(caplog):
    rom = model(0.1, 0.2, dt=0.5, inputs=3)
    lqo.simulate(rom, "sin;zero;sin", [0, 100])
    assert not shares(caplog)
    lqo.simulate(rom, "sin;zero;sin:frequency=4,amplitude=1e-9", [0, 100])
    assert shares(caplog) == pytest.approx([1], abs=0.01)


@serial
@pytest.mark.parametrize("info", [{}, {"band": "wide"}, {"band": None}, {"band": [2, 1]}])
def test_a_model_without_a_band_draws_no_warning(caplog, info):
    rom = lqo.ReducedModel([[-1]], [1], [1], info=info)
    lqo.simulate(rom, "step", [0, 1])
    lqo.random_response(rom, band=(0, 5))
    assert not caplog.records


@serial
@pytest.mark.parametrize(
    ("dt", "load", "expected"),
    [
        (None, {"band": "0.1,0.2Hz"}, []),
        (None, {"band": "0.1,0.5Hz"}, [0.75]),
        (None, {"band": "0,inf"}, [1]),
        (1.0, {"band": "0,inf"}, [0.8]),
        (None, {"spectrum": [(0.1, 10), (0.8, 1.25)]}, [2 / 3]),
        (None, {"spectrum": [(0.1, 1), (0.2, 1), (0.201, 1e-6), (9, 1e-6)]}, []),
    ],
)
def test_random_loads(caplog, dt, load, expected):
    lqo.random_response(model(0.1, 0.2, dt), **load)
    assert shares(caplog) == pytest.approx(expected, abs=0.006)


def test_a_result_warns_on_one_rank(caplog):
    result = lqo.reduce(lqo.load("chain:10"), 4, band="0.1,0.2Hz", method="bt")
    caplog.clear()
    lqo.random_response(result, band="0.12,0.2Hz")
    assert not caplog.records
    lqo.random_response(result, band="0,0.2Hz")
    assert sum(MPI.COMM_WORLD.allgather(shares(caplog)), []) == [0.5]
