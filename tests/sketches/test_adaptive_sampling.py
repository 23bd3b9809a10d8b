import numpy as np
import pytest

import sparksketch as ss
from tests.sketches.evidence import assert_covered, assert_mean, assert_relative_error, twice


def filled(keys, seed=0, capacity=256):
    return ss.AdaptiveSampling(capacity, seed).update(twice(keys))


def test_it_is_exact_up_to_its_capacity_and_no_further():
    assert filled(np.arange(256)).estimate() == (256, 256, 256, 1.0)
    assert filled(np.arange(257)).estimate().confidence < 1
    assert filled(np.arange(50_000)).nbytes <= 8 * 256


@pytest.mark.parametrize("count", [300, 4096, 4500])  # the level changes near 4,096
def test_it_is_unbiased_within_its_error(count):
    estimates = [filled(np.arange(count), seed).estimate() for seed in range(300)]
    assert_mean((estimate.value for estimate in estimates), count)
    assert_relative_error((estimate.value for estimate in estimates), count, 1.42 / 16)
    assert_covered(estimates, count)


def test_small_sets_compare_exactly():
    a, b = filled(np.arange(100)), filled(np.arange(70, 120))
    assert a.intersection(b) == (30, 30, 30, 1.0)
    assert (a.difference(b).value, b.difference(a).value) == (70, 20)
    assert a.jaccard(b) == (0.25, 0.25, 0.25, 1.0)
    assert (a.jaccard(a.empty()).value, a.empty().jaccard(a.empty()).value) == (0, 1)


@pytest.mark.parametrize("shared", [0, 20, 400, 800])
def test_sets_sampled_at_different_levels_compare_honestly(shared):
    large, small = np.arange(5000), np.arange(-800, 0) + shared
    sketches = [(filled(large, seed), filled(small, seed)) for seed in range(150)]
    for question, truth in [
        (ss.AdaptiveSampling.intersection, shared),
        (ss.AdaptiveSampling.difference, 5000 - shared),
        (ss.AdaptiveSampling.jaccard, shared / (5800 - shared)),
    ]:
        estimates = [question(*pair, confidence=0.95) for pair in sketches]
        assert_mean((estimate.value for estimate in estimates), truth)
        assert_covered(estimates, truth)
        assert all(e.lower <= e.value <= e.upper for e in estimates)
    assert np.median([e.upper - e.lower for e in estimates]) < 0.13


def test_sets_with_different_hashes_do_not_compare():
    with pytest.raises(ss.IncompatibleSketchError, match="seed"):
        filled([1]).intersection(filled([1], seed=1))
