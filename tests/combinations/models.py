"""The matrices of a combination, on a chain whose stiffnesses and masses are near 1.

Entries have few binary digits, and units are powers of two. So adding a tie's penalty, forming
Rayleigh damping, taking time steps and changing the units leave the model exactly what it was.
"""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from tests.combinations import oracle
from tests.combinations.features import draw, in_words, stream

# The time step of each scheme. Explicit steps are stable up to the rate 2 / step.
STEPS = {"explicit": 1 / 16, "implicit": 1 / 2}


@dataclass
class Case:
    """`model` is the chain in its own units, and `request` has the arguments of `reduce`."""

    seed: int
    features: object
    model: oracle.Model
    request: dict
    details: dict

    @property
    def words(self):
        numbers = [f"{name} = {value:.3g}" for name, value in self.details.items()]
        return in_words(self.features) + numbers

    @property
    def weighting(self):
        return {name: self.request[name] for name in ("band", "spectrum") if name in self.request}


def case(seed):
    f = draw(seed)
    chain = _Chain(f, seed)
    model = chain.model()
    request = _weighting(f, stream(seed, "frequencies"), model, chain.nodes)
    request |= _method(f, stream(seed, "options"))
    details = {"unknowns": len(model.B), "rate": model.rate, **chain.details}
    details |= {name: request[name] for name in ("order", "tol") if name in request}
    return Case(seed, f, model, request, details)


def _eighths(random, count):
    """Numbers from 1 to 2."""
    return random.integers(8, 17, count) / 8


def _power_of_two(value):
    return 2.0 ** np.round(np.log2(value))


