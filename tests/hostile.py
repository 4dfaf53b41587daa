"""Seeded models of the kinds that make a reported error untrue, each with a plain twin."""

from typing import NamedTuple

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp
from scipy.sparse.linalg import spsolve

import lqo_petsc as lqo
from tests import quadrature


class Case(NamedTuple):
    """`given` is what the library gets, and `twin` the same model as the oracle takes it.

    `band` is the one to reduce it in, if it has one. The model does not depend on it.
    """

    name: str
    given: quadrature.Banded
    twin: quadrature.Banded
    order: int
    band: tuple | None = None

    def system(self, **options):
        T, B, C, M, _ = self.given
        n, C = len(B), C if C.any() else None
        if len(T) == 2:
            return lqo.LQOSystem(-T[0], B, C, M, T[1], **options)
        sensors = {} if C is None else {"C": C[:, :n], "Cv": C[:, n:]}
        M, Mv = ([sp.csr_matrix(K)[part, part] for K in M] for part in (slice(n), slice(n, None)))
        return lqo.second_order(*T[::-1], B, **sensors, M=M, Mv=Mv, **options)

    def true_error(self, rom, band=None):
        return quadrature.error(self.twin, rom, band)


def chain(links):
    """The stiffness of these links, of which the first and the last go to the ground."""
    return sp.diags([-links[1:-1], links[:-1] + links[1:], -links[1:-1]], [-1, 0, 1], format="csr")


def consistent(masses):
    """The mass matrix of linear elements with these masses."""
    return abs(chain(masses)) / 6 + sp.diags(masses[:-1] + masses[1:]) / 6


def size(random, low, high):
    return int(np.exp(random.uniform(np.log(low), np.log(high))))


def layers(random, count, most=9.0):
    """A material property that jumps between layers, by up to 10 to the power `most`."""
    cuts = np.sort(random.integers(0, count, random.integers(1, 9)))
    levels = np.arange(len(cuts) + 1) % 2 if random.random() < 0.6 else random.random(len(cuts) + 1)
    power = random.uniform(0, most) * random.choice([-1, 1])
    return 10 ** (power * levels[np.searchsorted(cuts, np.arange(count))])


def real_poles(K, E):
    slowest = 1 / abs(spsolve(sp.csc_matrix(K), E @ np.ones(K.shape[0]))).max()
    return -np.geomspace(slowest / 10, 10 * (K.diagonal() / E.diagonal()).max(), 40)


def damped_poles(K, mass, a, b):
    squares = la.eigvalsh(K.toarray(), mass.toarray())
    slow = 1 / la.eigvalsh(mass.toarray(), K.toarray())[::-1].clip(1e-300)
    squares = np.where(slow < np.sqrt(slow[0] * squares[-1]), slow, squares)
    half = (a + b * squares) / 2
    fast = -half - np.sqrt(half**2 - squares + 0j)
    return np.r_[fast, squares / fast]


