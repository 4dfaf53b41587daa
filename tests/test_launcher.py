"""run_mpi.sh, with the installed MPI and with a mock of MPICH's launcher."""

import json
import os
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest

from lqo_petsc.host.mpi import OPEN_MPI, mpi_library
from tests.support import ROOT, launch, our_part

pytestmark = pytest.mark.serial

THREADS = ["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"]
NO_CHOICE = dict.fromkeys(THREADS, "")
AWKWARD = ["two words", "é", "", ":", "--mca", "a", "b", "-n", "7", "$HOME", "*", "+1", "'\"\n&"]

REPORT = """
import json, os, sys
cores = sorted(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else None
facts = {"argv": sys.argv[1:], "env": dict(os.environ), "cores": cores, "path": sys.path}
with open(f"{os.getpid()}.json", "w") as file:
    json.dump(facts, file)
"""

# Like Hydra, this rejects the options of Open MPI. It starts the ranks one after the other.
MPICH = """#!/bin/sh
[ "$1" = --version ] && echo "HYDRA build details:" && exit
[ "$1" = -launcher ] && shift 2
[ "$1" = -n ] || { echo "unrecognized argument $1" >&2; exit 255; }
ranks=$2
shift 2
for rank in $(seq "$ranks"); do "$@" || exit; done
"""


def write(path, text):
    path.write_text(text)
    path.chmod(0o755)
    return path


def reports(folder):
    return [json.loads(path.read_text()) for path in folder.glob("*.json")]


def run(*command, cwd, **env):
    env = {**os.environ, "PYTHON": sys.executable, **env}
    done = subprocess.run(command, cwd=cwd, env=env, capture_output=True, text=True, timeout=60)
    return our_part(done)


@pytest.fixture
def mpich(folder):
    return {"MPIEXEC": str(write(folder / "mpiexec", MPICH))}


@pytest.fixture
def checkout(folder):
    """The launcher in a path with a space and an accent, beside a stand-in for the package."""
    root = folder / "checkout"
    shutil.copytree(ROOT / "scripts", root / "scripts")
    shutil.copy(ROOT / "run_mpi.sh", root)
    shutil.copytree(ROOT / "lqo_petsc/host", root / "lqo_petsc/host")
    shutil.copy(ROOT / "lqo_petsc/errors.py", root / "lqo_petsc")
    write(root / "lqo_petsc/__init__.py", "")
    write(root / "lqo_petsc/__main__.py", REPORT)
    return root


def test_more_ranks_than_cores_get_their_arguments_and_one_thread(folder):
    ranks = min((os.cpu_count() or 1) + 1, 9)
    script = write(folder / "my script.py", REPORT)
    result = launch(script, *AWKWARD, ranks=ranks, cwd=folder, env=NO_CHOICE)
    assert (result.returncode, result.stderr) == (0, "")
    assert len(reports(folder)) == ranks
    for report in reports(folder):
        assert report["argv"] == AWKWARD
        assert [report["env"][name] for name in THREADS] == ["1", "1", "1"]
        assert report["path"][:2] == [str(folder.resolve()), str(ROOT)]


@pytest.mark.skipif(not hasattr(os, "sched_getaffinity"), reason="needs Linux")
def test_ranks_are_not_pinned(folder):
    launch(write(folder / "report.py", REPORT), ranks=2, cwd=folder)
    assert [report["cores"] for report in reports(folder)] == 2 * [sorted(os.sched_getaffinity(0))]


@pytest.mark.parametrize(
    ("name", "expected"),
    [("OMP_NUM_THREADS", ["3", "3", "3"]), ("OPENBLAS_NUM_THREADS", ["1", "3", "1"])],
)
def test_the_users_thread_count_wins(folder, mpich, name, expected):
    launch(write(folder / "report.py", REPORT), cwd=folder, env={**mpich, **NO_CHOICE, name: "3"})
    (report,) = reports(folder)
    assert [report["env"][name] for name in THREADS] == expected


def test_mpich_runs_a_module_with_the_users_launcher_options(folder, mpich):
    write(folder / "report.py", REPORT)
    env = {"MPIEXEC": "./mpiexec -launcher fork"}
    result = launch("-m", "report", *AWKWARD, ranks=2, cwd=folder, env=env)
    warning = "run_mpi.sh: warning: ./mpiexec is MPICH's launcher, "
    warning += f"but {sys.executable} uses Open MPI\n"
    assert (result.returncode, result.stderr) == (0, warning * (mpi_library().family == OPEN_MPI))
    assert [report["argv"] for report in reports(folder)] == [AWKWARD, AWKWARD]


def test_the_launcher_of_another_mpi_is_passed_over(folder):
    other = "HYDRA" if mpi_library().family == OPEN_MPI else "mpiexec (Open MPI) 5.0.7"
    write(folder / "mpiexec", f'#!/bin/sh\necho "{other}"')
    program = "from mpi4py import MPI\nif MPI.COMM_WORLD.rank == 0: print(MPI.COMM_WORLD.size)"
    env = {"PATH": f"{folder}{os.pathsep}{os.environ['PATH']}", "MPIEXEC": ""}
    result = launch(write(folder / "size.py", program), ranks=2, env=env)
    assert (result.returncode, result.stdout, result.stderr) == (0, "2\n", "")


