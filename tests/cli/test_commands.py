"""reduce, info, error, compare and convert, called in this process."""

import errno

import numpy as np
import pytest
import scipy.linalg as la

import lqo_petsc as lqo
from lqo_petsc.cli import reduce
from lqo_petsc.cli.arguments import split_petsc_options
from lqo_petsc.cli.main import build_parser
from lqo_petsc.cli.session import Session
from tests.io.files import dense
from tests.io.systems import on_root
from tests.parallel.objects import LAST, WORLD
from tests.scipy_files import loadmat

FIELDS = {
    "method",
    "order",
    "relative_error",
    "converged",
    "iterations",
    "factorizations",
    "seconds",
}
HEAT = ("reduce", "heat:30", "--order", 3)


def assert_one_message(run, status, text):
    assert (run.status, run.out) == (status, "")
    assert run.err.startswith("lqo-petsc: error: ") and run.err.count("\n") == 1, run.err
    assert text in run.err


def test_convert_reduce_and_measure(command, folder):
    model, rom, basis = (folder / name for name in ("mo dèle.petsc", "ré duit.mat", "V.petsc"))
    assert command("convert", "heat:30", model, "--json").data["states"] == 30
    reduced = command("reduce", model, "--order", 3, "-o", rom, "--basis", basis, "--json").data
    assert reduced.keys() >= FIELDS and (reduced["order"], reduced["ranks"]) == (3, WORLD.size)
    measured = command("error", "heat:30", rom, "--json").data
    assert measured["relative_error"] == pytest.approx(reduced["relative_error"], rel=1e-3)
    assert command("error", "heat:30", rom).out.count(f"{measured['relative_error']:.4e}") == 1
    again = command(*HEAT, "--start", rom, "--json").data
    assert again["relative_error"] == pytest.approx(reduced["relative_error"], rel=1e-3)
    started = command(*HEAT, "--method", "srcg", "--start", basis, "--max-iterations", 2, "--json")
    assert not started.data["converged"] and started.err.count("warning: not converged") == 1


def test_text_progress_and_quiet(command):
    run = command("reduce", "heat:30", "--tol", 0.01)
    assert run.out.count("relative H2 error") == 1 and run.err.count("read built-in model") == 1
    assert command(*HEAT, "-q").err == ""


def test_an_infinite_error_is_null(command, folder):
    on_root(lqo.ReducedModel(1, 1, 1).save, folder / "unstable.npz")
    found = command("error", "heat:30", folder / "unstable.npz", "--json").data
    assert (found["relative_error"], found["stable"]) == (None, False)


@pytest.mark.parametrize("model", ["heat:12", "chain:6,damping=0.5"])
def test_compare_runs_every_method(command, model):
    rows = command("compare", model, "--orders", "2", "--json").data["results"]
    errors = {row["method"]: row["relative_error"] for row in rows}
    own = ["modal", "second-order"] * model.startswith("chain")
    assert list(errors) == ["quotient", "srcg", "prcg", "bt", "tsia", "krylov", "pod", *own]
    assert errors["quotient"] <= errors["bt"]
    assert errors["bt"] == pytest.approx(lqo.reduce(lqo.load(model), 2, method="bt").relative_error)


@pytest.mark.serial
def test_plots(command, folder):
    words = ("compare", "heat:30", "--orders", "3,2", "--methods", "bt,pod")
    assert len(command(*words, "--plot", folder / "a.svg").out.splitlines()) == 6
    assert command(*HEAT, "--plot", folder / "b.svg").status == 0
    assert all("<svg" in (folder / name).read_text() for name in ("a.svg", "b.svg"))


