"""A finned heat sink from scikit-fem, with its stored thermal energy as the output.

./run_mpi.sh -n 2 examples/heat_sink.py --plot heat_sink.png
"""

from __future__ import annotations

import argparse

import numpy as np
import skfem  # type: ignore[import-untyped]
from mpi4py import MPI
from skfem.models.poisson import laplace, mass, unit_load  # type: ignore[import-untyped]

import lqo_petsc as lqo
from lqo_petsc import plots

# Aluminium under a fan, in SI units. The section is extruded to DEPTH.
CONDUCTIVITY, HEAT_CAPACITY, CONVECTION, AMBIENT = 200.0, 2.43e6, 60.0, 293.0
MM, DEPTH = 1e-3, 0.05


def heat_sink(cells: int) -> lqo.LQOSystem:
    """Two chips (watts in) under a base with six fins, on a grid of `cells` to the millimetre.

    The state T is the temperature above the air's. The first output is the temperature under the
    left chip. The second is the available thermal energy (exergy), ∫ ρc T² dV / (2 T_air).
    """
    grid = skfem.MeshQuad.init_tensor(
        np.linspace(0, 42 * MM, 42 * cells + 1), np.linspace(0, 30 * MM, 30 * cells + 1)
    )
    air = grid.elements_satisfying(lambda x: (x[1] > 4 * MM) & (x[0] % (8 * MM) > 2 * MM))
    mesh, element = grid.remove_elements(air), skfem.ElementQuad1()
    body = skfem.Basis(mesh, element)
    cooled = body.boundary(mesh.facets_satisfying(lambda x: x[1] > 0, boundaries_only=True))

    def chip(centre: float) -> np.ndarray:
        facets = mesh.facets_satisfying(lambda x: (x[1] == 0) & (abs(x[0] - centre) < 4 * MM))
        load = unit_load.assemble(body.boundary(facets))
        return load / load.sum()

    E = DEPTH * HEAT_CAPACITY * mass.assemble(body)
    A = -DEPTH * (CONDUCTIVITY * laplace.assemble(body) + CONVECTION * mass.assemble(cooled))
    B = np.column_stack([chip(10 * MM), chip(30 * MM)])
    C = np.vstack([B[:, 0], np.zeros(body.N)])
    # Every rank passes the whole SciPy matrices, and keeps its own rows.
    return lqo.LQOSystem(A, B, C=C, M=[None, E / (2 * AMBIENT)], E=E)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--cells", type=int, default=4, help="elements to the millimetre")
    parser.add_argument("--order", type=int, default=8)
    parser.add_argument("--save", metavar="FILE", help="the reduced model, as .npz or .mat")
    parser.add_argument("--plot", metavar="FILE")
    arguments = parser.parse_args()

    system = heat_sink(arguments.cells)
    result = lqo.reduce(system, order=arguments.order)
    if arguments.save:
        result.rom.save(arguments.save)

    power = ["step:amplitude=30", "pulse:amplitude=50,delay=100,width=60"]
    times = np.linspace(0, 400, 401)
    y = lqo.simulate(system, power, times)  # collective, as `reduce` is
    if MPI.COMM_WORLD.rank == 0:
        y_reduced = lqo.simulate(result.rom, power, times)
        print(f"states: {system.n}, reduced to {result.order}")
        print(f"relative H2 error: {result.relative_error:.3e}")
        print(f"peak chip temperature rise in K: {y[:, 0].max():.2f}")
        print(f"peak available energy in J: {y[:, 1].max():.2f}")
        print(f"largest error over the peak: {(abs(y - y_reduced).max(0) / y.max(0)).max():.3e}")
        if arguments.plot:
            plots.time_response(times, y, {f"order {result.order}": y_reduced}, path=arguments.plot)


if __name__ == "__main__":
    main()
