"""Signal files, time spans and options that once gave a wrong answer or an obscure failure."""

import logging

import numpy as np
import pytest

import lqo_petsc as lqo
from lqo_petsc.parallel.petsc import PETSc
from tests.options import petsc_options

pytestmark = pytest.mark.serial

# Its outputs are its inputs.
WIRE = {"A": [[-1.0]], "B": [[1, 1]], "C": [[0], [0]], "D": np.eye(2)}
LAG = {"A": [[-1.0]], "B": [1], "C": [1]}


def read(folder, text, times=(0, 0.1, 0.2), dt=None):
    (folder / "u.csv").write_text(text)
    return lqo.simulate(lqo.ReducedModel(**WIRE, dt=dt), folder / "u.csv", times).T.tolist()


@pytest.mark.parametrize(
    "text",
    [
        "Sample,Seconds,Volts\n1,0,1\n2,0.1,2\n3,0.2,3\n",
        "Scan No.;Elapsed time (s);U\n0;0;1\n1;0,1;2\n2;0,2;3\n",
        "Sample,Time,Volts\n-,s,V\n1,0,1\n2,0.1,2\n3,0.2,3\n",
        "t,u,comment\n0,1,\n0.1,2,\n0.2,3,\n",
        "t,u\ns,1\n0,1\n0.1,2\n0.2,3\n",
        "Bench 2, left side, Monday\n0,1\n0.1,2\n0.2,3\n",
        "Operator,Kim\nRun,3\n0,1\n0.1,2\n0.2,3\n",
    ],
)
def test_the_time_column_is_found(tmp_path, text):
    assert read(tmp_path, text) == [[1, 2, 3]] * 2


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("Messung,Dauer,U\n1,0,1\n2,0.1,2\n3,0.2,3\n", "may number the rows"),
        ("0,0,1\n1,0.1,2\n2,0.2,3\n", "may number the rows"),
        ("Sample,Volts\n1,5\n2,4\n3,6\n", "'Sample', numbers the samples"),
        ("t,force,heat\n0,1,\n0.1,2,\n0.2,3,\n", "'heat' is empty"),
        ("t,force,heat\n0,1\n0.1,2\n", "'heat' is empty"),
        ("x\tforce\theat\n0\t1\t\n0.1\t2\t\n", "'heat' is empty"),
        ("t;force;heat\ns;N\n0;1;\n1;2;\n", "'heat' is empty"),
        ("t,u\nO,1\n0.1,2\n0.2,3\n", "line 2: 'O'"),
        ("O,l\n0.1,2\n0.2,3\n", "line 1: 'O'"),
        ("time u\nstart 1\n0.1 2\n0.2 3\n", "line 2: 'start'"),
    ],
)
def test_a_doubtful_table_is_refused(tmp_path, text, cause):
    with pytest.raises(lqo.InputError, match=cause):
        read(tmp_path, text)


def test_numbered_samples_serve_a_model_whose_time_counts_steps(tmp_path):
    text = "k,u1,u2\n0,5,1\n1,4,2\n2,6,3\n"
    assert read(tmp_path, text, [0, 1, 2], dt=-1) == [[5, 4, 6], [1, 2, 3]]
    with pytest.raises(lqo.InputError, match="numbers the samples"):
        read(tmp_path, text, dt=0.1)


@pytest.mark.parametrize("kind", [lqo.LQOSystem, lqo.ReducedModel])
def test_an_extreme_span_is_refused_with_its_limit(kind):
    for times in ([0, 1e300], [0, 1e-300], [-1e308, 1e308]):
        with pytest.raises(lqo.InputError, match=r"limits are 1e-100 and 1e\+100"):
            lqo.simulate(kind(**LAG), "step", times)
    with pytest.raises((lqo.InputError, lqo.ComputationError), match="limit"):
        lqo.simulate(kind(**LAG), "ramp", [0, 1e50])


def test_a_step_over_an_extreme_span_ends_at_the_steady_state():
    assert lqo.simulate(lqo.LQOSystem(**LAG), "step", [0, 1e50])[1, 0] == pytest.approx(1)


def steps_taken(caplog, **options):
    """After a very short pulse, which forces a very short step."""
    caplog.clear()
    options = {f"lqo_sim_ts_{name}": value for name, value in options.items()}
    with petsc_options(**options), caplog.at_level(logging.INFO, "lqo_petsc"):
        y = lqo.simulate(lqo.LQOSystem(**LAG), "pulse:width=1e-6,amplitude=1e6", [0, 1, 2])
        assert all(map(PETSc.Options().hasName, options))
    assert np.allclose(y[1:, 0], np.exp([-1, -2]), rtol=1e-5)
    return int(caplog.messages[-1].split()[1])


def test_without_adaptation_the_step_is_the_users(caplog):
    assert steps_taken(caplog, adapt_type="none", dt=0.125) == 1 + 16
    assert "rtol is not checked" in caplog.text


@pytest.mark.parametrize(
    "option", [{"adapt_safety": 0.3}, {"adapt_clip": "0.9,1.2"}, {"adapt_type": "dsp"}]
)
def test_no_option_keeps_the_step_from_growing(caplog, option):
    assert steps_taken(caplog) == steps_taken(caplog, **option)
    assert "has no effect" in caplog.text