@pytest.mark.parametrize(
    ("words", "text"),
    [
        ("", "COMMAND"),
        ("shrink heat", "choose from"),
        ("reduce heat:30", "--order --tol"),
        ("reduce heat:30 --order 3 --tol 0.1", "not allowed with"),
        ("reduce heat:30 --order three", "invalid int"),
        ("reduce heat:30 --order 3 --methd bt", "--methd"),
        ("reduce heat:30 --order 0", "from 1 to 30"),
        ("reduce heat:30 --order 31 --json", "from 1 to 30"),
        ("reduce heat:30 --tol -1", "between 0 and 1"),
        ("reduce heat:30 --order 3 --method irka", "choose from quotient"),
        ("reduce heat:30 --order 3 --method bt --restarts 2", "unknown option 'restarts'"),
        ("reduce heat:30 --order 3 --method krylov --shifts one", "shifts"),
        ("reduce heat:30 --order 3 --start absent.npz", "absent.npz"),
        ("reduce chain:3,damping=0 --order 2", "not asymptotically stable"),
        ("info absent.mat", "absent.mat"),
        ("info heat:30 --inputs 1", "from 0 to 0"),
        ("info heat:30 --names A", "A=name"),
        ("info heat:30 -options_file absent.txt", "absent.txt"),
        ("error heat:30 absent.npz", "absent.npz"),
        ("compare heat:30 --orders 2,x", "whole numbers"),
        ("compare heat:30 --orders 2,40", "from 1 to 30"),
        ("compare heat:30 --orders 2 --methods bt,irka", "'irka'"),
    ],
)
def test_bad_input(command, words, text):
    run = command(*words.split(), *["-q"] * bool(words))
    assert_one_message(run, 2, text)


@pytest.mark.parametrize(
    "words",
    [
        "reduce model.mat --order 2 -o absent/rom.npz",
        "reduce model.mat --order 2 -o rom.txt",
        "reduce model.mat --order 2 -o model.mat",
        "reduce model.mat --order 2 --M form.mat -o form.mat",
        "reduce model.mat --order 2 -o rom.npz --basis rom.npz",
        "reduce model.mat --order 2 --basis .",
        "reduce model.mat --order 2 --plot absent/plot.png",
        "compare model.mat --orders 2 --plot absent/plot.png",
        "convert model.mat absent/model.petsc",
    ],
)
def test_an_output_is_refused_before_the_model_is_read(command, folder, monkeypatch, words):
    monkeypatch.chdir(folder)
    monkeypatch.delattr(Session, "load")
    assert_one_message(command(*words.split()), 2, "cannot write")
    assert not list(folder.iterdir())


def test_a_full_disk_leaves_the_earlier_file(command, folder, monkeypatch):
    def fail(stream, **_):
        stream.write(b"half")
        raise OSError(errno.ENOSPC, "No space left on device")

    on_root((folder / "rom.npz").write_text, "earlier")
    if WORLD.rank == 0:
        monkeypatch.setattr(np, "savez", fail)
    assert_one_message(command(*HEAT, "-q", "-o", folder / "rom.npz"), 1, "No space left")
    assert [file.read_text() for file in folder.iterdir()] == ["earlier"]


@pytest.mark.parametrize("function", ["peak_bytes", "table"])
def test_an_unforeseen_exception_on_one_rank(command, monkeypatch, function):
    if LAST:
        monkeypatch.setattr(reduce, function, lambda *_: 1 / 0)
    assert_one_message(command(*HEAT, "-q"), 1, "ZeroDivisionError: division by zero")


@pytest.mark.serial
@pytest.mark.parametrize(
    ("words", "name"),
    [
        ("scaling a b --weak --ranks 1,2,4 --order 2 c", "larger"),
        ("scaling a --weak b --ranks 1,2,4 c --order 2", "larger"),
        ("response a -q b c", "roms"),
        ("simulate a b --input step c", "roms"),
    ],
)
def test_a_list_of_names_goes_on_after_flags(words, name):
    parser = build_parser()
    assert getattr(parser.parse_args(words.split()), name) == ["b", "c"]
    with pytest.raises(lqo.InputError, match="--nonesuch"):
        parser.parse_args([*words.split(), "--nonesuch"])


@pytest.mark.serial
def test_petsc_options_are_told_from_ours():
    line = "info -log_view --json -lqo_ksp_rtol -1e-3 m.mat -q -lqo_pc_type lu -o x -- -odd"
    ours, theirs = map(" ".join, split_petsc_options(line.split()))
    assert ours == "info --json m.mat -q -o x -- -odd"
    assert theirs == "-log_view -lqo_ksp_rtol -1e-3 -lqo_pc_type lu"


@pytest.mark.parametrize(
    ("copy", "original", "flags"),
    [
        ("heat-cont_mm", "heat-cont.mat", "--M mean-square"),
        ("rail_1357_mm", "rail_1357.mat", "--M mass --names C=none --inputs 0"),
    ],
)
def test_matrix_market_copies_give_the_same_model(command, shared, folder, copy, original, flags):
    roms = []
    for name in (copy, original):
        words = ("--order", 4, "--method", "bt", "-o", folder / "rom.npz", *flags.split())
        assert command("reduce", shared / "models" / name, *words).status == 0
        roms.append(lqo.ReducedModel.load(folder / "rom.npz"))
    first, second = roms
    assert lqo.h2_error(lqo.LQOSystem(first.A, first.B, first.C, first.M), second) < 1e-4
    assert first.info["relative_error"] == pytest.approx(second.info["relative_error"], rel=1e-3)


