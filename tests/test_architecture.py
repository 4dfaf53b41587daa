"""What docs/architecture.md says of the code, where no linter checks it."""

import ast
import json
import os
import shutil
import subprocess
import sys

import pytest

from tests.support import ROOT

pytestmark = pytest.mark.serial

TOY = """
from dataclasses import dataclass

from ..options import option, whole
from .method import Method, Outcome


@dataclass(frozen=True)
class Toy(Method):
    spare: int = option(0, "the states to leave unused", whole(0))

    def run(self, task):
        V = task.on_root(lambda _: task.surrogate.target.balancing.basis(task.order - self.spare))
        return Outcome(task.surrogate.model.project(V), task.lifted(V))
"""


def test_a_method_is_one_file_and_one_line(tmp_path):
    methods = shutil.copytree(ROOT / "lqo_petsc", tmp_path / "lqo_petsc") / "methods"
    (methods / "toy.py").write_text(TOY)
    with open(methods / "registry.py", "a") as registry:
        registry.write('from .toy import Toy; METHODS["toy"] = Toy\n')

    def run(*words):
        command = [sys.executable, "-m", "lqo_petsc", "reduce", "heat:30", "--order", "5", *words]
        return subprocess.run(
            command, cwd=tmp_path, env=dict(os.environ), capture_output=True, text=True, timeout=120
        )

    found = json.loads(run("--method", "toy", "--spare", "2", "--json").stdout)
    assert (found["method"], found["order"]) == ("toy", 3)
    assert found["relative_error"] == pytest.approx(found["bt_error"])
    assert "toy: the states to leave unused" in " ".join(run("--help").stdout.split())
    refused = run("--method", "toy", "--spare", "-1")
    assert refused.returncode == 2 and "spare must be a whole number" in refused.stderr


def test_no_two_modules_import_each_other():
    """Also inside a function, or for types alone."""
    graph = pytest.importorskip("grimp").build_graph("lqo_petsc", cache_dir=None)
    mutual = [
        (module, other)
        for module in graph.modules
        for other in graph.find_modules_directly_imported_by(module)
        if module < other and graph.direct_import_exists(importer=other, imported=module)
    ]
    assert mutual == []


def test_no_module_imports_a_private_name():
    """Ruff's SLF rule sees attributes, and not `from module import _name`."""
    folders = ("lqo_petsc", "tests", "benchmarks", "examples", "scripts")
    private = [
        f"{path}: {alias.name}"
        for folder in folders
        for path in (ROOT / folder).rglob("*.py")
        for node in ast.walk(ast.parse(path.read_text("utf-8")))
        if isinstance(node, ast.ImportFrom)
        for alias in node.names
        if alias.name.startswith("_") and not alias.name.endswith("__")
    ]
    assert private == []
