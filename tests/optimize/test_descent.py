from types import SimpleNamespace

import numpy as np
import pytest

from lqo_petsc.optimize.descent import minimize
from lqo_petsc.optimize.manifolds import Euclidean, Stiefel
from lqo_petsc.optimize.problem import Settings

pytestmark = pytest.mark.serial


def value(cost, gradient):
    return SimpleNamespace(cost=cost, gradient=gradient, noise=1e-16, precondition=lambda g: g)


@pytest.mark.parametrize(
    "options",
    [{"optimizer": "cg"}, {"optimizer": "lbfgs"}, {"line_search": "backtracking", "gamma": 1.0}],
)
def test_finds_the_smallest_eigenvalues(options):
    D = np.diag(np.arange(1.0, 13))

    def cost(V):
        return value(np.trace(V.T @ D @ V), Stiefel().projection(V, 2 * D @ V))

    start = np.linalg.qr(np.random.default_rng(0).standard_normal((12, 3)))[0]
    descent = minimize(Stiefel(), cost, start, Settings(epsilon=1e-6, **options))
    assert descent.converged
    assert descent.value.cost == pytest.approx(1 + 2 + 3, rel=1e-9)
    assert np.all(np.diff([step.cost for step in descent.history]) < 0)


@pytest.mark.parametrize("bad", [np.nan, np.inf])
@pytest.mark.parametrize("optimizer", ["cg", "lbfgs"])
def test_a_trial_without_a_finite_cost_is_rejected(bad, optimizer):
    def cost(x):
        return value(1 + (x[0] - 1) ** 2 if x[0] < 1.01 else bad, 2 * (x - 1))

    descent = minimize(Euclidean(), cost, np.zeros(1), Settings(optimizer=optimizer, gamma=50.0))
    assert descent.converged
    assert descent.point[0] == pytest.approx(1, abs=1e-3)


def test_a_failed_line_search_keeps_the_last_good_point():
    def cost(x):
        return value(1.0 if x[0] == 0 else np.nan, np.ones(1))

    descent = minimize(Euclidean(), cost, np.zeros(1), Settings())
    assert (descent.stop_reason, descent.converged, descent.point[0]) == ("line_search", False, 0)


def test_equal_gradients_do_not_divide_by_zero():
    def cost(x):
        return value(10 + x[0] if x[0] > -5 else np.inf, np.ones(1))

    descent = minimize(Euclidean(), cost, np.zeros(1), Settings(optimizer="lbfgs"))
    assert not descent.converged
    assert descent.value.cost == pytest.approx(5)
