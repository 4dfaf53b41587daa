"""A cantilever beam that is struck at its tip, with the RMS deflection of ten sensors as output.

./run_mpi.sh -n 2 examples/vibration.py --plot vibration.png
"""

from __future__ import annotations

import argparse

import numpy as np
import scipy.sparse as sp
from mpi4py import MPI

import lqo_petsc as lqo
from lqo_petsc import plots

# A steel bar of 1 m × 30 mm × 5 mm, in SI units.
LENGTH, BENDING_STIFFNESS, MASS_PER_LENGTH = 1.0, 65.6, 1.18
SENSORS = 10


def beam(elements: int) -> lqo.LQOSystem:
    """Euler–Bernoulli elements of length h. Each node has a deflection, and h times a slope."""
    h = LENGTH / elements
    bending = [[12, 6, -12, 6], [6, 4, -6, 2], [-12, -6, 12, -6], [6, 2, -6, 4]]
    inertia = [[156, 22, 54, -13], [22, 4, 13, -3], [54, 13, 156, -22], [-13, -3, -22, 4]]
    dofs = (2 * np.arange(elements)[:, None] + np.arange(4)).ravel()
    gather = sp.identity(2 * elements + 2, format="csr")[dofs, 2:]  # the first node is clamped

    def assemble(element: list[list[int]]) -> sp.csr_matrix:
        return gather.T @ sp.kron(sp.identity(elements), element) @ gather

    stiffness = BENDING_STIFFNESS / h**3 * assemble(bending)
    mass = MASS_PER_LENGTH * h / 420 * assemble(inertia)
    damping = 1.5 * mass + 5e-5 * stiffness

    deflections = sp.identity(2 * elements, format="csr")[::2]
    nodes = np.ceil(np.arange(1, SENSORS + 1) * elements / SENSORS).astype(int) - 1
    millimetres = 1000 * deflections[nodes]
    tip_force = deflections[-1].toarray().ravel()
    mean_square = lqo.sensor_mean_square(millimetres)
    return lqo.second_order(mass, damping, stiffness, tip_force, M=mean_square)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--elements", type=int, default=150)
    parser.add_argument("--order", type=int, default=8)
    parser.add_argument("--plot", metavar="FILE")
    arguments = parser.parse_args()

    system = beam(arguments.elements)
    result = lqo.reduce(system, order=arguments.order)

    blow, times = "pulse:amplitude=20,width=0.01", np.linspace(0, 0.5, 501)
    y = lqo.simulate(system, blow, times, rtol=1e-5)  # collective, as `reduce` is
    if MPI.COMM_WORLD.rank == 0:
        y_reduced = lqo.simulate(result.rom, blow, times)
        rms, rms_reduced = np.sqrt(np.maximum([y, y_reduced], 0))
        lowest = np.abs(np.linalg.eigvals(result.rom.A)).min() / (2 * np.pi)
        print(f"states: {system.n}, reduced to {result.order}")
        print(f"relative H2 error: {result.relative_error:.3e}")
        print(f"lowest natural frequency in Hz: {lowest:.4f}")
        print(f"peak RMS deflection in mm: {rms.max():.3f}")
        print(f"largest error over the peak: {abs(rms - rms_reduced).max() / rms.max():.3e}")
        if arguments.plot:
            reduced = {f"order {result.order}": rms_reduced}
            plots.time_response(times, rms, reduced, path=arguments.plot)


if __name__ == "__main__":
    main()
