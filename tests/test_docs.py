"""Every block of code in the manual runs, or says why not, and every link leads somewhere."""

import re
import shutil

import pytest

import lqo_petsc as lqo
from lqo_petsc.cli.main import build_parser
from tests.pages import LANGUAGES, PAGES, Block, Page
from tests.support import ROOT

pytestmark = pytest.mark.serial

COMMAND = re.compile(
    r"(\$ |sudo |\w+=\S+ )*(\S*lqo-petsc|\S*run_mpi\.sh|\S*python3?|make|pip|s(run|batch)|"
    r"mpi(run|exec)|(micro)?mamba|conda|apt(-get)?|git|bash|ccx|octave\S*|g?cc) +[-\w.\"'$]"
)
PYTHON = re.compile(r">>> |import \w|from \S+ import |(\w+ = )?lqo\.\w+\(")
DATA = ("", "text", "csv", "json", "math")


def pages(condition=None):
    return pytest.mark.parametrize("page", [*filter(condition, PAGES)], ids=lambda page: page.name)


def source(path):
    return (ROOT / path).read_text("utf-8")


def has_own_test(page):
    """A tutorial's test runs it, and also compares what it prints."""
    tests = [*ROOT.glob("tests/tutorials/*.py"), *ROOT.glob("tests/cluster/*.py")]
    return any(f'"{page}"' in test.read_text("utf-8") for test in tests)


def is_true_synopsis(line):
    """A form with placeholders, or a long run of an example. Its command and flags must exist."""
    flags = re.findall(r"(?<![\w-])--[\w-]+", line)
    if script := re.search(r"examples/(\w+\.py)", line):
        known = source(script[0]) if f'"{script[1]}"' in source("tests/test_examples.py") else None
    elif name := re.match(r"lqo-petsc (\w+)( .*\b[A-Z]{3,}\b|$)", line):
        commands = next(a.choices for a in vars(build_parser())["_actions"] if a.choices)
        known = commands[name[1]].format_help() if name[1] in commands else None
    else:
        known = None
    return known is not None and all(re.search(rf"{flag}(?![\w-])", known) for flag in flags)


def is_tested_installation(line):
    if found := re.match(r"(?:sudo )?make (.*)", line):
        targets = [word for word in found[1].split() if re.fullmatch(r"[a-z-]+", word)]
        return all(f"\n{target}:" in source("Makefile") for target in targets)
    if found := re.match(r"(?:\S*/)?pip (?:install|wheel) (.*)", line):  # tests/test_packaging.py
        extras = ",".join(re.findall(r"\[(.*?)\]", found[1])).split(",")
        return all(f"\n{extra} = [" in source("pyproject.toml") for extra in extras if extra)
    return line in ("source .venv/bin/activate", ". .venv/bin/activate")


def is_covered(block, page):
    kind, _, path = (block.mark or "").rpartition(" ")
    if page == "docs/api.md":  # signatures, and the examples that doctest runs in the docstrings
        return True
    if block.mark is None:
        if block.language in LANGUAGES:
            return True
        commands = [line for line in block.lines if COMMAND.match(line) or PYTHON.match(line)]
        return block.language in DATA and all(map(is_true_synopsis, commands))
    if block.mark == "installation":
        return all(map(is_tested_installation, block.lines))
    if block.mark == "needs DOLFINx":
        return has_own_test(page)
    if kind == "from":
        return block.code in source(path)
    if kind == "tested by":
        return path.startswith("tests/") and page.rpartition("/")[2] in source(path)
    return block.mark == "needs a cluster"


@pages()
def test_every_block_runs_or_says_why_not(page):
    assert [block for block in page.blocks if not is_covered(block, page.name)] == []


@pytest.mark.parametrize(
    "block",
    [
        ("text", "lqo-petsc reduce heat --order 2\n", None),
        ("", "    lqo-petsc reduce MODEL --orders 2\n", None),
        ("text", "import lqo_petsc\n", None),
        ("c", "int main(void);\n", None),
        ("sh", "make no-such-target\n", "installation"),
        ("sh", "lqo-petsc doctor\n", "installation"),
        ("python", "not in the script\n", "from examples/paper.py"),
        ("sh", "true\n", "too slow"),
    ],
)
def test_a_block_that_nothing_runs_is_found(block):
    assert not is_covered(Block(*block), "docs/page.md")


@pages(lambda page: page.runnable() and not has_own_test(page.name))
def test_the_blocks_run(page, folder):
    page.run(folder, ranks=2 if page.path.stem in ("README", "python") else 1)


@pytest.mark.parametrize(
    ("ci", "outcome"), [("", pytest.skip.Exception), ("true", pytest.fail.Exception)]
)
def test_a_page_that_needs_a_missing_program_is_skipped_except_in_ci(
    folder, monkeypatch, ci, outcome
):
    monkeypatch.setenv("CI", ci)
    monkeypatch.setattr(shutil, "which", lambda name: None)
    with pytest.raises((pytest.skip.Exception, pytest.fail.Exception), match="needs ccx") as caught:
        Page(ROOT / "docs/files.md").run(folder)
    assert caught.type is outcome


@pages()
def test_links(page):
    prose = {other.path: other.prose for other in PAGES}
    for target, anchor in re.findall(r"\]\(([^)#:]*)#?([^):]*)\)", page.prose):
        path = (page.path.parent / target).resolve() if target else page.path
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", prose[path], re.MULTILINE)
            assert anchor in [
                re.sub(r"[^\w -]", "", text).lower().replace(" ", "-") for text in headings
            ]


def test_every_public_name_is_documented():
    text = "".join(page.text for page in PAGES)
    assert [name for name in lqo.__all__ if name not in text] == []
    assert all(getattr(lqo, name) for name in lqo.__all__)