def test_a_command_runs_through_symlinks_in_the_checkouts_environment(folder, checkout):
    (checkout / ".venv/bin").mkdir(parents=True)
    wrapper = f'#!/bin/sh\nIN_VENV=yes exec "{sys.executable}" "$@"\n'
    write(checkout / ".venv/bin/python", wrapper)
    (folder / "bin").mkdir()
    (folder / "bin/first").symlink_to("../checkout/run_mpi.sh")
    (folder / "second").symlink_to(folder / "bin/first")
    result = run("./second", "info", "a model.py", cwd=folder, PYTHON="")
    assert (result.returncode, result.stderr) == (0, "")
    (report,) = reports(folder)
    assert report["argv"] == ["info", "a model.py"]
    assert report["env"]["IN_VENV"] == "yes"
    assert report["path"][0] == str(checkout.resolve())


def test_a_failed_command_keeps_its_status_and_prints_one_message(folder, checkout):
    program = "from mpi4py import MPI\nimport sys\n"
    program += "if MPI.COMM_WORLD.rank == 0: print('bad input', file=sys.stderr)\nsys.exit(2)"
    write(checkout / "lqo_petsc/__main__.py", program)
    result = run(checkout / "run_mpi.sh", "-n", "2", "info", cwd=folder, PYTHON=sys.executable)
    assert (result.returncode, result.stdout, result.stderr) == (2, "", "bad input\n")


@pytest.mark.parametrize(
    ("failure", "status", "message"),
    [
        ("raise ValueError('alone')", 1, "ValueError: alone"),
        ("print('leaving'); sys.exit(2)", 2, "leaving"),
        ("os.kill(os.getpid(), 9)", None, "kill"),
    ],
)
def test_a_rank_that_fails_alone_ends_the_others(folder, failure, status, message):
    program = "import os, sys\nfrom petsc4py.PETSc import COMM_WORLD as world\n"
    program += f"if world.rank == 1: {failure}\nworld.barrier()"
    result = launch(write(folder / "fail.py", program), ranks=2, timeout=60)
    assert result.returncode == status if status else result.returncode != 0
    assert message.lower() in (result.stdout + result.stderr).lower()
    assert "runpy" not in result.stderr


@pytest.mark.parametrize("name", ["SIGKILL", "SIGSEGV", "SIGTERM"])
def test_a_rank_that_is_killed_before_mpi_starts_ends_the_others(folder, name):
    """It has no connection to the launcher yet, so only its wait status can tell of its death."""
    program = (
        "import os, signal\nrank = os.getenv('OMPI_COMM_WORLD_RANK') or os.getenv('PMI_RANK')\n"
    )
    program += f"if rank == '1': signal.raise_signal(signal.{name})\nfrom mpi4py import MPI"
    assert launch(write(folder / "fail.py", program), ranks=2, cwd=folder, timeout=60).returncode


def is_running(pid):
    stat = Path(f"/proc/{pid}/stat")
    try:
        return stat.read_text().rpartition(")")[2].split()[0] != "Z"
    except OSError:
        return False


def wait_until(condition, seconds):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


@pytest.mark.skipif(not Path("/proc/self/stat").exists(), reason="needs /proc")
@pytest.mark.parametrize(
    ("send", "number"), [(os.kill, signal.SIGTERM), (os.killpg, signal.SIGINT)], ids=["TERM", "INT"]
)
def test_a_signal_ends_every_rank(folder, send, number):
    program = "import os, time\nfrom mpi4py import MPI\nopen(f'{os.getpid()}.pid', 'w').close()\n"
    program += "if MPI.COMM_WORLD.rank == 0: time.sleep(60)\nMPI.COMM_WORLD.barrier()"
    with subprocess.Popen(
        [ROOT / "run_mpi.sh", "-n", "2", write(folder / "wait.py", program)],
        cwd=folder,
        env={**os.environ, "PYTHON": sys.executable},
        stdin=subprocess.DEVNULL,
        start_new_session=True,
    ) as process:
        try:
            wait_until(lambda: len(list(folder.glob("*.pid"))) == 2, seconds=30)
            send(process.pid, number)
            assert process.wait(timeout=10) != 0
        finally:
            process.terminate()
    wait_until(lambda: not any(is_running(path.stem) for path in folder.glob("*.pid")), seconds=5)


@pytest.mark.parametrize(
    ("arguments", "env", "cause"),
    [
        (["-n"], {}, "positive whole number"),
        (["-n", "0", "info"], {}, "not '0'"),
        (["-n", "two", "info"], {}, "not 'two'"),
        (["-m"], {}, "name of a module"),
        (["absent.py"], {}, "no script 'absent.py'"),
        (["info"], {"PYTHON": "./absent"}, "no interpreter './absent'"),
        (["info"], {"MPIEXEC": "./absent -v"}, "no launcher './absent'"),
    ],
)
def test_bad_usage_is_one_line_and_status_2(folder, arguments, env, cause):
    result = run(ROOT / "run_mpi.sh", *arguments, cwd=folder, **env)
    assert (result.returncode, result.stdout) == (2, "")
    (line,) = result.stderr.splitlines()
    assert cause in line


@pytest.mark.parametrize(("arguments", "status"), [([], 2), (["--help"], 0)])
def test_usage(folder, arguments, status):
    result = run(ROOT / "run_mpi.sh", *arguments, cwd=folder)
    assert result.returncode == status
    assert (result.stderr if status else result.stdout).startswith("usage:")
