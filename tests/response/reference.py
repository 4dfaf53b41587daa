"""Small dense models, and their responses by SciPy alone."""

from types import SimpleNamespace

import numpy as np
from scipy.integrate import solve_ivp

import lqo_petsc as lqo


def random_model(n=6, m=2, p=2, seed=0):
    """Stable, with a nonsymmetric A and M, a definite E, a feedthrough and an offset."""
    normal = np.random.default_rng(seed).standard_normal
    root, skew, mass = normal((3, n, n)) / np.sqrt(n)
    return SimpleNamespace(
        A=-(root @ root.T + 0.5 * np.eye(n)) + (skew - skew.T) / 2,
        B=normal((n, m)),
        C=normal((p, n)),
        M=normal((p, n, n)),
        E=np.eye(n) + mass @ mass.T / 2,
        D=normal((p, m)),
        offset=normal(p),
    )


def full(model, **changes):
    return lqo.LQOSystem(**{**vars(model), **changes})


def reduced(model):
    A, B = np.linalg.solve(model.E, model.A), np.linalg.solve(model.E, model.B)
    return lqo.ReducedModel(A, B, model.C, model.M, D=model.D, offset=model.offset)


def states(model, u, times, breaks=()):
    A, B = np.linalg.solve(model.E, model.A), np.linalg.solve(model.E, model.B)
    X, x = np.zeros((len(times), len(A))), np.zeros(len(A))
    ends = [times[0], *breaks, times[-1]]
    for a, b in zip(ends[:-1], ends[1:], strict=True):

        def slope(t, x, a=a, b=b):
            return A @ x + B @ np.atleast_1d(u(np.clip(t, a + 1e-13, b - 1e-13)))

        run = solve_ivp(slope, (a, b), x, "DOP853", rtol=1e-11, atol=1e-14, dense_output=True)
        inside, x = (times > a) & (times <= b), run.y[:, -1]
        if inside.any():
            X[inside] = run.sol(times[inside]).T
    return X


def outputs(model, u, times, breaks=()):
    X, U = states(model, u, times, breaks), np.array([np.atleast_1d(u(t)) for t in times])
    quadratic = np.einsum("ti,kij,tj->tk", X, model.M, X)
    return X @ model.C.T + quadratic + U @ model.D.T + model.offset


def gap(y, expected):
    """The largest error of any output, over that output's peak."""
    assert y.shape == expected.shape
    return (np.abs(y - expected).max(axis=0) / np.abs(expected).max(axis=0)).max()
