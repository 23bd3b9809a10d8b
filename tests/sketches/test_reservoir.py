import functools
import itertools
import operator
from collections import Counter

import numpy as np
import pytest

import sparksketch as ss
from tests.sketches.evidence import assert_frequencies, assert_mean

either_way = pytest.mark.parametrize("replace", [False, True])


def gathered(size, replace, seed, parts):
    """Each part is a list of batches for one partition."""
    template, sketches = ss.Reservoir(size, replace, seed), []
    for index, batches in enumerate(parts):
        sketches.append(template._for_partition(index))
        for batch in batches:
            sketches[-1].update(*batch)
    return functools.reduce(operator.add, sketches).sample()


@either_way
def test_rows_are_uniform_after_uneven_merges(replace):
    keys = np.arange(200)
    parts = [[(keys[:2],)], [(keys[2:150],), (keys[150:160],)], [], [(keys[160:],)]]
    samples = [gathered(20, replace, seed, parts) for seed in range(200)]
    assert all(len(sample if replace else set(sample)) == 20 for sample in samples)
    assert_frequencies(np.bincount(np.ravel(samples), minlength=200), np.ones(200))


@either_way
def test_ordered_pairs_have_the_law_of_successive_weighted_draws(replace):
    weights = np.array([0.5, 1.0, 1.0, 2.5, 3.0])
    keys = np.arange(5)
    parts = [[(keys[:1], weights[:1])], [(keys[1:4], weights[1:4]), (keys[4:], weights[4:])]]
    drawn = Counter(tuple(gathered(2, replace, seed, parts)) for seed in range(900))
    chances = {
        (i, j): weights[i] * weights[j] / (weights.sum() - (0 if replace else weights[i]))
        for i, j in itertools.product(range(5), repeat=2)
        if replace or i != j
    }
    assert set(drawn) <= set(chances)
    assert_frequencies([drawn[pair] for pair in chances], list(chances.values()))


@either_way
def test_days_that_share_a_seed_are_sampled_independently(replace):
    """With shared coins, both days would offer the same positions, and the same number of them."""
    monday, tuesday = np.arange(1000), np.arange(1000, 2000)
    days = ([ss.Reservoir(20, replace, s).update(d) for d in (monday, tuesday)] for s in range(200))
    samples = np.array([(first + second).sample() for first, second in days])
    assert np.mean([20 - len(set(sample % 1000)) for sample in samples]) < 0.4
    variance = 5 if replace else 5 * 1980 / 1999
    assert_mean(((samples < 1000).sum(axis=1) - 10) ** 2, variance)


@either_way
def test_identical_days_do_not_collapse_to_their_first_draws(replace):
    day = ss.Reservoir(100, replace, 0).update(range(100_000))
    assert len(set(functools.reduce(operator.add, [day] * 50).sample())) > 50


def test_a_short_stream_is_kept_whole():
    keys = ["a", "b", "b", None, "c"]
    assert sorted(ss.Reservoir(10).update(keys, [1, 2, 3, 4, 0]).sample()) == ["a", "b", "b"]
    assert ss.Reservoir(3, replace=True).add(("a", 1)).sample() == [("a", 1)] * 3
    assert ss.Reservoir().sample() == ss.Reservoir(replace=True).sample() == []


def test_weights_of_any_magnitude_keep_their_order():
    weights = [1e300, 1e150, 1.0, 1e-150, 1e-300, 5e-324]
    parts = [[([key], [weights[key]])] for key in (3, 0, 5, 1, 4, 2)]
    assert gathered(5, False, 0, parts) == [0, 1, 2, 3, 4]
