import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st

import lqo_petsc as lqo
from lqo_petsc.norms.all_frequencies import AllFrequencies
from lqo_petsc.parallel.profile import Profile
from lqo_petsc.restate.restatement import Request
from lqo_petsc.restate.units import in_like_units
from tests import faults, oracle
from tests.oracle import whole


@settings(max_examples=4)
@given(seed=st.integers(0, 10**6), same=st.booleans(), mass=st.booleans())
def test_units_cost_no_digits(seed, same, mass):
    K, E, _ = faults.square(6)
    plain = oracle.Model(
        -K - E, faults.point(36, 7), faults.point(36, 28), [E], E if mass else None
    )
    left, right = 10 ** np.random.default_rng(seed).uniform(-9, 9, (2, 36))
    L, R = sp.diags(1 / right if not mass else right if same else left), sp.diags(right)
    scaled = oracle.Model(
        L @ plain.A @ R, L @ plain.B, plain.C @ R, [R @ E @ R], L @ E @ R if mass else None
    )
    result = lqo.reduce(scaled.system(), 9, restarts=0)
    assert result.error_established
    assert result.relative_error == pytest.approx(oracle.error(plain, result.rom), rel=0.01)
    assert np.allclose(scaled.C @ whole(result.basis), result.rom.C)


def test_a_strong_flow_is_not_taken_for_units():
    A = sp.diags([1e4, -1e4 - 1, 1.0], [-1, 0, 1], (200, 200))
    system = lqo.LQOSystem(A, np.ones(200), np.ones(200))
    with system.team.public_call():
        assert in_like_units(system, Request(AllFrequencies()), Profile()) is None
