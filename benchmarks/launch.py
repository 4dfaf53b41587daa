"""Running one measurement in a process of its own."""

from __future__ import annotations

import json
import os
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

HERE = Path(__file__).resolve().parent
Run = dict[str, Any]


def output_of(*command: Any) -> str:
    environment = {**os.environ, "PYTHON": sys.executable, "OMP_NUM_THREADS": "1"}
    words = [str(word) for word in command]
    print("$", *words, file=sys.stderr, flush=True)
    return subprocess.run(
        words, env=environment, stdout=subprocess.PIPE, text=True, check=True
    ).stdout


def command(name: str, *arguments: Any, ranks: int = 1) -> Run:
    """A command of lqo-petsc."""
    launcher = (HERE.parent / "run_mpi.sh", "-n", ranks)
    return json.loads(output_of(*launcher, name, *arguments, "--json", "--quiet"))


def script(name: str, *arguments: Any, python: Any = sys.executable) -> Run:
    """A script of this folder."""
    # Without the limit, CHOLMOD starts four threads and is slower. The library needs none.
    limited = ("env", "OMP_THREAD_LIMIT=1", python)
    return json.loads(output_of(*limited, HERE / name, *arguments) or "{}")


def parallel_script(name: str, *arguments: Any, ranks: int) -> Run:
    """A script of this folder, on several ranks."""
    return json.loads(output_of(HERE.parent / "run_mpi.sh", "-n", ranks, HERE / name, *arguments))


def twice_at_once(name: str, *arguments: Any) -> Run:
    """The slower of two copies of a script that run side by side."""
    with ThreadPoolExecutor(2) as pool:
        copies = [pool.submit(script, name, *arguments) for _ in range(2)]
    return max((copy.result() for copy in copies), key=lambda run: run["seconds"])


def median(runs: list[Run]) -> Run:
    return sorted(runs, key=lambda run: run["seconds"])[len(runs) // 2]


def peer_python(folder: Path) -> Path:
    """The interpreter of pyMOR's own environment, which is made on first use."""
    python = folder / "bin/python"
    if not python.exists():
        # PyPI's scikit-sparse must be compiled, against a newer SuiteSparse than Debian 12 has.
        conda = next(filter(shutil.which, ("micromamba", "mamba", "conda")), None)
        if conda is None:
            sys.exit("the peers need scikit-sparse from conda-forge: install micromamba or conda")
        print(f"will install scikit-sparse and pyMOR into {folder}", file=sys.stderr)
        packages = "scikit-sparse=0.5", "pip"
        output_of(conda, "create", "-y", "-p", folder, "-c", "conda-forge", *packages)
    output_of(python, "-m", "pip", "install", "--quiet", "pymor==2026.1.*")
    return python
