"""The code blocks of the manual, and running them as a reader would.

A comment on the line above a block says why it is not simply run. CONTRIBUTING.md lists them.
"""

import os
import re
import shlex
import subprocess
import sys
from typing import NamedTuple

from tests.export.models import require
from tests.support import ROOT

FENCED = re.compile(
    r"^(?:<!-- (?P<mark>[^\n]*?) -->\n+)?(?P<indent> *)```(?P<language>\w*)\n(?P<code>.*?)^ *```$",
    re.MULTILINE | re.DOTALL,
)
INDENTED = re.compile(r"(?<=\n\n)(?:<!-- (?P<mark>.*?) -->\n+)?(?P<code>(?:    .*\n)+)")
SHELLS = ("sh", "bash", "shell")
LANGUAGES = ("python", "matlab", *SHELLS)
# The programs and modules that a machine may lack, and the code that shows the need for each.
OPTIONAL = {"ccx": r"\bccx ", "gcc": r"\bgcc ", "fmpy": r"\bfmpy\b|\.fmu\b"}
# .ci/run itself runs these targets, so the tests need not.
CI_TARGETS = {
    word
    for line in re.findall(r"^(?:uncapped )?make (.*)", (ROOT / ".ci/run").read_text(), re.M)
    for word in line.split()
}


class Block(NamedTuple):
    language: str
    code: str
    mark: str | None

    @property
    def lines(self):
        """Without comments, and with continued lines joined."""
        lines = self.code.replace("\\\n", " ").splitlines()
        return [line for line in (re.sub(r"(^|\s)#.*", "", x).strip() for x in lines) if line]


class Page:
    def __init__(self, path):
        self.path, self.text = path, path.read_text("utf-8")
        self.name = path.relative_to(ROOT).as_posix()
        self.blocks = [
            Block(m["language"], re.sub(f"(?m)^{m['indent']}", "", m["code"]), m["mark"])
            for m in FENCED.finditer(self.text)
        ]
        self.prose = FENCED.sub("```", self.text)
        self.blocks += [Block("", m["code"], m["mark"]) for m in INDENTED.finditer(self.prose)]

    def runnable(self, marks=(None,)):
        return [b for b in self.blocks if b.language in LANGUAGES and b.mark in marks]

    def needs(self, marks=(None,)):
        """The optional programs and modules that the blocks call."""
        blocks = self.runnable(marks)
        code = "\n".join(line for block in blocks for line in block.lines)
        found = [name for name, pattern in OPTIONAL.items() if re.search(pattern, code)]
        if any(block.language == "matlab" for block in blocks):
            found.append("octave-cli")
        return found

    def run(self, folder, marks=(None,), ranks=1, then=""):
        """Run the blocks in order, in a folder that looks like a checkout. What they printed.

        One shell runs them all. The Python blocks are one script, which runs in the place of the
        last. `then` is a command that follows each block of the shell.
        """
        require(*self.needs(marks))
        for name in ("examples", "scripts", "run_mpi.sh"):
            (folder / name).symlink_to(ROOT / name)
        (folder / ".venv/bin").mkdir(parents=True)
        (folder / ".venv/bin/activate").touch()
        for name, words in (("python", ""), ("lqo-petsc", "-m lqo_petsc")):
            program = folder / ".venv/bin" / name
            program.write_text(f'#!/bin/sh\nexec {shlex.quote(sys.executable)} {words} "$@"\n')
            program.chmod(0o755)
        path = os.pathsep.join([str(folder / ".venv/bin"), os.environ["PATH"]])
        environment = {**os.environ, "PATH": path, "PYTHON": sys.executable}
        environment["PYTHONPATH"] = os.pathsep.join(
            filter(None, [str(ROOT), os.environ.get("PYTHONPATH")])
        )
        blocks = self.runnable(marks)
        python = [block for block in blocks if block.language == "python"]
        (folder / "page.py").write_text("\n".join(block.code for block in python), "utf-8")
        launcher = [folder / "run_mpi.sh", "-n", ranks] if ranks > 1 else [sys.executable]
        steps = []
        for block in blocks:
            if block.language in SHELLS:
                steps += [line for line in block.code.splitlines() if not _is_run_by_ci(line)]
                steps.append(then)
            elif block.language == "matlab":
                steps.append(shlex.join(["octave-cli", "--norc", "--eval", block.code]))
            elif block is python[-1]:
                steps.append(shlex.join(map(str, [*launcher, folder / "page.py"])))
        done = subprocess.run(
            ["bash", "-eo", "pipefail", "-c", "\n".join(steps)],
            cwd=folder,
            env=environment,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            timeout=280,
        )
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout


def _is_run_by_ci(line):
    words = line.partition("#")[0].removeprefix("sudo ").split()
    return words[:1] == ["make"] and set(words[1:]) <= CI_TARGETS


PAGES = [Page(path) for path in sorted([*ROOT.glob("*.md"), *ROOT.glob("docs/**/*.md")])]
