"""Vibration models whose matrices are not symmetric: rotors, and a piston on a column of air."""

import numpy as np
import scipy.linalg as la

from tests.structures import Structure, beam, chain, unit


def rotor(speed=600.0, bearing=2e7, damper=2e3, cross=0.0, diameter=0.05, elements=16, **outputs):
    """A steel shaft of 1 m with two discs, on bearings at its ends, in SI units.

    The unknowns are the deflections and slopes of one bending plane, and then those of the other.
    `cross` is the bearings' cross-coupled stiffness, relative to their direct one. With it they are
    also stiffer in the second plane. A force acts on the first disc, and the default output is the
    deflection of the second in the same plane.
    """
    mass, K = beam(elements, free=True)
    mass *= 7850 * np.pi * diameter**2 / 4 / 0.785
    K *= 2.1e11 * np.pi * diameter**4 / 64 / 175
    n, first, second = len(K), 2 * (elements // 3), 2 * (3 * elements // 4)
    polar, ends = np.zeros(n), np.diag(unit(n, 0, -2).sum(axis=1))
    for place, kilograms, radius in ((first, 30.0, 0.2), (second, 45.0, 0.25)):
        polar[place + 1] = kilograms * radius**2 / 2
        mass[place, place] += kilograms
        mass[place + 1, place + 1] += polar[place + 1] / 2
    springs = bearing * np.array([[1, cross], [-0.5 * cross, 1 + 4 * cross]])
    damping = np.kron(np.eye(2), damper * ends) + np.kron([[0, speed], [-speed, 0]], np.diag(polar))
    K = np.kron(np.eye(2), K) + np.kron(springs, ends)
    outputs = outputs or {"C": unit(2 * n, second).T}
    return Structure(np.kron(np.eye(2), mass), K, unit(2 * n, first), {"matrix": damping}, outputs)


def piston(cells=30, area=0.01, kilograms=0.3, spring=2e5, closed=True):
    """A piston on a spring closes 1 m of air. The unknowns are its travel, and then the pressures.

    The pressure pushes the piston through the stiffness, and the piston's acceleration drives the
    air through the mass. The output is the pressure at the far end, which leaks unless `closed`.
    """
    density, sound, h = 1.2, 340.0, 1 / cells
    air_mass, air = chain(
        np.full(cells + 1, area * h / sound**2), np.r_[0, np.full(cells, area / h)]
    )
    if not closed:
        air[-1, -1] += area
    mass, K = la.block_diag(kilograms, air_mass), la.block_diag(spring, air)
    damping = 1e-5 * K
    K[0, 1], mass[1, 0] = area, -density * area
    n = cells + 2
    return Structure(mass, K, unit(n, 0), {"matrix": damping}, {"C": unit(n, -1).T})
