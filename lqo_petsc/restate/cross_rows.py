"""The weight of the rows of cross terms, which have other units than the outputs themselves."""

from __future__ import annotations

from itertools import pairwise

import numpy as np

from ..adi.recurrence import Recurrence
from ..arrays import Array
from ..parallel.tall import side_by_side
from ..stability.verdict import examined
from ..systems.pencil import Pencil
from ..systems.reduced import ReducedModel
from .kept import changed, on_sides
from .restatement import Request, Restatement

# Scale the cross rows of each kept part to about this fraction of the norm of the user's outputs.
WEIGHT = 0.5
# A cross row is dropped if its product with the states is under this fraction of the terms in that
# product, since it then sees nothing of the remainder.
BLIND = 1e-7
# The sizes of the rows are estimated from at most this many Laguerre terms.
MOST_TERMS = 16
# Fewer terms are used once the relative residual is under this.
ROUGH = 0.01
# In a band, the sizes are estimated from solves at these fractions of ω_high.
RATES = (1.0, 0.1)


class Weighted(Restatement):
    """Scales the extra outputs for cross terms to the size of the user's outputs.

    `counts` has the number of the user's outputs, and then of all outputs after each restatement.
    """

    def __init__(self, pencil: Pencil, counts: list[int], request: Request) -> None:
        super().__init__(pencil.system)
        self.system, team, p = pencil.system, pencil.team, counts[0]
        self._pencil = pencil = pencil if request.top else examined(pencil)
        F = _rough_factor(pencil, request)
        sizes = np.linalg.norm(team.dot(pencil.Ct, F), axis=1)
        terms = np.linalg.norm(np.sqrt(team.dot(pencil.Ct**2, F**2)), axis=1)
        forms = [np.linalg.norm(team.dot(F, M.symmetrized(F))) for M in pencil.M if M is not None]
        own = np.linalg.norm([*sizes[:p], *forms])
        seen, weights = sizes >= BLIND * terms, np.ones(len(sizes))
        for first, last in pairwise(counts):
            group = np.linalg.norm((sizes * seen)[first:last])
            weights[first:last] = WEIGHT * own / group if own and group else 1.0
        seen[:p] = True
        self._rows, self._weights = np.flatnonzero(seen), team.broadcast(weights[seen])
        Ct, D = pencil.Ct[:, seen] * self._weights, self.system.D[seen] * self._weights[:, None]
        self.rest = on_sides(self, self.system, pencil.B, Ct, D)

    def pencil(self, whole: Pencil) -> Pencil:
        return self._pencil.on(self.rest)

    def joined(self, rom: ReducedModel) -> ReducedModel:
        system = self.system
        spread = np.eye(system.p)[:, self._rows] / self._weights
        parts = {name: np.tensordot(spread, getattr(rom, name), 1) for name in "CMNR"}
        D = system.D + spread @ (rom.D - self.rest.D)
        return changed(rom, **parts, D=D, offset=system.offset)


def _rough_factor(pencil: Pencil, request: Request) -> Array:
    """F, with F Fᵀ of about the size of the Gramian."""
    if request.top and request.norm.weighting:
        low = request.norm.weighting.low
        rates, kept = {max(request.top * part, low) for part in RATES}, pencil.solves.live_shifts
        F = side_by_side([np.sqrt(rate) * pencil.solve(rate, pencil.B) for rate in sorted(rates)])
        pencil.solves.release(*(rate for rate in sorted(rates) if rate not in kept))
        return F
    recurrence, terms = Recurrence(pencil, pencil.B), list[Array]()
    while len(terms) < MOST_TERMS and recurrence.residual > ROUGH * recurrence.first_residual:
        terms.append(recurrence.step(recurrence.next_shift()))
    return side_by_side(terms)
