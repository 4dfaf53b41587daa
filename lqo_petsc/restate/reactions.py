"""The inertia and the damping force in the reaction of a support that a penalty holds.

Condensing gives the held unknowns x_h = R z from the stiffness alone. What that leaves of their own
equations moves them a little further, by A_hh⁻¹(E R z' − A R z)_h. A sensor of the reaction
multiplies that by the penalty. With z' = Ê⁻¹(Â z + B̂ u) from the condensed model, it is a change of
C and D.
"""

from __future__ import annotations

from contextlib import suppress
from typing import Any

import numpy as np

from ..parallel import matrices
from ..parallel.operators import Operator
from ..parallel.profile import Profile
from ..solvers.mass import SingularMass
from ..systems.full import LQOSystem
from ..systems.pencil import Pencil
from .kept import column_norms, on_sides
from .prescribed import through_mass
from .substitution import Substitution

# A smaller relative change is left out. An ordinary sensor on a held node has about 1 / penalty.
NEGLIGIBLE = 1e-6


def with_reactions(
    system: LQOSystem, found: Substitution, inverse: Any, profile: Profile
) -> LQOSystem:
    """The rest of `found`, with its linear outputs corrected. Collective.

    Args:
        inverse: This rank's rows of A_hh⁻¹, or of the stiffness's K_hh⁻¹, among all unknowns.
    """
    team, degree = system.team, system.structure.degree
    with suppress(SingularMass), team.scope() as keep:
        whole, rest = keep(Pencil(system, profile)), keep(Pencil(found.rest, profile))
        flexibility = Operator(team, keep(matrices.from_local_rows(team, inverse)))
        w = np.zeros_like(whole.Ct)
        w[degree - 1 :: degree] = flexibility(whole.Ct[::degree], True) * (-1) ** (degree - 1)
        if team.all(w == 0):
            return found.rest
        y = through_mass(rest, found.sensors(whole.E(w, transpose=True)), transpose=True)
        change = rest.A(y, transpose=True) - found.sensors(whole.A(w, transpose=True))
        felt = column_norms(team, change) > NEGLIGIBLE * column_norms(team, rest.Ct)
        if felt.any():
            D = system.D + team.dot(y * felt, rest.B)
            return on_sides(found, found.rest, rest.B, rest.Ct + change * felt, D)
    return found.rest
