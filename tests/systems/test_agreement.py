"""A spectrum or a reduced model that differs between the ranks is refused on all of them."""

from dataclasses import replace

import numpy as np
import pytest

import lqo_petsc as lqo
from tests.parallel.objects import LAST, WORLD

pytestmark = pytest.mark.skipif(WORLD.size == 1, reason="needs ranks that can differ")

SPECTRUM = np.array([[0.1, 1e-9], [1.0, 2e-9], [1e4, 1e-9]])
# A relative difference that rounding explains, and one that it does not.
ROUNDING, REAL = 1e-14, 1e-5


@pytest.fixture(scope="module")
def system():
    return lqo.load("heat:20")


@pytest.fixture(scope="module")
def result(system):
    return lqo.reduce(system, 2, method="bt")


def off_on_last_rank(rom, part, difference):
    parts = {name: getattr(rom, name) for name in ("A", "B", "C", "M", "D", "offset", "N", "R")}
    if LAST:
        parts[part] = parts[part] * (1 + difference) if parts[part].any() else parts[part] + 1
    return lqo.ReducedModel(**parts)


def test_every_call_that_takes_a_reduced_model(system, result):
    with lqo.LaguerreFactors(system, terms=3) as factors, lqo.Surrogate(system) as surrogate:
        for call in (
            lambda rom: lqo.h2_error(system, rom),
            lambda rom: lqo.h2_error(surrogate, rom),
            lambda rom: lqo.reduce(system, 2, start=rom),
            lambda rom: lqo.reduce(system, 2, start=replace(result, rom=rom), band=(0, 5)),
            lambda rom: lqo.output_bound(system, rom, "step", [0, 1]),
            lambda rom: lqo.solve_sylvester(system, rom),
            lambda rom: lqo.random_response(replace(result, rom=rom), band=(0, 5)),
            lambda rom: lqo.plots.frequency_response({"full": system, "reduced": rom}, [1, 2]),
            factors.solve,
        ):
            with pytest.raises(lqo.InputError, match="ranks differ in the (reduced model|start)"):
                call(off_on_last_rank(result.rom, "A", REAL))
            call(off_on_last_rank(result.rom, "A", ROUNDING))


def test_every_part_of_a_reduced_model(system, result):
    others = [off_on_last_rank(result.rom, part, REAL) for part in [*"BCMDNR", "offset"]]
    others.append(lqo.ReducedModel(-1, 1, 1) if LAST else result.rom)
    # A slow pole counts, although its change is tiny beside the fast one.
    others.append(lqo.ReducedModel(np.diag([-1.0 - LAST, -1e10]), [1, 1], [1, 1]))
    for rom in others:
        with pytest.raises(lqo.InputError, match="ranks differ in the reduced model"):
            lqo.h2_error(system, rom)


def test_a_start_or_a_state_on_one_rank_alone(system, result):
    for method, start in (("quotient", result.rom), ("srcg", result.basis)):
        with pytest.raises(lqo.InputError, match="ranks differ in the start"):
            lqo.reduce(system, 2, method=method, start=start if LAST else None)
    with pytest.raises(lqo.InputError, match="ranks differ in the reduced state"):
        result.lift([1.0, float(LAST)])


def test_every_call_that_takes_a_spectrum(system, result):
    with lqo.Surrogate(system, spectrum=SPECTRUM) as surrogate:
        for call in (
            lambda G: lqo.reduce(system, 2, method="bt", spectrum=G),
            lambda G: lqo.h2_norm(system, spectrum=G),
            lambda G: lqo.h2_norm(surrogate, spectrum=G),
            lambda G: lqo.h2_error(system, result.rom, spectrum=G),
            lambda G: lqo.random_response(system, spectrum=G),
            lambda G: lqo.random_response(result, spectrum=G),
        ):
            for other in (SPECTRUM * [1, 1 + REAL], SPECTRUM * [1 + REAL, 1], SPECTRUM[:2]):
                with pytest.raises(lqo.InputError, match="ranks differ in the spectrum"):
                    call(other if LAST else SPECTRUM)
            call(SPECTRUM * (1 + ROUNDING * LAST))
    with pytest.raises(lqo.InputError, match="ranks differ in the band"):
        lqo.random_response(result, band=(0, 5 + LAST))


def test_a_spectrums_file_counts_on_the_ranks_that_can_read_it(system, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)  # each rank has its own
    expected = lqo.h2_norm(system, spectrum=SPECTRUM)
    if WORLD.rank == 0:
        np.savetxt("load.csv", SPECTRUM, delimiter=",")
    assert lqo.h2_norm(system, spectrum="load.csv") == pytest.approx(expected)
    if LAST:
        np.savetxt("load.csv", SPECTRUM * [1, 2], delimiter=",")
    with pytest.raises(lqo.InputError, match="ranks differ in the spectrum"):
        lqo.h2_norm(system, spectrum="load.csv")
