"""Ctrl-C on one rank is a KeyboardInterrupt on all, wherever in a call it strikes."""

import signal
import sys

import numpy as np
import pytest

import lqo_petsc as lqo
from lqo_petsc.parallel.team import Team
from tests.parallel.objects import LARGE, LAST, SMALL, WORLD, plate, shell

several = pytest.mark.skipif(WORLD.size == 1, reason="one rank cannot fall out of step")
# At how many evenly spread places a call is interrupted, on the first and the last rank in turn.
PLACES = 12


@pytest.fixture(autouse=True)
def default_handler():
    """A job in the background starts with SIGINT ignored."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


def run_interrupted(action, strikes):
    """Run `action`, and send SIGINT in the function calls whose numbers satisfy `strikes`.

    They are counted from the first check. Returns the number of the last check, and the outcome.
    """
    count, last_check = -1, 0

    def trace(frame, event, _):
        nonlocal count, last_check
        is_check = frame.f_code is Team.check.__code__
        if count >= 0 or (event == "return" and is_check):
            count += 1
            if event == "call" and is_check:
                last_check = count
            if strikes(count):
                signal.raise_signal(signal.SIGINT)

    sys.setprofile(trace)
    try:
        action()
    except KeyboardInterrupt:
        return last_check, "interrupted"
    finally:
        sys.setprofile(None)
    return last_check, "finished"


def calls():
    sparse, model = lqo.LQOSystem(**plate(LARGE)), plate(SMALL)
    small = lqo.LQOSystem(**model)
    shells = lqo.LQOSystem(**model | {"A": shell(model["A"])})
    result = lqo.reduce(small, 2, method="bt")
    return {
        "load": lambda: lqo.load("heat:30"),
        "reduce": lambda: lqo.reduce(sparse, 2, restarts=0),
        "Krylov solves with a shell": lambda: lqo.h2_norm(shells),
        "Surrogate": lambda: lqo.Surrogate(small),
        "h2_error": lambda: lqo.h2_error(small, result.rom),
        "output_bound": lambda: lqo.output_bound(small, result.rom, "step", [0, 1]),
        "random_response": lambda: lqo.random_response(small, band=(0, 5)),
        "simulate": lambda: lqo.simulate(small, "step", [0, 0.01], rtol=1e-2),
        "lift": lambda: result.lift(np.ones(2)),
    }


@several
@pytest.mark.slow
def test_a_signal_anywhere_in_a_call():
    for name, action in calls().items():
        action()  # imports and caches make the first call longer
        length, _ = run_interrupted(action, lambda count: False)
        # Rounding can shorten a repeated call a little, so the places stop short of its end.
        for turn, place in enumerate(np.linspace(0, 0.9 * length, PLACES).astype(int)):
            own = place if WORLD.rank == (WORLD.size - 1) * (turn % 2) else -1
            _, outcome = run_interrupted(action, lambda count, own=own: count == own)
            assert set(WORLD.allgather(outcome)) == {"interrupted"}, (name, place)
            assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    assert lqo.h2_norm(lqo.LQOSystem([[-2.0]], [1.0], [4.0])) == pytest.approx(2)


@several
@pytest.mark.parametrize("step", ["public_call", "destroy"])
def test_a_signal_between_the_parts_of_a_call_or_in_its_clean_up(monkeypatch, step):
    system, seen = lqo.load("heat:30"), []
    owner = Team if step == "public_call" else lqo.Surrogate
    original = getattr(owner, step)

    def signalled(self):
        seen.append(step)
        if LAST and (step == "destroy" or len(seen) == 2):
            signal.raise_signal(signal.SIGINT)
        return original(self)

    monkeypatch.setattr(owner, step, signalled)
    with pytest.raises(KeyboardInterrupt):
        lqo.reduce(system, 2, method="bt")


def test_a_callback_raises_it():
    def callback(step):
        if LAST:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        lqo.reduce(lqo.load("heat:30"), 2, callback=callback)


def test_it_comes_before_another_ranks_error():
    with pytest.raises(KeyboardInterrupt), Team().public_call():
        if LAST:
            signal.raise_signal(signal.SIGINT)
        raise lqo.ComputationError("a caller might catch this one")


def test_a_scripts_own_handler_runs_at_once_and_stays():
    seen = []

    def handler(number, frame):
        seen.append(number)

    signal.signal(signal.SIGINT, handler)
    with Team().public_call():
        signal.raise_signal(signal.SIGINT)
        assert seen == [signal.SIGINT]
    assert signal.getsignal(signal.SIGINT) is handler


def test_the_default_action_of_the_command_line_stays():
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    with Team().public_call():
        assert signal.getsignal(signal.SIGINT) == signal.SIG_DFL
