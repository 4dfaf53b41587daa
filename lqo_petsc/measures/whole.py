"""What a surrogate says about the whole model, of which it may stand for only a rest."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..arrays import Array
from ..errors import InputError, UnstableError
from ..norms.weighting import Weighting
from ..solvers.linear import SolveError
from ..surrogate.approximation import Approximation
from ..systems.pencil import Pencil
from ..systems.reduced import ReducedModel
from .steady import Steady, image_rates, steady_image

# That many poles of a surrogate are looked for in the model, each by that many solves. One is found
# if its relative residual is under the last figure.
SUSPECTS, STEPS, CONFIRMED = 3, 8, 1e-6


def rejoined(surrogate: Approximation, A: Array, B: Array, C: Array, M: Array) -> ReducedModel:
    """A small model of the rest with the kept parts put back. Not collective."""
    rest = surrogate.pencil.system
    rom = ReducedModel(A, B, C, M, D=rest.D, offset=rest.offset)
    return surrogate.restatement.joined(rom)


def steady_surrogate(surrogate: Approximation) -> tuple[Steady, Array | None]:
    """That of a band, and this rank's rows of N in x = x_s + N u if there is one. Collective."""
    if surrogate.restatement.kept_states:
        raise InputError("a steady response needs a surrogate without keep_unstable")
    target: Any = surrogate.target
    small, system = target.model, surrogate.system
    # Only the outputs are of use, so any A and B do.
    A, B = -np.eye(small.order), np.zeros((small.order, system.m))
    whole = rejoined(surrogate, A, B, small.C, small.M)
    return steady_image(small, whole, system.dt), surrogate.restatement.direct(None)


def check_settles(surrogate: Approximation, steady: Steady, weighting: Weighting) -> None:
    """Refuse a model with a growing mode that shows in the band. Collective.

    A projection can have unstable poles of its own, so each is looked for in the model itself. One
    above the band only gets a warning, since a model need not be valid there.
    """
    target: Any = surrogate.target
    dt = surrogate.system.dt

    def suspects() -> list[complex]:
        poles = target.model.poles[steady.growing(weighting)]
        # Rounding tips the sign of a small imaginary part, so pairs are merged and not halved.
        poles = np.unique((poles.real + 1j * np.abs(poles.imag)).astype(np.complex64))
        return [complex(pole) for pole in sorted(poles, key=abs)[:SUSPECTS]]

    for pole in surrogate.team.on_root(suspects):
        rates = image_rates(_eigenvalue_near(surrogate.pencil, pole), dt)
        if not surrogate.team.broadcast(steady.growing(weighting, rates).any()):
            continue
        rate = surrogate.team.broadcast(complex(rates[0]))
        text = f"the model has a mode that grows at the rate {rate.real:.4g}"
        if dt is None and abs(rate) > weighting.high:
            surrogate.team.warn(
                f"{text}, above the band. The response holds only if that is stopped"
            )
            return
        error = UnstableError(f"{text}, so it has no steady response")
        error.eigenvalue = rate if dt is None else complex(np.exp(rate * dt))
        raise error


def _eigenvalue_near(pencil: Pencil, guess: complex) -> Array:
    """One or none, by inverse iteration."""
    team, shift = pencil.team, guess * (1 + np.sqrt(CONFIRMED))
    x = pencil.B @ np.sqrt(np.arange(1.0, pencil.B.shape[1] + 1))[:, None]
    try:
        x = pencil.solve(shift, x)
        for _ in range(STEPS):
            x = x / team.norm(np.abs(x))
            y = pencil.solve(shift, pencil.E(x))
            gain = complex(team.sum(np.array([np.vdot(x, y)]))[0])
            if gain == 0:
                break
            if team.norm(np.abs(y - gain * x)) < CONFIRMED * abs(gain):
                return np.array([shift - 1 / gain])
            x = y
    except SolveError:
        pass
    finally:
        pencil.solves.release(shift)
    return np.zeros(0, dtype=complex)
