"""Results that pass the last audit, if necessary after a preprocessing step is undone."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple, TypeVar

import numpy as np

from ..errors import LQOError
from ..surrogate.approximation import NO_DIGIT, Approximation
from ..surrogate.surrogate import Surrogate
from ..systems.reduced import ReducedModel
from .error import ESTABLISHED, ROUNDING_LEVEL, Measurement
from .last_audit import UNSEEN, audit_surrogate, least_error

T = TypeVar("T")

# Safety factor against a false refutation: the audit's lower bound refutes an error only if it
# exceeds PROBE_MARGIN · error. One probe may hold nearly all of the error, and its quadrature
# weight is only approximate.
PROBE_MARGIN = 1.02
# Safety factor on the rounding in an error that is not established. Rounding is measured by one
# comparison of two differently rounded results, which may agree by chance: a measurement of only a
# third of the true effect has been observed.
ROUNDING_SPREAD = 5.0
# A norm that grows by this factor beyond its uncertainty has gained poles that no probe saw.
SWAMPED = 1.5


class Standing(NamedTuple):
    """How far a result can be trusted.

    Attributes:
        refuted: Whether the last audit has raised the uncertainty.
        size: The norm that the result is relative to, or 0 if that was not found.
    """

    established: bool
    uncertainty: float
    refuted: bool = False
    size: float = 0.0

    def improves(self, other: Standing) -> bool:
        """Whether this result, for which a change was undone, should replace the other."""
        # A penalty that is put back may bring a transient of its own, which swamps the response.
        if other.size and self.size > SWAMPED * (1 + other.uncertainty) * other.size:
            return False
        return self.established or self.uncertainty < min(other.uncertainty, NO_DIGIT)


Work = Callable[[Approximation], tuple[T, Standing]]


def verified(kept: Surrogate, work: Work[T]) -> T:
    """Run `work`. If its result is not established, retry with each change to the model undone.

    The least uncertain result is returned, and `kept` ends up with the approximation that it came
    from. Collective.
    """
    result, standing = work(kept.internal)
    team, request = kept.internal.team, kept.internal.request
    # A scaling is exact, so it is suspected only if the given model contradicts the result.
    for change in kept.internal.restatement.changes(exact=standing.refuted):
        if standing.established:
            break
        team.tell(f"the result is not established, so the work is repeated without {change}")
        kept.internal.pencil.release_all()
        try:
            with team.scope() as keep:
                # The scope destroys whichever approximation is in `spare` at its end.
                spare = keep(_Spare(kept.internal.sibling(request.without(change))))
                other, other_standing = work(spare.approximation)
                if other_standing.improves(standing):
                    kept.internal, spare.approximation = spare.approximation, kept.internal
                    result, standing = other, other_standing
        except LQOError as error:
            team.tell(f"without {change}, {error}")
    return result


class _Spare:
    def __init__(self, approximation: Approximation) -> None:
        self.approximation = approximation

    def destroy(self) -> None:
        self.approximation.destroy()


def audited_error(
    surrogate: Approximation,
    rom: ReducedModel,
    error: Measurement,
    again: Callable[[], Measurement],
) -> Measurement:
    """The measured error of a final model, after the last audit. Collective.

    `again` repeats the measurement, in case the audit changes the surrogate.
    """
    if not np.isfinite(error.seen):
        return error
    before = surrogate.model, surrogate.uncertainty
    share = surrogate.uncertainty / error.uncertainty if error.uncertainty else 1.0
    needed = share * max(ESTABLISHED * error.seen, ROUNDING_LEVEL - error.seen, error.uncertainty)
    confirmed = audit_surrogate(surrogate, needed)
    if surrogate.model is not before[0] or surrogate.uncertainty != before[1]:
        error = again()
    if not confirmed:
        return error._replace(refuted=True)
    # Cross terms with a kept part have an error of their own, which is reported apart.
    whole = surrogate.counts_direct_part and not surrogate.restatement.kept_states
    least = least_error(surrogate, rom, quadratic=whole or not surrogate.has_cross_rows)
    if error.size and least > max(PROBE_MARGIN * error.bound, ROUNDING_LEVEL) * error.size:
        return error._replace(uncertainty=UNSEEN * (least / error.size - error.seen), refuted=True)
    if error.met_rounding and not error.established:
        # Rounding is nearly orthogonal to the error of the reduction, so their squares add.
        added = float(np.hypot(error.seen, ROUNDING_SPREAD * error.uncertainty)) - error.seen
        return error._replace(uncertainty=max(error.uncertainty, added))
    return error


def standing_of(error: Measurement) -> Standing:
    if error.mismatch is not None:  # the part in which the models differ may be a change's work
        return Standing(False, np.inf)
    return Standing(error.established, error.uncertainty, error.refuted, error.size)


def accurate(kept: Surrogate, accuracy: Callable[[Approximation], float]) -> Approximation:
    """The approximation of `kept`, refined toward its `accuracy`, and audited. Collective."""

    def work(surrogate: Approximation) -> tuple[Approximation, Standing]:
        surrogate.refine(accuracy(surrogate))
        confirmed = audit_surrogate(surrogate, accuracy(surrogate))
        size = surrogate.team.on_root(lambda: surrogate.target_of(slice(surrogate.system.p)).size)
        return surrogate, Standing(confirmed, surrogate.uncertainty, not confirmed, size)

    return verified(kept, work)
