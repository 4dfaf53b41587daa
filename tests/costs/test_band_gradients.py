"""The costs of a band against finite differences, and against the error that they stand for."""

from functools import partial

import numpy as np
import pytest

from lqo_petsc.costs.displacement import DisplacementCost
from lqo_petsc.costs.sections import Modes, SectionCost, Sections
from lqo_petsc.dense.realization import Realization, input_normal_form
from lqo_petsc.dense.vibration import Vibration
from lqo_petsc.norms.choice import norm_of
from lqo_petsc.optimize.descent import minimize
from lqo_petsc.optimize.manifolds import Euclidean
from lqo_petsc.optimize.problem import Settings

pytestmark = pytest.mark.serial
TABLE = np.array([(0.05, 1.0, 0.3, 2.0), (0.3, 2.0, 1.0, 1.0), (0.9, 0.1, 0.5, 1.0)])


def vibration(random, inputs, size=6):
    M = random.normal(size=(2, 2 * size, 2 * size))
    K = np.diag(np.arange(1.0, size + 1) ** 2) + 0.02 * random.normal(size=(size, size))
    D = 0.2 * np.eye(size) + 0.02 * random.normal(size=(size, size))
    sides = random.normal(size=(size, inputs)), random.normal(size=(2, 2 * size))
    return Vibration(K, D, *sides, M + M.transpose(0, 2, 1))


def assert_slope(cost, move, gradient, direction, step=1e-6):
    ahead, behind = (cost(move(sign * step * direction)).cost for sign in (1, -1))
    assert np.vdot(gradient, direction) == pytest.approx((ahead - behind) / (2 * step), rel=1e-5)


@pytest.mark.parametrize("inputs", [1, 3])
@pytest.mark.parametrize("real_poles", [0, 1, 3])
@pytest.mark.parametrize("ridge", [1e-20, 1e-3])
def test_sections(inputs, real_poles, ridge):
    random = np.random.default_rng(real_poles)
    target = norm_of(None, TABLE[:, : 1 + inputs], inputs).target(
        vibration(random, inputs).first_order
    )
    poles = np.array([-0.2 + 1.1j, -0.3 + 3.2j, -0.5, -2.0, -7.0])[: 2 + real_poles]
    modes = Modes(poles, random.normal(size=(len(poles), inputs, 2)) @ [1, 1j])
    sections = Sections(0.01, 0.01, 1e8, inputs, bool(real_poles))
    samples = target.samples(poles, 0, 8)
    point = sections.point(modes)

    def cost(point):
        return SectionCost(samples, sections, ridge, point)

    here = cost(point)
    assert_slope(cost, point.__add__, here.gradient, random.normal(size=point.shape))
    assert np.vdot(here.gradient, here.precondition(here.gradient)) > 0
    assert np.sort_complex(sections.modes(point).poles) == pytest.approx(np.sort_complex(poles))
    if ridge < 1e-10:
        rom, _ = target.fitted(*sections.pair(point), ridge)
        assert here.cost == pytest.approx(np.sum(np.square(target.error_parts(rom))), rel=1e-6)


@pytest.mark.parametrize("band", [None, (0.5, 4.5)])
def test_displacements(band):
    random = np.random.default_rng(1)
    model = vibration(random, 2)
    full: Realization = input_normal_form(model.first_order)[0]
    target = norm_of(band, None, 2).target(full)
    unit = model._replace(C=model.C / target.size, M=model.M / target.size)
    V = np.linalg.qr(random.normal(size=(6, 3)))[0]
    misfit = target.model_costs(unit.project(V).first_order, 0.0)

    def cost(V):
        return DisplacementCost(misfit, unit, np.ones(6), V)

    here, manifold = cost(V), DisplacementCost.manifold
    direction = manifold.projection(V, random.normal(size=V.shape))
    assert_slope(cost, lambda step: manifold.retraction(V, step), here.gradient, direction)
    error = np.hypot(*target.error_parts(model.project(V).first_order))
    assert here.cost == pytest.approx(error**2, rel=1e-3)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("inputs", [1, 3])
@pytest.mark.parametrize(
    "poles",
    [[-1e40, -2], [-1e40, -1e50], [1e-3, -1e-9], [-2, -2], [-1 + 1e60j], [-2 + 1e-30j], [-1e99]],
    ids=str,
)
def test_every_start_can_be_descended_from(inputs, poles):
    """With runaway poles, and with double poles whose input directions cancel."""
    model = vibration(np.random.default_rng(2), inputs).first_order
    target, poles = norm_of((0.5, 4.5), None, inputs).target(model), np.array(poles, complex)
    signs = np.where(poles.imag > 0, 1j, (-1) ** np.arange(len(poles)))
    modes = Modes(poles, np.outer(signs, np.full(inputs, 1e200)))
    sections = Sections(0.01, 0.01, 1e8, inputs, bool(modes.order % 2))
    cost = partial(SectionCost, target.samples(None, 0), sections, 1e-12)
    start = sections.point(modes)
    end = minimize(Euclidean(), cost, start, Settings(max_iterations=5), against_cost=True)
    assert 0 < end.value.cost <= cost(start).cost <= 1 + 1e-3


@pytest.mark.filterwarnings("error")
def test_a_point_far_out_has_a_bounded_pole_and_a_true_gradient():
    random = np.random.default_rng(3)
    target = norm_of((0.5, 4.5), None, 1).target(vibration(random, 1).first_order)
    sections, point = Sections(0.01, 0.01, 50.0, 1, False), np.array([[900.0, 1], [0.5, -1]])
    cost = partial(SectionCost, target.samples(None, 0), sections, 1e-12)
    assert np.abs(np.linalg.eigvals(sections.pair(point)[0])).max() == pytest.approx(50.01)
    assert_slope(cost, point.__add__, cost(point).gradient, random.normal(size=point.shape))