def dense_matrices(path):
    file = loadmat(path)
    found = {k: dense(file[k]).astype(float) for k in "ABCEKMD" if k in file}
    if "K" not in found:
        return found.get("E", np.eye(len(found["A"]))), found["A"]
    I = np.eye(len(found["K"]))
    return la.block_diag(I, found["M"]), np.block([[0 * I, I], [-found["K"], -found["D"]]])


@pytest.mark.parametrize(
    ("name", "flags", "norm"),
    [
        ("heat-cont", "--M mean-square", 0.0112654118),
        ("AdvecDiff_n300", "", 1.57024668),
        ("build", "--M mean-square", 0.00453006064),
        ("iss", "", 0.0100572327),
        ("LF10", "", 0.0145885),
        ("heat-disc", "", None),
    ],
)
def test_info_against_dense_algebra(command, shared, name, flags, norm):
    path = shared / "models" / f"{name}.mat"
    facts = command("info", path, "--json", *flags.split()).data
    E, A = dense_matrices(path)
    assert facts["states"] == len(A)
    assert facts["matrices"]["A"] == {
        "nonzeros": np.count_nonzero(A),
        "symmetric": np.array_equal(A, A.T),
    }
    assert facts["dissipative"] == (la.eigvalsh(A + A.T).max() < 0)
    assert facts["stable"] == (norm is not None) == (facts["problem"] is None)
    assert facts["h2_norm"] == (norm and pytest.approx(norm, rel=1e-5))
    if name != "AdvecDiff_n300":  # rounding moves its eigenvalues in their first digit
        rightmost = la.eigvals(la.solve(E, A)).real.max()
        assert facts["rightmost_eigenvalue"][0] == pytest.approx(rightmost, rel=1e-5)


def test_info_on_a_sparse_model(command):
    facts = command("info", "heat2d:24", "--json").data
    slowest = -8 * 25**2 * np.sin(np.pi / 50) ** 2
    assert facts["rightmost_eigenvalue"] == [pytest.approx(slowest, rel=1e-5), 0]
    assert (facts["stable"], facts["dissipative"], facts["E"]) == (True, True, "identity")


@pytest.mark.parametrize(
    ("model", "dissipative", "words"),
    [("chain:20", False, "a stable model need not have"), ("heat:20", True, "passed:")],
)
def test_info_says_what_the_energy_test_looks_for(command, model, dissipative, words):
    assert command("info", model, "--json").data["dissipative"] is dissipative
    text = command("info", model).out
    assert f"{words} E and -(A + A^T) positive definite" in text and "dissipative" not in text


@pytest.mark.parametrize(("D", "remark"), [(3.0, " (without D)"), (0.0, "")])
@pytest.mark.parametrize("reduced", [False, True])
def test_info_says_that_the_norm_leaves_d_out(command, folder, reduced, D, remark):
    """The impulse response is D, 1, 0.6, 0.36, …, and the squares after D add up to 1.25²."""
    path = folder / "sampled.npz"
    if reduced:
        on_root(lqo.ReducedModel(0.6, 1, 1, D=D, dt=0.1).save, path)
    else:
        on_root(lambda: np.savez(path, A=[[0.6]], B=[[1.0]], C=[[1.0]], D=[[D]], Ts=0.1))
    assert f" 1.25{remark}\n" in command("info", path).out


@pytest.mark.parametrize(
    ("words", "status", "text"),
    [
        ("info heat-disc.mat", 0, "discrete time?"),
        ("reduce heat-disc.mat --order 2", 2, "discrete time?"),
        ("info Orr-Som.mat", 2, "complex"),
        ("info MNA_1.mat", 2, "neither C nor M"),
        ("info MNA_1.mat --M identity", 0, "E is singular"),
        ("reduce MNA_1.mat --M identity --order 2", 2, "--band"),
        ("info LF10.mat", 0, "mass = M"),
    ],
)
def test_files_that_need_a_message(command, shared, monkeypatch, words, status, text):
    monkeypatch.chdir(shared / "models")
    run = command(*words.split(), "-q")
    assert run.status == status and text in (run.err if status else run.out)
