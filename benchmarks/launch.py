"""Running one measurement in a process of its own."""

from __future__ import annotations

import json
import os
import subprocess
import sys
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
    return json.loads(output_of(python, HERE / name, *arguments) or "{}")


def median(runs: list[Run]) -> Run:
    return sorted(runs, key=lambda run: run["seconds"])[len(runs) // 2]


def peer_python(folder: Path) -> Path:
    """The interpreter of pyMOR's own environment, which is made on first use."""
    python = folder / "bin/python"
    if not python.exists():
        print(f"will install pyMOR with pip into {folder}", file=sys.stderr)
        output_of(sys.executable, "-m", "venv", folder)
    output_of(python, "-m", "pip", "install", "--quiet", "pymor==2026.1.*")
    return python
