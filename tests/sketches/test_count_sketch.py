import math

import numpy as np
import pytest

import sparksketch as ss
from tests.sketches.evidence import assert_mean, assert_rare
from tests.streams import SHAPES, counts, norm, signed_weights, stream


def test_a_row_is_unbiased_with_the_variance_of_the_other_keys():
    rows = (ss.CountSketch(width=10, depth=1, seed=seed) for seed in range(400))
    errors = np.array([row.update(range(501)).estimate(0).value - 1 for row in rows])
    assert_mean(errors, 0)
    assert_mean(errors**2, 500 / 10)


@pytest.mark.parametrize("shape", SHAPES)
def test_estimates_are_within_epsilon_of_the_l2_norm(shape):
    keys, weights = stream(shape, 10_000), signed_weights(10_000)
    totals = counts(keys, weights)
    estimates = ss.CountSketch(0.1, 0.01).update(keys, weights).estimate_many(list(totals))
    errors = np.array([estimate.value for estimate in estimates]) - list(totals.values())
    assert_rare(np.abs(errors) > 0.1 * norm(totals, 2), 0.01)


def test_the_bound_holds_where_one_collision_breaks_it():
    sketch = ss.CountSketch(0.1, 0.01).update(range(99))
    estimates = sketch.estimate_many(range(100, 3000))
    assert_rare((abs(estimate.value) > 0.1 * math.sqrt(99) for estimate in estimates), 0.01)


def test_error_and_bounds_follow_the_tail_and_not_the_giants():
    giants, tail = 10, 5000
    sketch = ss.CountSketch(width=1000, depth=5).update(range(tail))
    sketch.update(range(-giants, 0), [10**9] * giants)
    residual_bound = math.sqrt(tail / giants)
    estimates = sketch.estimate_many(range(tail))
    assert_rare((abs(estimate.value - 1) > residual_bound for estimate in estimates), 0.01)
    assert estimates[0].upper - estimates[0].lower <= residual_bound


@pytest.mark.parametrize("sign", [1, -1])
def test_heavy_in_finds_a_key_that_is_heavy_only_in_l2(sign):
    singletons = 40_000
    weight = sign * 3 * math.isqrt(singletons)
    sketch = ss.CountSketch(0.05).update(range(singletons)).add(singletons, weight)
    [item] = sketch.heavy_in(range(singletons + 1), 0.5)
    assert item.key == singletons
    assert item.lower <= weight <= item.upper


def test_heavy_in_refuses_a_share_that_the_noise_would_drown():
    with pytest.raises(ss.ParameterError, match="too small"):
        ss.CountSketch(0.5).update(range(10_000)).heavy_in(range(10), 1e-4)


def test_the_margin_is_that_of_the_noisiest_row():
    """In a table this narrow, the two keys cancel in some rows."""
    for seed in range(20):
        sketch = ss.CountSketch(width=4, depth=15, seed=seed).update([1, 2], [1000, 1000])
        estimate = sketch.estimate(1)
        assert estimate.upper - estimate.value >= 1000
