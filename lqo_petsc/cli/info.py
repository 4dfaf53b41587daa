"""Say what was read: sizes, time base, structure, stability and the H2 norm."""

from __future__ import annotations

from argparse import ArgumentParser, Namespace
from typing import Any

from ..norms.weighting import in_words
from ..systems.reduced import ReducedModel, time_of
from .arguments import add_model_arguments
from .report import Report, table, yes_or_no
from .saved import saved_model
from .session import Session

# What the test for a dissipative model looks for.
DISSIPATIVE = "E and -(A + A^T) positive definite"


def add_arguments(parser: ArgumentParser) -> None:
    add_model_arguments(parser)


def run(arguments: Namespace, session: Session) -> Report:
    _ = session.team
    from ..measures.description import describe, describe_saved

    model = session.team.on_root(lambda: saved_model(arguments)) or session.load(arguments)
    if isinstance(model, ReducedModel):
        facts = describe_saved(model, f"{arguments.model}: a reduced model")
    else:
        facts = describe(model)
    rows = [(name, facts[name]) for name in ("source", "states", "inputs", "outputs")]
    rows.append(("time", time_of(model)))
    for name, matrix in facts["matrices"].items():
        kinds = [f"{matrix['nonzeros']} nonzeros"]
        if "symmetric" in matrix:
            kinds.append("symmetric" if matrix["symmetric"] else "not symmetric")
        rows.append((name, ", ".join(kinds)))
    return Report(facts, table(rows + _findings(facts, model)))


def _findings(facts: dict[str, Any], model: Any) -> list[tuple[str, Any]]:
    """Return the report's rows on the model's properties, without those that do not apply."""
    side, held = "rightmost" if facts["dt"] is None else "outermost", facts["held_unknowns"]
    value, error = facts[f"{side}_eigenvalue"], facts.get("relative_error")
    if value is not None:
        value = f"{value[0]:.6g}" + (f" +/- {value[1]:.6g}i" if value[1] else "")
    rows = [
        ("held unknowns", held),
        ("kind of E", facts["E"] + ", without the held unknowns" * bool(held)),
        ("index", facts["index"]),
        ("stable", yes_or_no(facts["stable"])),
        ("unstable or marginal states", facts["unstable_states"]),
        (f"{side} eigenvalue found", value or "none"),
        ("energy test for stability", facts["dt"] is None and _energy_test(facts)),
        ("H2 norm", _norm(facts["h2_norm"], model)),
        ("method", facts.get("method")),
        ("band", "band" in facts and in_words(facts)),
        ("relative error", isinstance(error, float) and f"{error:.4e}"),
        ("cannot be reduced as it is", facts["problem"]),
    ]
    return [row for row in rows if row[1]]


def _energy_test(facts: dict[str, Any]) -> str:
    """The test for a dissipative model. It is sufficient for stability, but not necessary."""
    if facts["dissipative"]:
        return f"passed: {DISSIPATIVE}"
    if facts["dissipative"] is None:
        return "not run"
    if facts["stable"]:
        return f"inconclusive: a stable model need not have {DISSIPATIVE}"
    return f"inconclusive: it needs {DISSIPATIVE}"


def _norm(norm: float | None, model: Any) -> str:
    """The H2 norm, and the model's constant terms that it leaves out."""
    if norm is None:
        return "none"
    terms = {"D": model.D, "the offset": model.offset}
    left_out = " and ".join(name for name, values in terms.items() if values.any())
    return f"{norm:.7g} (without {left_out})" if left_out else f"{norm:.7g}"
