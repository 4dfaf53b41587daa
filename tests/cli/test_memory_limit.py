"""Under `ulimit -v` or `ulimit -d`, a run succeeds or says that it is out of memory."""

import os
import subprocess
import sys

import pytest

from tests.support import ROOT

pytestmark = [pytest.mark.serial, pytest.mark.skipif(sys.platform != "linux", reason="needs Linux")]
REDUCE = ["reduce", "heat2d:30", "--order", "4", "-q"]
# The KiB that the command has mapped at its end, by the name of ulimit's option.
MEASURE = f"""
import re
from lqo_petsc.cli.main import main
main({REDUCE})
print(*re.findall(r"Vm(?:Size|Data):\\s*(\\d+)", open("/proc/self/status").read()))
"""
# A script that has 64 MiB left: enough for this model, but not for OpenBLAS's buffer.
SCRIPT = """
import resource
import lqo_petsc as lqo
load, reduce = lqo.load, lqo.reduce
mapped = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (mapped + 2**26,) * 2)
try:
    print("order", reduce(load("heat2d:30"), 4).order)
except lqo.ComputationError as error:
    print(error)
"""


def python(*words, limit="-c 0"):
    command = ["sh", "-c", f'ulimit -c 0; ulimit {limit}; exec "$@"', "sh", sys.executable, *words]
    settings = {"capture_output": True, "text": True, "timeout": 120}
    return subprocess.run(command, cwd=ROOT, env=dict(os.environ), **settings)


@pytest.fixture(scope="module")
def needed():
    return dict(zip("vd", map(int, python("-c", MEASURE).stdout.split()[-2:]), strict=True))


@pytest.mark.parametrize(
    ("option", "percent"), [*(("v", percent) for percent in range(15, 100, 10)), ("d", 60)]
)
def test_a_limit_under_the_need(needed, option, percent):
    done = python("-m", "lqo_petsc", *REDUCE, limit=f"-{option} {needed[option] * percent // 100}")
    if done.returncode == 0:  # MPI and malloc make do without some of what they would map
        assert percent > 50 and "relative H2 error" in done.stdout
    else:
        assert "out of memory" in done.stderr.splitlines()[-1], done.stderr
        assert "Traceback" not in done.stderr and "need petsc4py" not in done.stderr


def test_a_limit_with_room_changes_nothing(needed):
    limit = f"-v {2 * needed['v']}"
    done = python("-m", "lqo_petsc", *REDUCE, limit=limit)
    assert (done.returncode, done.stderr) == (0, "")
    refused = python("-m", "lqo_petsc", "reduce", "--no-such-flag", limit=limit)
    assert refused.returncode == 2 and "memory" not in refused.stderr


def test_a_script_does_not_wait_for_the_buffer_of_blas():
    done = python("-c", SCRIPT)
    assert done.stdout.startswith(("out of memory", "order 4")), done.stderr
