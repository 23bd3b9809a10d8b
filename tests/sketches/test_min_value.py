import numpy as np
import pytest

import sparksketch as ss
from tests.sketches.evidence import assert_covered, assert_relative_error, twice


@pytest.mark.parametrize("count", [1, 2, 5])
def test_small_counts_show_the_minus_one(count):
    assert ss.MinValue(4000).update(twice(np.arange(count))).estimate().value == count


@pytest.mark.parametrize("copies", [100, 900])
def test_the_error_falls_as_the_root_of_the_copies(copies):
    keys = twice(np.arange(500))
    values = (ss.MinValue(copies, seed).update(keys).estimate().value for seed in range(100))
    assert_relative_error(values, 500, copies**-0.5)


@pytest.mark.parametrize("copies", [1, 3])
def test_few_copies_get_honest_bounds(copies):
    keys, weights = np.arange(50), np.full(50, 10**6)
    sketches = (ss.MinValue(copies, seed).update(keys, weights) for seed in range(400))
    assert_covered((sketch.estimate() for sketch in sketches), 50)
