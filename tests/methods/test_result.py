"""Making and copying a `Result`."""

from dataclasses import replace

import pytest

import lqo_petsc as lqo

# The arguments that the constructor had in its first release.
FIRST_ARGUMENTS = (
    *("rom", "method", "order", "relative_error", "linear_error", "quadratic_error"),
    *("uncertainty", "error_established", "bt_error", "stable", "converged", "stop_reason"),
    *("iterations", "history", "notes", "seconds", "phases", "factorizations"),
    *("krylov_iterations", "reductions", "solver", "surrogate_order", "basis"),
)


@pytest.fixture
def result():
    return lqo.reduce(lqo.load("heat:20"), 2, method="bt")


def test_the_arguments_of_the_first_release_make_a_result(result):
    copy = lqo.Result(**{name: getattr(result, name) for name in FIRST_ARGUMENTS})
    assert copy.summary() == result.summary()
    assert copy.lift([1, 2]).equal(result.lift([1, 2]))


@pytest.mark.parametrize("name", ["reductions", "collectives"])
@pytest.mark.parametrize("count", [0, 7])
def test_either_name_replaces_the_count(result, name, count):
    changed = replace(replace(result, **{name: count}), method="other")
    assert (changed.reductions, changed.collectives) == (count, count)
    assert changed.summary()["reductions"] == changed.summary()["collectives"] == count
