import csv
import json
import os
import subprocess
import sys

import numpy as np
import pytest

from lqo_petsc import ReducedModel
from tests.support import launch

pytestmark = pytest.mark.serial
WITHOUT_PETSC = """
import sys
sys.modules.update(petsc4py=None, slepc4py=None, mpi4py=None)
from lqo_petsc.cli.main import main
sys.exit(main(["simulate", *sys.argv[1:]]))
"""


@pytest.fixture
def files(tmp_path):
    """y = 1 − e⁻ᵗ under a step, a model with 0.9 times that, and one that overflows."""
    np.savez(tmp_path / "full.npz", A=np.diag([-1.0, -2.0]), B=[[1.0], [0.0]], C=[[1.0, 1.0]])
    for name, pole, gain in (("exact", -1, 1), ('=a,"b', -1, 0.9), ("unstable", 1000, 1)):
        ReducedModel([[pole]], [1], [gain]).save(tmp_path / f"{name}.npz")
    (tmp_path / "u.csv").write_text("t,u\n1,1\n3,1\n")
    return tmp_path


def without_petsc(folder, *words):
    command = [sys.executable, "-c", WITHOUT_PETSC, *words]
    # os.environ lacks what MPI_Init added to this process.
    return subprocess.run(
        command, cwd=folder, env=os.environ, capture_output=True, text=True, timeout=120
    )


@pytest.mark.parametrize("ranks", [1, 3])
def test_errors_and_bounds_of_reduced_models(files, ranks):
    words = ["--input", "step", "--until", 2, "--samples", 5, "-o", "y.csv", "--plot", "y.png"]
    models = ["full.npz", '=a,"b.npz', "unstable.npz"]
    run = launch("simulate", *models, *words, "--json", ranks=ranks, cwd=files)
    assert run.returncode == 0, run.stderr
    near, unstable = json.loads(run.stdout)["roms"]
    assert near["max_error"] == pytest.approx(0.1 * (1 - np.exp(-2)), rel=1e-4)
    assert near["bound"] == pytest.approx(0.1 * np.sqrt(0.5 * (2 + 4)), rel=1e-3)
    assert (unstable["stable"], unstable["max_error"], unstable["bound"]) == (False, None, None)
    header, *rows = csv.reader((files / "y.csv").read_text().splitlines())
    assert header[:4] == ["t", "y", "'=a,\"b.npz y", "'=a,\"b.npz bound"]
    t, y, reduced = np.array(rows, dtype=float).T[:3]
    assert np.allclose([y, reduced / 0.9], 1 - np.exp(-t)) and t.tolist() == [0, 0.5, 1, 1.5, 2]
    assert (files / "y.png").read_bytes().startswith(b"\x89PNG")


def test_saved_models_and_samples_need_no_petsc(files):
    run = without_petsc(files, "exact.npz", '=a,"b.npz', "--input", "u.csv")
    assert run.returncode == 0, run.stderr
    assert "1 to 3, 501 samples" in run.stdout
    assert run.stdout.split()[-3:] == ["8.6466e-02", "1.7321e-01", "1.0000e-01"]


def test_an_unstable_model_has_a_response_but_no_bound(files):
    words = ["--input", "step", "--until", "0.001", "--json"]
    run = without_petsc(files, "unstable.npz", "exact.npz", *words)
    report = json.loads(run.stdout)
    assert report["final_output"] == pytest.approx([(np.e - 1) / 1000])
    assert report["roms"][0]["bound"] is None and "there is no bound" in run.stderr


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["exact.npz", "--input", "sin(t)"], "unknown signal"),
        (["exact.npz", "--input", "u.csv", "--until", "0.5"], "--until"),
        (["exact.npz", "--input", "step", "--samples", "1"], "--samples"),
        (["exact.npz", "--input", "u.csv", "-o", "u.csv"], "files to read"),
        (["absent.npz", "--input", "step", "-o", "absent/y.csv"], "cannot write"),
        (["absent.npz", "--input", "step", "--plot", "y.doc"], "cannot write"),
    ],
)
def test_bad_input_is_refused(files, words, message):
    run = without_petsc(files, *words)
    assert run.returncode == 2 and message in run.stderr and "Traceback" not in run.stderr
    assert (files / "u.csv").read_text() == "t,u\n1,1\n3,1\n"


def test_an_input_outside_the_band_draws_one_warning(tmp_path):
    ReducedModel([[-1]], [1], [1], info={"band": [2, 3]}).save(tmp_path / "rom.npz")
    for run in (
        without_petsc(tmp_path, "rom.npz", "--input", "step"),
        launch("simulate", "rom.npz", "--input", "step", ranks=2, cwd=tmp_path),
        launch("response", "rom.npz", "--band", "0,9", ranks=2, cwd=tmp_path),
    ):
        assert run.returncode == 0, run.stderr
        assert run.stderr.count("valid only in the band 0.31831 to 0.477465 Hz (2 to 3 rad/s)") == 1
