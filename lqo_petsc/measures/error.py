"""The error of a reduced model against the full system, and how far it can be trusted."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..dense.harmonic import Explicit
from ..dense.realization import Realization
from ..norms.band import BandTarget
from ..restate.restatement import Mismatch
from ..surrogate.approximation import MARGIN, SAME_CONSTANT, Approximation
from ..systems.reduced import ReducedModel, realization_of
from .steady import Steady, real_weighting, steady_image
from .whole import stable_part

# An error is established if the uncertainty is under this fraction of it.
ESTABLISHED = 0.01
# An error is also established if error + uncertainty ≤ ROUNDING_LEVEL: the two models then agree to
# rounding.
ROUNDING_LEVEL = 1e-10
# If uncertainty ≤ ORTHOGONAL · error, the estimate is √(error² + uncertainty²), and else their sum.
ORTHOGONAL = 0.1
# The extra outputs for cross terms have under half of the surrogate's norm, and each enters the
# user's output twice. So they add about this multiple of the surrogate's uncertainty to the
# uncertainty of the whole output.
CROSS_UNCERTAINTY = 3.0


class Measurement(NamedTuple):
    """The parts of a relative error against a surrogate, and that surrogate's uncertainty.

    Attributes:
        size: The norm that the error is relative to.
        refuted: Whether the last audit has contradicted the surrogate.
        mismatch: For an infinite error, the part without a finite norm in which the models differ.
    """

    linear: float
    quadratic: float
    uncertainty: float
    met_rounding: bool = False
    size: float = 0.0
    refuted: bool = False
    mismatch: str | None = None

    @property
    def seen(self) -> float:
        return float(np.hypot(self.linear, self.quadratic))

    @property
    def bound(self) -> float:
        """The error against the full system is at most this, by the triangle inequality."""
        return self.seen + self.uncertainty

    @property
    def established(self) -> bool:
        return self.uncertainty <= ESTABLISHED * self.seen or self.bound <= ROUNDING_LEVEL

    @property
    def estimate(self) -> float:
        """The best estimate: the surrogate's error is nearly orthogonal to the measured one."""
        small = self.uncertainty <= ORTHOGONAL * self.seen
        return float(np.hypot(self.seen, self.uncertainty)) if small else self.bound

    def parts_of(self, total: float) -> tuple[float, float]:
        """The linear and quadratic parts, scaled so that their squares add up to `total`²."""
        scale = total / self.seen if 0 < self.seen < np.inf else 1.0
        return self.linear * scale, self.quadratic * scale

    @property
    def caveat(self) -> str | None:
        """What a user must know to read the error."""
        if self.mismatch is not None:
            return f"the models differ in {self.mismatch}, so the H2 error is infinite"
        if self.established:
            return None
        cause = ". Rounding allows no more on this model" if self.met_rounding else ""
        if self.refuted:
            cause = ". Plain solves with the matrices as you gave them show that much"
        return (
            f"the error could not be established: it is {self.seen:.3e} against a surrogate whose "
            f"own error is about {self.uncertainty:.1e}{cause}"
        )


class _Comparison(NamedTuple):
    """The error of a reduced model in some outputs of a surrogate.

    Attributes:
        share: The surrogate's uncertainty over the uncertainty that it leaves in these outputs.
        rounding: How far rounding in a stiff reduced model itself may move the error.
    """

    linear: float
    quadratic: float
    size: float
    share: float = 1.0
    rounding: float = 0.0


def _settled(
    surrogate: Approximation, compare: Callable[[], _Comparison], margin: float
) -> Measurement:
    """Extend the surrogate until it resolves the error of `compare`, which runs on rank 0."""
    found: list[Any] = [None]

    def error() -> float:
        found[0] = last = compare()
        return last.share * float(np.hypot(last.linear, last.quadratic)) if last.size else np.inf

    surrogate.settle(error, margin)
    linear, quadratic, size, share, rounding = surrogate.team.broadcast(found[0])
    uncertainty = surrogate.uncertainty / share
    at_rounding = surrogate.engine.met_rounding or rounding > uncertainty
    return Measurement(linear, quadratic, max(uncertainty, rounding), at_rounding, size)


