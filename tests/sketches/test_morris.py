import functools
import operator
from decimal import Decimal

import numpy as np
import pytest

import sparksketch as ss
from tests.sketches.evidence import (
    assert_covered,
    assert_frequencies,
    assert_mean,
    assert_relative_error,
)

COPIES = 40_000


def merged(weights, copies=COPIES, seed=0):
    template = ss.Morris(copies, seed)
    parts = (template._for_partition(i).add("event", weight) for i, weight in enumerate(weights))
    return functools.reduce(operator.add, parts)


@pytest.mark.parametrize("weights", [[2], [1, 1], [1000], [3, 900, 1, 96], [2**61, 2**60]], ids=str)
def test_a_register_is_unbiased_with_the_variance_of_one_counter(weights):
    n, counts = sum(weights), merged(weights)._counts
    assert_mean(counts, n)
    assert ((counts - n) ** 2).mean() == pytest.approx(n * (n - 1) / 2, rel=0.1)


@pytest.mark.parametrize(
    "build",
    [
        lambda: merged([12]),
        lambda: merged([5, 1, 6]),
        lambda: ss.Morris(COPIES, 0).update(range(4)).add(0).add(0, 7),
    ],
)
def test_skipping_ahead_and_merging_give_the_law_of_one_event_at_a_time(build):
    law, rise = np.eye(13)[0], 0.5 ** np.arange(13)
    for _ in range(12):
        law = law * (1 - rise) + np.roll(law * rise, 1)
    observed = np.bincount(np.clip(build()._levels, 2, 6))[2:]
    assert_frequencies(observed, [law[:3].sum(), *law[3:6], law[6:].sum()])


def test_the_estimate_comes_from_the_registers():
    values = {ss.Morris(1, seed).add(0, 1000).estimate().value for seed in range(50)}
    assert len(values) > 1
    assert values <= {2.0**level - 1 for level in range(20)}
    assert ss.Morris().estimate() == (0, 0, 0, 1.0)


def test_one_copy_gets_honest_bounds():
    assert_covered((ss.Morris(1, seed).add(0, 300).estimate() for seed in range(300)), 300)


def test_days_that_share_a_seed_have_independent_errors():
    def week(seed):
        days = (ss.Morris(32, seed).add(day, 100) for day in range(7))
        return functools.reduce(operator.add, days).estimate().value

    assert_relative_error(map(week, range(120)), 700, (2 * 32) ** -0.5)


def test_sketches_of_the_very_same_rows_merge_without_bias_and_within_their_bounds():
    def doubled(seed):
        sketch = ss.Morris(32, seed).add(0, 100)
        for _ in range(6):
            sketch.merge(sketch)
        return sketch.estimate()

    estimates = list(map(doubled, range(120)))
    assert_mean((estimate.value for estimate in estimates), 6400)
    assert_covered(estimates, 6400)


def test_finer_decimals_keep_it_unbiased():
    sketch = ss.Morris(COPIES, 0).add(0, 50).add(0, Decimal("0.25"))
    assert_mean(sketch._counts, 5025)
    assert sketch._counts.var() <= sketch._variance
    assert sketch.estimate().value == pytest.approx(50.25, rel=0.02)