class _Chain:
    """Nodes in a row, supported at node 0. A singular E may add one unknown after them."""

    def __init__(self, f, seed):
        self.f, self.seed, self.details = f, seed, {}
        self.degree = 1 if f.form == "first order" else 2
        random = stream(seed, "layout")
        if f.size:
            self.nodes = int(random.integers(600, 1500)) // self.degree
        else:
            self.nodes = int(random.integers(20, 80 if self.degree == 1 else 50))
        self.n = self.nodes + (f.singular in ("equation", "index 2", "index 3"))
        # Places for the local features, far enough apart not to overlap.
        sites = random.permutation(np.arange(3, self.nodes - 2, 3))
        self.tied, self.dummy, self.constrained = sites[:3]
        self.massless = sites[3 : 4 + len(sites) // 3]
        self.held = [self.nodes - 1] if f.penalty else [0, self.nodes - 1][: random.integers(1, 3)]
        self.differences = sp.diags([1.0, -1.0], [0, 1], (self.nodes - 1, self.n), format="csr")
        self.penalty = np.round(10 ** random.uniform(8, random.choice([13, 30])))

    def model(self):
        f, random = self.f, stream(self.seed, "matrices")
        springs, mass = self._links(_eighths(random, self.nodes - 1)), self._mass(random)
        stiffness = self._stiffness(springs, random)
        coordinates = sp.identity(self.n, format="lil")
        if f.tie:  # the oracle takes the stretch of the tie as an unknown
            coordinates[self.tied + 1, self.tied] = 1
        if f.modes == "growing":
            held = self._with_held(stiffness, 1.0)
            lowest = oracle.lowest_mode(held, self._with_held(mass, 0.0), coordinates)[0]
            digit = _power_of_two(lowest / 16)
            stiffness = stiffness - digit * np.round(1.3 * lowest / digit) * mass
        terms, damping = [stiffness, mass], {}
        if self.degree == 2:
            matrix, damping = self._damping(stiffness, mass, random)
            terms.insert(1, matrix)
        diagonals = [1.0, *[random.choice([0.0, 1.0])] * self.degree]
        terms = [self._with_held(K, entry) for K, entry in zip(terms, diagonals, strict=True)]
        if "rayleigh" in damping:
            terms[1] = damping["rayleigh"][0] * terms[2] + damping["rayleigh"][1] * terms[0]
        elif damping:
            terms[1] = 0 * terms[1]
        rate = 2.0 ** stream(self.seed, "rate").integers(-20, 21) if f.time_unit else 1.0
        B, (C, M) = self._loads(), self._outputs(rate)
        constants = stream(self.seed, "D").standard_normal((f.outputs, f.inputs + 1))
        if not f.constants:
            constants[:] = 0
        return oracle.Model(
            terms, B, C, M, constants[:, 1:], constants[:, 0], damping, sp.csr_matrix(coordinates),
            rate, f.discrete, STEPS.get(f.discrete), f.modes,
        )  # fmt: skip

    def _links(self, values):
        return self.differences.T @ sp.diags(values) @ self.differences

    def _entry(self, row, column, value=1.0):
        return sp.csr_matrix(([value], ([row], [column])), (self.n, self.n))

    def _cleared(self, matrix, unknowns):
        keep = sp.diags(1.0 * ~np.isin(np.arange(self.n), unknowns))
        return keep @ matrix @ keep

    def _with_held(self, matrix, diagonal):
        if self.f.held:
            matrix = self._cleared(matrix, self.held)
            matrix += diagonal * sp.diags(1.0 * np.isin(np.arange(self.n), self.held))
        matrix = sp.csr_matrix(matrix)
        matrix.eliminate_zeros()
        return matrix

    def _mass(self, random):
        f, masses = self.f, _eighths(random, self.nodes)
        if f.mass == "consistent":
            sums = abs(self.differences)
            mass = sums.T @ sp.diags(masses[1:] / 4) @ sums
            mass += sp.diags(mass.diagonal() / 2 + (np.arange(self.n) < self.nodes) / 4)
        else:
            masses = masses if f.mass == "lumped" else np.ones(self.nodes)
            mass = sp.diags(np.pad(masses, (0, self.n - self.nodes)))
        if f.singular == "massless":
            mass = self._cleared(mass, self.massless)
        if f.dummy:
            light = self.details["dummy mass"] = _power_of_two(10 ** -random.uniform(7, 13))
            mass = self._cleared(mass, [self.dummy]) + self._entry(self.dummy, self.dummy, light)
        return mass

    def _stiffness(self, springs, random):
        f, K, extra = self.f, springs, self.n - 1
        if f.penalty:
            K = K + self._entry(0, 0, self.details.setdefault("penalty", self.penalty))
        elif f.modes != "free":
            K = K + self._entry(0, 0)
        if f.symmetry and self.degree == 1:  # upwind convection, with a Péclet number near 1
            downstream = sp.eye(self.n, self.nodes - 1, k=-1)
            K = K - _power_of_two(1 / self.nodes) * downstream @ self.differences
        if f.tie:
            # The sum must hold the last digit of the smallest term, which these features lower.
            highest = 8 if f.size or f.modes == "growing" else 11
            tie = self.details["tie"] = np.round(10 ** random.uniform(6, highest))
            K = K + self._links(tie * (np.arange(self.nodes - 1) == self.tied))
        if f.singular == "equation":  # 0 = u − z, or 0 = u + q − z with the q of one node
            K = K + self._entry(extra, extra)
            if f.form != "second order" and stream(self.seed, "equation").random() < 0.6:
                K = K - self._entry(extra, self.constrained)
        elif self.n > self.nodes:  # a multiplier makes two neighbours move together
            row = self._entry(extra, self.constrained) - self._entry(extra, self.constrained + 1)
            K = K + row + row.T
        return K

    def _damping(self, stiffness, mass, random):
        """The matrix, and the keyword of `second_order` that stands for it, if there is one."""
        f = self.f
        a = _power_of_two(random.uniform(1, 4) * (3 if f.size else 1) / self.nodes)
        b = random.choice([1 / 32, 1 / 16])
        if f.modes == "free" and random.random() < 0.5:
            a = 0.0  # the rigid-body mode is then a Jordan block
        elif not (f.size or f.singular or f.dummy) and random.random() < 0.25:
            b = 0.0
        if f.damping == "rayleigh":
            return 0 * mass, {"rayleigh": (a, b)}
        if f.damping != "matrix":
            return 0 * mass, {f.damping.replace(" ", "_"): random.uniform(0.02, 0.08)}
        if f.modes == "growing":
            return a * mass + b * stiffness, {}
        dashpots, spin = b * _eighths(random, self.nodes - 1), np.full(self.nodes - 2, 1 / 8)
        if f.penalty == "prescribed":  # the velocity of the support must not act on the model
            dashpots[0] = spin[0] = 0
        matrix = a * mass + self._links(dashpots)
        if f.symmetry:  # gyroscopic forces, which a rigid motion does not feel
            matrix += self.differences.T @ sp.diags([spin, -spin], [1, -1]) @ self.differences
        return matrix, {}

    def _places(self, random, count):
        """Rows that are each a point, a patch or a field, on the nodes that are free to move."""
        rows = np.zeros((count, self.n))
        for row in rows:
            first, kind = random.integers(1, self.nodes - 2), random.random()
            if first == self.dummy:
                first += 1
            row[first : first + (1 if kind < 0.6 else 1 + self.nodes // 10)] = 1
            if kind > 0.85:
                row[1:] = random.uniform(-0.5, 1, self.n - 1) / np.sqrt(self.nodes)
        rows[:, self.nodes - 1 :] = 0
        return rows

    def _loads(self):
        f, random = self.f, stream(self.seed, "loads")
        B = self._places(random, f.inputs).T
        if f.dummy:
            B[self.dummy] = 0
        if f.penalty == "prescribed":
            B[:, 0] = 0
            B[0, 0] = self.penalty
        elif "loaded" in (f.penalty or ""):
            B[0, 0] = 1
        driven = f.singular == "index 2" and (random.random() < 0.5 or f.misuse == "rate seen")
        if f.singular == "equation" or driven:
            B[-1, -1] = 1
        return B

    def _outputs(self, rate):
        """C and the list of M, for the displacements above the velocities."""
        f, random = self.f, stream(self.seed, "sensors")
        C, M = np.zeros((f.outputs, self.degree * self.n)), []
        for k in range(f.outputs):
            sensor, weights = self._places(random, 2)
            if not f.size and random.random() < 0.4:
                weights[1 : self.nodes - 1] = 1 / np.sqrt(self.nodes)
            weights[np.flatnonzero(weights)[40 if f.size else self.n :]] = 0  # keeps the QR small
            part = np.eye(self.degree)[random.integers(self.degree)]
            if k == 0:
                special = self._special_sensor(random)
                if special.any():
                    part = np.eye(self.degree)[0]
                sensor += special
                if "reaction" not in (f.penalty or ""):
                    weights += special
            linear = f.output_kind != "quadratic" or (k == 0 and "reaction" in (f.penalty or ""))
            if linear:
                C[k] = np.kron(part, sensor)
            # A quadratic output grows with the variance, and a linear one with its root.
            gain = 10 ** random.uniform(-1.5, 0.5) / np.sqrt(1.0 if f.discrete else rate)
            root = sp.diags(np.kron(part, weights), format="csr")
            shape = sp.diags([0.25, 1.0, 0.25], [-1, 0, 1], root.shape)
            M.append(None if f.output_kind == "linear" else gain * root @ shape @ root)
        return C, M

    def _special_sensor(self, random):
        """What the first output sees of the support and of the added unknown."""
        f, sensor = self.f, np.zeros(self.n)
        if "reaction" in (f.penalty or ""):
            sensor[0] = self.penalty
        elif f.penalty == "prescribed" and random.random() < 0.6:
            sensor[0] = 1
        if f.singular == "equation" or (f.singular == "index 2" and f.misuse == "rate seen"):
            sensor[-1] = 1
        elif f.singular == "index 2" and random.random() < 0.5:
            sensor[self.constrained] = 1
        return sensor


def _weighting(f, random, model, nodes):
    """A band or a spectrum over the first few modes, or now and then over all of them."""
    if f.form == "first order":
        high = 10 ** random.uniform(1.3, 2.7) / nodes**2
    else:
        high = 10 ** random.uniform(0.9, 1.6) / nodes
    low = high * random.uniform(0.05, 0.5)
    if not f.size and random.random() < 0.2:
        high = random.uniform(2, 6)  # under the Nyquist frequency of both time steps
    if f.misuse == "past Nyquist":
        high = 1.5 * np.pi / model.step
    low, high = low * model.rate, high * model.rate
    if f.weighting in ("spectrum", "spectra"):
        hertz = np.geomspace(low, high, 4) / (2 * np.pi)
        densities = 10 ** random.uniform(-1, 1, (4, 1 if f.weighting == "spectrum" else f.inputs))
        return {"spectrum": np.column_stack([hertz, densities])}
    return {"band": (low if f.weighting == "band above 0" else 0.0, high)} if f.weighting else {}


def _method(f, random):
    """Short descents: the steps change the reduced model, and not how its error is measured."""
    request = {"method": f.method}
    if f.target == "tol":
        loosest = -0.5 if f.form != "first order" or f.method != "quotient" else -1.5
        request["tol"] = 10 ** random.uniform(loosest - 1, loosest)
    else:
        request["order"] = 2 * int(random.integers(2, 4 if f.form == "first order" else 7))
    if f.method in ("quotient", "srcg", "prcg", "tsia", "second-order"):
        request["max_iterations"] = 8
    if f.method == "quotient":
        request["restarts"] = 0
    return request | {name: True for name in ("keep_unstable", "steady_state") if getattr(f, name)}
