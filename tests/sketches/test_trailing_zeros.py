import math

import numpy as np
import pytest

import sparksketch as ss
from tests.sketches.evidence import assert_covered, assert_frequencies, assert_rare


def filled(copies, seed, count):
    return ss.TrailingZeros(copies, seed).update(np.arange(count), np.full(count, 1000))


@pytest.mark.parametrize("count", [1, 15, 121, 700])  # 15 and 121 are just below 2^(z + ½) / 3
def test_the_median_is_within_a_factor_of_three(count):
    estimates = [filled(65, seed, count).estimate() for seed in range(100)]
    assert_rare((not count / 3 <= e.value <= 3 * count for e in estimates), 0.05)
    assert_covered(estimates, count)


def test_a_single_copy_admits_how_rough_it_is():
    assert_covered((filled(1, seed, 100).estimate() for seed in range(300)), 100)


def test_the_answer_is_half_a_power_of_two():
    assert math.log2(filled(65, 0, 10_000).estimate().value) % 1 == pytest.approx(0.5, abs=1e-3)


def test_the_copies_are_independent_maxima():
    zeros = np.clip(filled(4000, 0, 64)._records - 1, 4, 10)
    at_most = [*(1 - 0.5 ** np.arange(5, 11)) ** 64, 1]
    assert_frequencies(np.bincount(zeros)[4:], np.diff(at_most, prepend=0))


def test_a_groups_interval_is_as_many_times_below_as_above():
    sketch = ss.TrailingZeros(400, groups=1).update(np.arange(5000), np.full(5000, 1000))
    value, lower, upper, _ = sketch.estimate()
    assert value / lower == pytest.approx(upper / value, rel=0.01)
