"""The code in the README and in docs/ runs, page by page, and their links lead somewhere."""

import re
import shlex

import pytest

import lqo_petsc as lqo
from tests.support import ROOT, launch

pytestmark = pytest.mark.serial
PAGES = {
    path: path.read_text("utf-8") for path in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
}


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", PAGES[page], re.MULTILINE | re.DOTALL)


def commands(page):
    """The rank count and arguments of each line of an `sh` block that runs the product."""
    for line in "".join(blocks(page, "sh")).splitlines():
        program, *words = shlex.split(line, comments=True) or [""]
        if program in ("lqo-petsc", "./run_mpi.sh"):
            ranks, words = (words[1], words[2:]) if words[0] == "-n" else (1, words)
            yield ranks, [ROOT / word if word.startswith("examples/") else word for word in words]


def pages(condition):
    return pytest.mark.parametrize("page", [*filter(condition, PAGES)], ids=lambda page: page.name)


@pages(lambda page: blocks(page, "python"))
def test_python_blocks(page, folder):
    (folder / "page.py").write_text("\n".join(blocks(page, "python")), "utf-8")
    done = launch("page.py", ranks=2 if page.stem in ("README", "python") else 1, cwd=folder)
    assert done.returncode == 0, done.stderr


@pages(lambda page: list(commands(page)))
def test_commands(page, folder):
    for ranks, words in commands(page):
        done = launch(*words, ranks=ranks, cwd=folder)
        assert done.returncode == 0, done.stderr


@pages(None)
def test_links(page):
    for target, anchor in re.findall(r"\]\(([^)#:]*)#?([^):]*)\)", PAGES[page]):
        path = (page.parent / target).resolve() if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", PAGES[path], re.MULTILINE)
            assert anchor in [
                re.sub(r"[^\w -]", "", text).lower().replace(" ", "-") for text in headings
            ]


def test_every_public_name_is_documented():
    text = "".join(PAGES.values())
    assert [name for name in lqo.__all__ if name not in text] == []
    assert all(getattr(lqo, name) for name in lqo.__all__)