def places(random, n, count):
    """Points, patches and fields: n × count."""
    columns = np.zeros((n, count))
    for column in columns.T:
        first, kind = random.integers(n), random.random()
        column[first : first + (1 if kind < 0.6 else 1 + n // 10)] = 1
        if kind > 0.85:
            column[:] = random.standard_normal(n)
    return columns


def dressed(random, T, poles, B=None, sensors=None):
    """With inputs and outputs, of which the later ones may be far weaker or stronger."""
    n, degree, p = T[0].shape[0], len(T) - 1, random.integers(1, 3)
    if B is None:
        B = places(random, n, random.integers(1, 3))
        B[:, 1:] *= 10 ** random.uniform(-6, 0)
    C, M = np.zeros((p, degree * n)), []
    for k in range(p):
        gain, kind = 10 ** (random.uniform(-6, 6) * k), random.integers(5)
        seen = places(random, n, 1)[:, 0] if sensors is None else sensors(k)
        seen = np.kron(np.eye(degree)[random.integers(degree)], seen)
        C[k] = gain * seen * (kind in (0, 1, 2) or sensors is not None and kind == 4)
        whole = T[1] if degree == 1 else sp.block_diag([T[0], T[2]])
        local = sp.diags(seen**2)
        form = [0 * local, 0 * local, local, local, whole if sensors is None else local][kind]
        M.append(sp.csr_matrix(gain * form))
    return quadrature.Banded([sp.csr_matrix(K) for K in T], B, C, M, poles)


def layered(random):
    """Heat through layers, perhaps carried by a slow flow."""
    n = size(random, 60, 1500)
    links = layers(random, n + 1)
    capacity = layers(random, n + 1, 9 * random.random())
    E = consistent(capacity) if random.random() < 0.4 else sp.diags(capacity[1:])
    flow = (random.random() < 0.4) * links.min() * 10 ** random.uniform(-1, 1) / n
    K = chain(links) + flow * sp.diags([-1.0, 1.0], [-1, 0], (n, n))
    return dressed(random, [K, E], real_poles(K, E))


def inclusion(random):
    """A plate with a patch of another material."""
    across, along = size(random, 4, 9), size(random, 20, 120)
    inside = np.zeros((along, across), bool)
    first = random.integers(1, along - 3)
    inside[first : first + 3 + along // 4, : random.integers(2, across + 1)] = True
    unit = sp.identity
    steps = [sp.diags([1.0, -1.0], [0, 1], (k - 1, k)) for k in (along, across)]
    edges = sp.vstack([sp.kron(steps[0], unit(across)), sp.kron(unit(along), steps[1])])
    links = np.where(abs(edges) @ inside.ravel() == 2, 10 ** random.uniform(-9, 9), 1.0)
    K = edges.T @ sp.diags(links) @ edges + sp.diags(1.0 * (np.arange(inside.size) < across))
    E = sp.diags(np.where(inside.ravel(), 10 ** random.uniform(-6, 6), 1.0))
    return dressed(random, [K, E], real_poles(K, E))


def far_sensor(random):
    """A fin that loses its heat on the way, so that the sensors see 1e-1 to 1e-10 of it."""
    n = size(random, 100, 3500)
    K = chain(np.ones(n + 1)) + (random.uniform(2, 23) / n) ** 2 * sp.identity(n)
    E, B = sp.identity(n), np.eye(n, 1, k=-n // 20)
    return dressed(random, [K, E], real_poles(K, E), B, lambda k: np.eye(1, n, n - 2 - k)[0])


def structure(random, K, mass, **sides):
    """With Rayleigh damping of 0.3% to 5% at the ends of the undamped spectrum."""
    ends = np.abs(damped_poles(K, mass, 0, 0))
    low, high = ends.min(), min(ends.max(), 1e3 * ends.min())
    a, b = 2 * 10 ** random.uniform(-2.5, -1.3, 2) * [low * (high / low) ** 0.3, 1 / high]
    return dressed(random, [K, a * mass + b * K, mass], damped_poles(K, mass, a, b), **sides)


def light_part(random):
    """A heavy frame shakes a light part that carries the sensors."""
    n = size(random, 30, 330)
    frame = random.integers(3, n - 3)
    weights = np.where(np.arange(n + 1) < frame, 1.0, 10 ** -random.uniform(1, 9))
    links = weights * np.where(np.arange(n + 1) < frame, 1.0, 10 ** random.uniform(-1, 1))
    K = chain(links) + (random.random() < 0.5) * sp.diags(weights[:-1])
    spots, B = random.integers(frame, n, 2), np.eye(n, 1, k=-random.integers(frame))
    sides = {"B": B, "sensors": lambda k: np.eye(1, n, spots[k])[0]}
    return structure(random, K, sp.diags(weights[:-1]), **sides)


def stiff_links(random):
    """A rod with nearly rigid or nearly massless sections."""
    n = size(random, 30, 330)
    links, masses = layers(random, n + 1), layers(random, n + 1, 9 * random.random())
    return structure(random, chain(links), sp.diags(masses[1:]))


def modal(random):
    """Poles over nine decades, of which some are weakly driven and strongly seen."""
    n, light = size(random, 30, 800), random.random() < 0.5
    rates = 10 ** random.uniform(0, random.uniform(2, 9), n // 2 if light else n)
    shares = random.standard_normal(len(rates)) / np.arange(1, len(rates) + 1) ** 2
    weak = np.where(random.random(len(rates)) < 0.2, 10 ** -random.uniform(0, 9), 1.0)
    unit, seen = sp.identity(len(rates)), random.standard_normal((2, len(rates))) / weak
    T, poles = [sp.diags(rates), unit], -rates + 0j
    if light:
        ratios = 10 ** random.uniform(-2.5, -1, len(rates))
        T = [sp.diags(rates**2), sp.diags(2 * ratios * rates), unit]
        poles = rates * (1j - ratios)
    B = (shares * weak * np.sqrt(rates))[:, None]
    return dressed(random, T, poles, B, lambda k: seen[k])


def penalized(random):
    """A bar whose two ends stay in the matrices, held by a penalty. It returns both forms."""
    vibrates = random.random() < 0.5
    n = size(random, 30, 300 if vibrates else 1500)
    links = np.r_[0, layers(random, n + 1, 2), 0]
    K, E = chain(links), consistent(np.r_[0, np.ones(n + 1), 0])
    inner = sp.identity(n + 2, format="csr")[1:-1]
    held = [inner @ X @ inner.T for X in (K, E)]
    twin = structure(random, *held) if vibrates else dressed(random, held, real_poles(*held))
    ends = sp.diags(np.r_[1.0, np.zeros(n), 1] * links.max() * 10 ** random.uniform(13, 36))
    T = [K + ends, *(inner.T @ X @ inner for X in twin.T[1:-1]), E]
    both = sp.block_diag([inner] * (len(T) - 1))
    given = (T, inner.T @ twin.B, twin.C @ both, [both.T @ M @ both for M in twin.M], twin.poles)
    return quadrature.Banded(*given), twin


def in_other_units(random, model):
    """By powers of two, which leave the model exactly what it was."""
    n, reach = len(model.B), random.integers(5, 25)
    runs = np.arange(n) // random.choice([1, n // 3])
    left, right = 2.0 ** random.integers(-reach, reach, (2, n))[:, runs]
    left = [right, 1 / right, left][random.integers(3)]
    L, R = sp.diags(left), sp.diags(right)
    both = sp.block_diag([R] * (len(model.T) - 1))
    T, M = [sp.csr_matrix(L @ K @ R) for K in model.T], [both @ K @ both for K in model.M]
    return model._replace(T=T, B=L @ model.B, C=model.C @ both, M=M)


def some_band(random, poles, reach):
    """From 0, amid the poles, or narrow and at a pole, up to `reach` times the slowest pole."""
    sizes = np.abs(poles)
    low = sizes[sizes <= reach * sizes.min()]
    middle = np.exp(random.uniform(np.log(low.min()), np.log(low.max())))
    kind = random.integers(3)
    if kind == 0:
        return 0.0, float(2 * middle)
    if kind == 1:
        ratio = random.uniform(1.5, 5)
    else:
        middle, ratio = low[np.argmin(np.abs(np.log(low / middle)))], random.uniform(1.01, 1.1)
    return float(middle / ratio), float(middle * ratio)


KINDS = (layered, inclusion, far_sensor, light_part, stiff_links, modal, penalized)


def case(seed):
    random, kind = np.random.default_rng(seed), KINDS[seed % len(KINDS)]
    made = kind(random)
    given, twin = (made, made) if isinstance(made, quadrature.Banded) else made
    scaled = random.random() < 0.25
    given = in_other_units(random, given) if scaled else given
    name = f"{seed}: {kind.__name__}{' in other units' * scaled}, {len(given.B)} unknowns"
    order = int(random.integers(2, 15))
    # Every other model of each kind has a band. A fast signal does not reach a far sensor.
    reach = 10 if kind is far_sensor else 1e4
    band = some_band(random, twin.poles, reach) if seed // len(KINDS) % 2 else None
    return Case(name, given, twin, order, band)
