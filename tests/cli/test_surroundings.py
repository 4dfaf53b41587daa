"""The program where its streams, locale, folders and variables are not those of a desktop."""

import json
import os
import subprocess
import sys

import pytest
from mpi4py import MPI

from lqo_petsc.cli.commands import COMMANDS
from tests.support import ROOT, our_part

pytestmark = pytest.mark.serial
PROGRAM = [sys.executable, "-m", "lqo_petsc"]
BT = ["reduce", "heat:30", "--order", "2", "--method", "bt", "-q"]
ASCII = {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
launchers = pytest.mark.parametrize(
    "launcher", [PROGRAM, [ROOT / "run_mpi.sh", "-n", "2"]], ids=["1", "2"]
)


def run(folder, line, *words, **variables):
    """A line of the shell, in which "$@" stands for the words."""
    env = {**os.environ, "PYTHON": sys.executable, "PYTHONPATH": str(ROOT), **variables}
    settings = {"stdin": subprocess.DEVNULL, "capture_output": True, "text": True, "timeout": 120}
    return our_part(
        subprocess.run(["sh", "-c", line, "sh", *words], cwd=folder, env=env, **settings)
    )


@launchers
def test_no_home_no_temporary_folder_and_an_ascii_locale(folder, launcher):
    words = (*launcher, *BT, "--json", "-o", "é.npz")
    done = run(folder, 'unset HOME; "$@"', *words, TMPDIR=f"{os.devnull}/tmp", **ASCII)
    assert (done.returncode, done.stderr) == (0, "")
    assert json.loads(done.stdout)["order"] == 2 and (folder / "é.npz").exists()


def test_help_in_an_ascii_locale_on_a_terminal_without_width(folder):
    program = "import sys; from lqo_petsc.cli.main import main\nfor name in sys.argv[1:]:\n"
    program += "  try: main([name, '--help'])\n  except SystemExit: pass"
    done = run(folder, '"$@"', sys.executable, "-c", program, *COMMANDS, COLUMNS="0", **ASCII)
    assert (done.stderr, done.stdout.count("usage:")) == ("", len(COMMANDS))


def test_closed_streams(folder):
    done = run(folder, '"$@" <&- >&- 2>&-', *PROGRAM, *BT, "--json", "-o", "rom.npz")
    assert done.returncode == 0 and (folder / "rom.npz").exists()


@pytest.mark.parametrize("redirection", ["2>&-", "2</dev/null"], ids=["closed", "unwritable"])
def test_an_error_that_cannot_be_shown_keeps_its_status(folder, redirection):
    done = run(folder, f'"$@" {redirection}', *PROGRAM, "info", "--json")
    assert (done.returncode, done.stdout) == (2, "")


# A limit on the size of files makes a write fail as a full disk does. It is set once MPI has made
# its own files.
CRAMPED = """
import resource, sys
import lqo_petsc.parallel.petsc
from lqo_petsc.cli.main import main
resource.setrlimit(resource.RLIMIT_FSIZE, (int(sys.argv[1]),) * 2)
sys.exit(main(sys.argv[2:]))
"""


@pytest.mark.parametrize(
    ("name", "room"), [("rom.npz", 0), ("rom.npz", 1000), ("rom.npz", 2800), ("rom.mat", 200)]
)
def test_a_full_disk_gives_one_message(folder, name, room):
    done = run(folder, '"$@"', sys.executable, "-c", CRAMPED, str(room), *BT, "-o", name)
    assert done.stderr == f"lqo-petsc: error: writing {name} failed: File too large\n"
    assert done.returncode == 1 and not list(folder.iterdir())


@launchers
def test_a_current_folder_that_is_gone(folder, launcher):
    done = run(folder, 'mkdir gone; cd gone; rmdir ../gone; "$@"', *launcher, *BT)
    assert done.returncode == 2 and done.stderr.count("cannot use the current folder") == 1


def test_processes_of_another_mpis_launcher_are_refused(folder):
    # Each library ignores the other's variable.
    size = "PMI_SIZE" if MPI.get_vendor()[0] == "Open MPI" else "OMPI_COMM_WORLD_SIZE"
    done = run(folder, '"$@"', *PROGRAM, *BT, "-o", "rom.npz", **{size: "2"})
    assert done.returncode == 2 and "belongs to another MPI" in done.stderr
    assert not list(folder.iterdir())