def measure_error(
    surrogate: Approximation, rom: Realization, margin: float = MARGIN
) -> Measurement:
    """Extend the surrogate until it can measure the error of `rom`. Collective."""
    found = _measure_rows(surrogate, rom, slice(None), margin)
    if found.seen == np.inf:
        return found
    beyond = surrogate.audited.least_error(rom) - found.seen
    if beyond > found.uncertainty:
        return found._replace(uncertainty=beyond, met_rounding=True)
    return found


def measure_outputs(
    surrogate: Approximation, rom: Realization, rows: slice, margin: float = MARGIN
) -> Measurement:
    """`measure_error` in some of the surrogate's outputs, which are all that `rom` has."""
    if not surrogate.has_cross_rows:
        return measure_error(surrogate, rom, margin)
    return _measure_rows(surrogate, rom, rows, margin)


def _measure_rows(
    surrogate: Approximation, rom: Realization, rows: slice, margin: float
) -> Measurement:
    def compare() -> _Comparison:
        target = surrogate.target if rows == slice(None) else surrogate.target_of(rows)
        if not target.size:
            return _Comparison(0.0, 0.0, 0.0)
        parts = target.error_parts(rom)
        rounding = target.rounding_of(rom) if np.isfinite(parts[0]) else 0.0
        return _Comparison(*parts, target.size, target.size / surrogate.target.size, rounding)

    return _settled(surrogate, compare, margin)


def measure_model(
    surrogate: Approximation, rom: ReducedModel, margin: float = MARGIN
) -> Measurement:
    """The error of a model as users have it, in their own outputs. Collective."""
    try:
        if surrogate.counts_direct_part:
            return _settled(surrogate, lambda: compare_whole(surrogate, rom), margin)
        part = surrogate.team.on_root(lambda: surrogate.part_of(rom))
    except Mismatch as part_name:
        return Measurement(np.inf, 0.0, 0.0, mismatch=str(part_name))
    return measure_outputs(surrogate, part, slice(rom.p), margin)


def whole_target(surrogate: Approximation) -> BandTarget:
    """The target in a band for the whole output, including feedthrough. Not collective."""
    if "whole target" not in surrogate.findings:
        norm: Any = surrogate.request.norm
        model = _without_given_feedthrough(surrogate, stable_part(surrogate))
        weighting = real_weighting(norm, surrogate.system.dt)
        surrogate.findings["whole target"] = BandTarget(weighting, model)
    return surrogate.findings["whole target"]


def _without_given_feedthrough(surrogate: Approximation, model: Steady) -> Steady:
    """Subtract the user's own D, which a reduced model inherits and no norm counts."""
    return model.with_feedthrough(model.D - surrogate.system.D)


def compare_whole(surrogate: Approximation, rom: ReducedModel) -> _Comparison:
    """Compare a user's reduced model with `whole_target`. Not collective."""
    system, part = surrogate.system, surrogate.restatement.parted(rom)
    if not np.allclose(system.offset, rom.offset, rtol=SAME_CONSTANT, atol=0):
        raise Mismatch("the offset")
    target, small = whole_target(surrogate), Explicit.of(realization_of(part))
    if not np.all(small.poles.real < 0):
        return _Comparison(np.inf, np.inf, target.size)
    other = _without_given_feedthrough(surrogate, steady_image(small, part, system.dt))
    scale = surrogate.target.size / target.size
    rounding = scale * surrogate.target.rounding_of(realization_of(part))
    share = 1 / (scale + CROSS_UNCERTAINTY if surrogate.has_cross_rows else scale)
    return _Comparison(*target.distance_parts(other), target.size, share, rounding)
