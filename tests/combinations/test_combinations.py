"""Each combination of features is right, or is refused with the true reason.

`benchmarks/combinations.py SEED 1` prints all that is known of one case.
"""

import json

import pytest
from mpi4py import MPI

from tests.combinations import features, models, verdict

# The last seeds add the kinds of misuse that the first hundred lack.
SAMPLE = [*range(100), 105, 124, 234, 456]
# These have each shown a fault of their own kind.
SAMPLE += [118, 157, 185, 226, 401, 484, 553, 687, 1147, 1149, 1244, 1271]
SAMPLE += [1064, 1372, 1384, 1395, 1481, 1501, 1749, 2494, 2515, 2765, 2767, 3011, 3150, 3388]
# What each of 2 and 3 ranks runs. They take different seeds.
PARALLEL_CASES = 15


def failures(seeds, folder):
    entries = (verdict.judge(models.case(seed), folder) for seed in seeds)
    return [json.dumps(entry, ensure_ascii=False) for entry in entries if entry["faults"]]


@pytest.mark.serial
@pytest.mark.parametrize("seed", SAMPLE)
def test_a_combination(seed, folder):
    assert failures([seed], folder) == []


@pytest.mark.skipif(MPI.COMM_WORLD.size == 1, reason="one rank runs the whole sample")
def test_combinations_on_several_ranks(folder):
    """One test for all, since several ranks run only a few cases of a parametrized test."""
    seeds = SAMPLE[MPI.COMM_WORLD.size % 2 :: 2][:PARALLEL_CASES]
    failed = failures(seeds, folder)
    assert not failed, "\n".join(failed)


@pytest.mark.serial
def test_the_sample_has_every_value_of_every_feature():
    drawn = {pair for seed in SAMPLE for pair in vars(features.draw(seed)).items()}
    wanted = {(name, value) for name, values in features.CHOICES.items() for value in values}
    assert wanted - drawn == set()
