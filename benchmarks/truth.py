"""The reported error against the true one, on the hostile models of the tests. Half have a band.

usage: truth.py FIRST_SEED COUNT. It prints one JSON object, with an entry for each model.
"""

from __future__ import annotations

import time

from seeds import Entry, report

import lqo_petsc as lqo

# Two errors that are both under this are rounding, and their ratio means nothing.
RESOLUTION = 1e-10


def judge(seed: int) -> Entry:
    from tests import hostile
    from tests.combinations.verdict import misreport

    case, start = hostile.case(seed), time.perf_counter()
    entry: Entry = {
        "seed": seed,
        "features": [case.name, f"order = {case.order}", f"band = {case.band}"],
        "kind": hostile.KINDS[seed % len(hostile.KINDS)].__name__,
        "band": case.band,
        "faults": [],
        **dict.fromkeys(("reported", "true", "established", "refusal")),
    }
    try:
        # Restarts change the reduced model, and not how its error is measured.
        result = lqo.reduce(case.system(), case.order, band=case.band, restarts=0)
        reported, established = result.relative_error, bool(result.error_established)
        true = float(case.true_error(result.rom, case.band))
        entry |= {"reported": reported, "true": true, "established": established}
        entry["resolved"] = bool(max(reported, true) >= RESOLUTION)
        if fault := misreport(reported, true, established, RESOLUTION):
            entry["faults"].append(fault)
    except lqo.LQOError as error:
        entry["refusal"] = str(error)
        # Every model is stable and regular, so only rounding is a reason to refuse it.
        if "no digit" not in str(error):
            entry["faults"].append("refused without a true reason")
    except Exception as error:
        entry["faults"].append(f"crash: {error!r}")
    entry["verdict"] = "failed" if entry["faults"] else "refused" if entry["refusal"] else "right"
    return entry | {"seconds": round(time.perf_counter() - start, 3)}


if __name__ == "__main__":
    report(judge, "models")
