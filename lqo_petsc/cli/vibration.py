"""The parts of a report that speak of frequencies."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from ..norms.weighting import in_words
from ..systems.reduced import modal_summary
from .report import table

if TYPE_CHECKING:
    from ..methods.result import Result


def band_row(record: Mapping[str, Any]) -> list[tuple[str, str]]:
    """Return the report's row for the band, or no row if the norm covers all frequencies."""
    return [("band", in_words(record))] if "band" in record else []


def mode_table(result: Result) -> str:
    """The reduced model's resonances, after a blank line, for a vibration model or a band."""
    omega, hertz, ratios = modal_summary(result.rom).values()
    if not omega or not (result.second_order or "band" in result.rom.info):
        return ""
    modes = enumerate(zip(hertz, omega, ratios, strict=True), 1)
    rows = [(k, f"{f:.6g}", f"{w:.6g}", f"{zeta:.4g}") for k, (f, w, zeta) in modes]
    return "\n\n" + table([("mode", "Hz", "rad/s", "damping ratio"), *rows])
