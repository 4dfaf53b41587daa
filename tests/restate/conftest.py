import pytest

from lqo_petsc.restate.chain import Chain
from lqo_petsc.stability import verdict
from lqo_petsc.surrogate import selection


@pytest.fixture
def sparse_path(monkeypatch):
    """Small models go the way of large ones."""
    for module, name in ((selection, "SMALL"), (selection, "QUICK"), (verdict, "SMALL")):
        monkeypatch.setattr(module, name, 0)


@pytest.fixture
def no_undoing(monkeypatch):
    """The first reading of the model must be right: the audit may not repair it."""
    monkeypatch.setattr(Chain, "changes", lambda self, exact: [])
