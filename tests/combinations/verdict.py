"""Run one combination through the library, and list what is wrong with the answer."""

import logging
import re
import time
import traceback
import warnings
from contextlib import contextmanager

import numpy as np
from mpi4py import MPI

import lqo_petsc as lqo
from tests.combinations import given
from tests.combinations.features import BAND_METHODS, is_viscous
from tests.combinations.truth import Truth, radii, split

# A reported error may differ from the true one by this fraction.
TOLERANCE = 0.02
# The oracle's own rounding, relative to the output, is under 0.5% of an error of this size.
RESOLUTION = 1e-8
# What the manual calls exact must agree to this fraction.
EXACT = 1e-6
# `random_response` warns from an uncertainty of 1e-4 on. This leaves it a factor of ten.
STATISTICS = 1e-3
GROWING_MODE = re.compile(r"\bgrow(s|ing|th)?\b|not asymptotically stable")


def _all_frequencies(f):
    return not f.weighting or f.method not in BAND_METHODS


def _not_kept(f, modes):
    return f.modes == modes and not f.keep_unstable and _all_frequencies(f)


# The refusals that the manual states: when each is true, and the words that give the reason.
REFUSALS = [
    (
        lambda f: _not_kept(f, "free"),
        r"(?=.*keep.unstable).*(rigid|free|drift|is zero|unit circle)",
    ),
    (lambda f: _not_kept(f, "growing"), r"(?=.*keep.unstable).*(grow|unit circle)"),
    (lambda f: not is_viscous(f) and _all_frequencies(f), r"needs a damping matrix or Rayleigh"),
    (lambda f: f.singular == "index 3" and _all_frequencies(f), r"index above 2"),
    (lambda f: f.singular == "index 2" and f.misuse == "rate seen", r"rate of change"),
    (lambda f: f.damping and f.penalty == "prescribed" and f.mass == "consistent", r"acceleration"),
    (lambda f: f.method == "second-order" and f.form != "second order", r"needs a second-order"),
    (
        lambda f: (f.singular and not f.weighting) or f.keep_unstable,
        r"cannot keep the second order",
    ),
    # A tie's rounding is up to 1e-5 of the chain's stiffness, and a second stiff or soft part
    # magnifies that.
    (lambda f: sum(map(bool, (f.tie, f.dummy, f.penalty, f.modes))) > 1, r"rounding leaves"),
    # A penalty under 1e12 stays, and a prescribed displacement rings at its undamped frequency.
    (lambda f: f.damping and f.penalty == "prescribed" and _all_frequencies(f), r"rounding leaves"),
    (lambda f: f.steady_state and f.keep_unstable and f.inputs > 1, r"ask for a higher order"),
    (lambda f: f.discrete and f.source == "own solver", r"continuous time"),
    (lambda f: f.misuse == "past Nyquist", r"Nyquist"),
    (lambda f: f.misuse == "no steady state", r"no steady state"),
    (
        lambda f: (
            f.method in ("srcg", "prcg") and (f.damping or f.symmetry or f.units or f.singular)
        ),
        r"no stable projection",
    ),
]


def judge(case, folder):
    """An entry whose "verdict" is "right", "refused" or "failed". Collective, and never raises."""
    entry = {"seed": case.seed, "features": case.words, "faults": [], "refusal": None}
    entry |= {"reported": None, "true": None, "established": None}
    start = time.perf_counter()
    try:
        _run(case, folder, entry)
    except Exception as error:
        place = traceback.extract_tb(error.__traceback__)[-1]
        entry["faults"].append(f"crash: {error!r} at {place.filename}:{place.lineno}")
    of_all_ranks = MPI.COMM_WORLD.allgather(entry["faults"])
    entry["faults"] = [*dict.fromkeys(fault for faults in of_all_ranks for fault in faults)]
    entry["verdict"] = "failed" if entry["faults"] else "refused" if entry["refusal"] else "right"
    return entry | {"seconds": round(time.perf_counter() - start, 3)}


def misreport(reported, true, established, resolution=RESOLUTION):
    """What is wrong with a reported error, or None."""
    if max(reported, true) < resolution or reported == true:
        return None
    if not reported >= (1 - TOLERANCE) * true:
        return f"under the true error: {reported:.4e} for {true:.4e}"
    if established and not reported <= (1 + TOLERANCE) * true:
        return f"over the true error: {reported:.4e} for {true:.4e}"
    return None


@contextmanager
def _listening(faults):
    """Yield the warnings that the library logs. A warning that it leaks is a fault."""
    said, logger, handler = [], logging.getLogger("lqo_petsc"), logging.Handler(logging.WARNING)
    handler.emit = lambda record: said.append(record.getMessage())
    logger.addHandler(handler)
    with warnings.catch_warnings(record=True) as leaked:
        warnings.simplefilter("always")
        try:
            yield said
        finally:
            logger.removeHandler(handler)
            faults += [f"leaked warning: {w.message} at {w.filename}:{w.lineno}" for w in leaked]


