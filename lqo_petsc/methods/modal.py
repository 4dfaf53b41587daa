"""Modal truncation: the baseline that vibration engineers know."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .method import Method, Outcome, Task

# A mode of the projection is the model's own if under this fraction of its length lies outside the
# span of the right modes.
STRAY = 1e-3


@dataclass(frozen=True)
class ModalTruncation(Method):
    """Keep the lowest modes, from SLEPc, with no static correction.

    A second-order model keeps order/2 undamped modes, and its projected damping, which
    includes any gyroscopic terms. A first-order one keeps the poles nearest the origin, with their
    residues.
    """

    any_norm = for_vibration = True
    minimal = False

    def run(self, task: Task) -> Outcome:
        from .displacements import Displacements
        from .eigenmodes import lowest_modes, slowest_poles

        if task.surrogate.pencil.system.structure.degree == 1:
            return slowest_poles(task)
        space = Displacements(task, "modal")
        space.add(lowest_modes(space.equations, space.count, space.shift))
        right = space.projection.V.count
        if space.has_left_modes:
            space.add(lowest_modes(space.equations, space.count, space.shift, left=True))
        form = space.in_modes(two_sided=space.has_left_modes)
        # The left modes give the projection further modes, which the model does not have.
        lengths = np.linalg.norm(form.shapes, axis=0)
        spurious = np.linalg.norm(form.shapes[right:], axis=0) > STRAY * lengths
        lowest = np.argsort(spurious, kind="stable")[: min(space.count, right)]
        return space.outcome(form, np.eye(len(lengths))[:, lowest])
