import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import lqo_petsc as lqo

from .reference import full, outputs, random_model, reduced

T = np.linspace(0, 4, 41)


@settings(max_examples=6)
@given(st.integers(0, 1000), st.sampled_from([0.01, 1.0, 100.0]))
def test_the_bound_holds(seed, amplitude):
    def u(t):
        return amplitude * np.array([np.sin(2 * t), np.exp(-t)])

    model = random_model(seed=seed)
    whole = reduced(model)
    parts = whole.A[:3, :3] - np.eye(3), whole.B[:3], whole.C[:, :3], whole.M[:, :3, :3]
    rom = lqo.ReducedModel(*parts, D=model.D, offset=model.offset)
    error = np.abs(outputs(model, u, T) - lqo.simulate(rom, u, T)).max(axis=1)
    bound = lqo.output_bound(full(model), rom, u, T)
    assert np.all(error <= bound + 1e-12) and np.isfinite(bound).all()
    assert np.allclose(lqo.output_bound(whole, rom, u, T), bound, rtol=1e-3)


def test_the_worst_input_attains_the_bound():
    # Here ‖u ⊗ u‖² read as ∫‖u‖⁴ dt would give a bound that the error exceeds.
    rate, times = 0.01, np.linspace(0, 1000, 11)
    system = lqo.LQOSystem([[-rate]], [1], M=[[1]])
    rom = lqo.ReducedModel([[-rate]], [1], M=[[0.5]])

    def u(t):
        return 100 * np.exp(rate * (t - 1000))

    with lqo.Surrogate(system) as surrogate:
        bound = lqo.output_bound(surrogate, rom, u, times)
    assert bound[0] == 0
    assert bound[-1] == pytest.approx(0.5 * (100 / (2 * rate)) ** 2, rel=1e-4)


def test_unstable_and_mismatched_models():
    system = lqo.LQOSystem([[-1]], [1], [1])
    assert np.isinf(lqo.output_bound(system, lqo.ReducedModel([[1]], [1], [1]), "step", T)).all()
    rom = reduced(random_model())
    with pytest.raises(lqo.InputError, match="2 inputs"):
        lqo.output_bound(system, rom, "step", T)
    with pytest.raises(lqo.InputError, match="must be a ReducedModel"):
        lqo.output_bound(rom, system, "step", T)