def _run(case, folder, entry):
    """All collective calls come first, so that a failure of the oracle leaves no rank waiting."""
    f, faults, model = case.features, entry["faults"], None
    with _listening(faults) as said:
        try:
            model = given.build(case, folder)
            result = lqo.reduce(model.system, **case.request)
            result.basis.destroy()
            second = _second_call(case, model, result, faults)
        except lqo.LQOError as error:
            text = entry["refusal"] = str(error)
            if not any(holds(f) and re.search(words, text) for holds, words in REFUSALS):
                faults.append("refused without a true reason")
            return
        finally:
            if model is not None:
                model.system.destroy()
    entry |= {"reported": result.relative_error, "established": bool(result.error_established)}
    entry["notes"] = notes = [*dict.fromkeys([*result.notes, *said])]
    if f.modes != "growing":
        faults += [f"false alarm: {note}" for note in notes if GROWING_MODE.search(note)]
    if f.misuse and not (f.misuse == "rate seen" and f.damping):
        faults.append(f"not refused: {f.misuse}")
        return
    # The manual leaves open whether the stable pole of a rigid or buckled mode is kept as well.
    allowed = range(1, len(case.model.terms)) if f.keep_unstable else [0]
    if result.kept_states not in allowed:
        faults.append(f"kept states: {result.kept_states}")
        return
    truth = Truth(case.model, **case.weighting, kept=result.kept_states)
    _check_reduction(case, truth, result, entry)
    if f.also == "h2_error" and second is not None:
        _check_h2_error(truth, result, *second, entry)
    elif second is not None:
        whole_field = not any("its RMS leave that part out" in note for note in notes)
        _check_statistics(truth, second, faults, whole_field)


def _second_call(case, model, result, faults):
    f = case.features
    try:
        if f.also == "h2_error":
            with _listening(faults) as said:
                keep = bool(f.keep_unstable)
                error = lqo.h2_error(model.system, result.rom, **case.weighting, keep_unstable=keep)
            return error, not any(
                "not be established" in text for text in MPI.COMM_WORLD.bcast(said)
            )
        if f.also == "random_response":
            found = lqo.random_response(model.system, **case.weighting)
            rms = np.concatenate(MPI.COMM_WORLD.allgather(found.rms.array_r))
            return found.mean, found.linear_rms, model.units * rms[model.places], found.uncertainty
    except lqo.LQOError as error:
        faults.append(f"{f.also} refused: {error}")
    return None


def _differ(full, reduced, scale=None):
    """The relative gap between two `Outputs`, if it is over `EXACT`."""
    gap = (full - reduced).size / (scale or full.size or 1.0)
    return None if gap <= EXACT else f"off by {gap:.2e}"


def _readings(truth, rest):
    """Yield the true error, and a fault of the terms in u, for each choice of the poles that count.

    The manual lets a moderate penalty stay in the model, and its fast poles then count.
    """
    if truth.limited:
        yield truth.error(rest), None
        return
    for radius in radii(truth.model)[: 1 if truth.model.scheme else None]:
        full, reduced = truth.feedthrough(rest, radius)
        lowest = 1 / len(truth.model.B) ** (2 / truth.response.degree)
        gap = _differ(full, reduced, full.size + truth.at(rest, lowest)[0].size)
        yield truth.error(rest, radius), gap and f"terms in u: {gap}"


def _best_reading(truth, rest, reported, established):
    """The true error and the faults of a reading that has none, or else of the first."""
    readings = []
    for true, gap in _readings(truth, rest):
        faults = [fault for fault in (gap, misreport(reported, true, established)) if fault]
        readings.append((float(true), faults))
        if not faults:
            return readings[-1]
    return readings[0]


def _check_reduction(case, truth, result, entry):
    faults, (rest, kept_part) = entry["faults"], split(result.rom, result.kept_states)
    if np.isinf(result.relative_error) and not rest.stable:
        entry["true"] = np.inf
        if case.features.method in ("quotient", "bt"):
            faults.append("unstable reduced model")
        return
    entry["true"], found = _best_reading(truth, rest, entry["reported"], entry["established"])
    entry["resolved"] = bool(max(entry["true"], entry["reported"]) >= RESOLUTION)
    faults += found
    if not np.array_equal(result.rom.offset, case.model.offset):
        faults.append("offset: changed")
    if kept_part and (gap := _differ(*truth.of_kept_modes(kept_part))):
        faults.append(f"kept modes: {gap}")
    if case.features.steady_state and rest.stable:
        full, reduced = truth.at(rest, 0.0)
        # A velocity is zero in the steady state, so a slow harmonic response sets the scale too.
        slow = truth.at(rest, 1 / len(case.model.B) ** (2 / truth.response.degree))[0]
        if gap := _differ(full, reduced, full.size + slow.size):
            faults.append(f"steady state: {gap}")
    if result.converged and result.relative_error > case.request.get("tol", np.inf):
        faults.append("tolerance: missed, but called converged")


def _check_h2_error(truth, result, measured, established, entry):
    rest = split(result.rom, result.kept_states)[0]
    if np.isinf(measured) and not rest.stable:
        return
    if misreport(measured, entry["true"], established):
        faults = _best_reading(truth, rest, measured, established)[1]
        entry["faults"] += [f"h2_error {fault}" for fault in faults if "true error" in fault]


def _check_statistics(truth, found, faults, whole_field):
    mean, linear_rms, rms = truth.statistics()
    offset = truth.model.offset
    pairs = {
        "mean": (found[0] - offset, mean - offset),
        "linear_rms": (found[1], linear_rms),
        "rms": (found[2], rms)
        if whole_field
        else (found[2][:-1], rms[:-1]),  # the multiplier is last
    }
    for name, (ours, true) in pairs.items():
        rounding = 1e-14 * abs(offset).max() if name == "mean" else 0.0
        if (
            not (gap := abs(ours - true).max())
            <= max(STATISTICS, found[3]) * abs(true).max() + rounding
        ):
            faults.append(f"random_response {name}: off by {gap:.2e} of {abs(true).max():.2e}")
