from decimal import Decimal

import numpy as np
import pytest

import sparksketch as ss
from sparksketch.frequency.minimum_error import MinimumError
from tests.sketches.evidence import assert_covered, assert_rare
from tests.streams import SHAPES, counts, norm, signed_weights, stream


def errors(sketch, totals):
    values = [estimate.value for estimate in sketch.estimate_many(list(totals))]
    return np.array(values) - list(totals.values())


@pytest.mark.parametrize("shape", SHAPES)
def test_an_estimate_is_never_low_and_rarely_more_than_epsilon_high(shape):
    keys = stream(shape, 10_000)
    excess = errors(ss.CountMin(0.01, 0.01).update(keys), counts(keys))
    assert excess.min() >= 0
    assert_rare(excess > 0.01 * len(keys), 0.01)


@pytest.mark.parametrize("signed", [False, True])
def test_the_bound_holds_where_one_collision_breaks_it(signed):
    """99 keys have just over epsilon each, so only independent rows keep a failure rare."""
    absent = np.arange(100, 600)
    for seed in range(5):
        sketch = ss.CountMin(0.01, 0.01, seed, signed=signed).update(range(99))
        assert_rare((e.value > 0.01 * 99 for e in sketch.estimate_many(absent)), 0.01)


def test_signed_estimates_are_within_epsilon_of_the_l1_norm():
    keys = stream("skewed", 10_000)
    weights = signed_weights(len(keys)) * np.where(keys % 2, 1, -1)
    totals = counts(keys, weights)
    wrong_by = errors(ss.CountMin(0.02, 0.01, signed=True).update(keys, weights), totals)
    assert_rare(np.abs(wrong_by) > 0.02 * norm(totals, 1), 0.01)


def test_a_large_deletion_does_not_drag_down_the_keys_that_share_one_bucket():
    sketch = ss.CountMin(width=50, depth=7, signed=True).add(-1, -(10**6))
    assert_rare((e.value != 0 for e in sketch.estimate_many(range(1000))), sketch.delta)


@pytest.mark.parametrize("signed", [False, True])
def test_error_and_bounds_follow_the_tail_and_not_the_giants(signed):
    giants, tail = 10, 5000
    weights = np.where(np.arange(giants + tail) < giants, 10**9, 1)
    sketch = ss.CountMin(width=1000, depth=5, signed=signed).update(range(len(weights)), weights)
    residual_bound = tail / (4 * giants)
    wrong_by = errors(sketch, counts(range(len(weights)), weights))
    assert_rare(np.abs(wrong_by) > residual_bound, 0.01)
    assert sketch.estimate(0).upper - sketch.estimate(0).lower <= residual_bound


def test_the_inner_product_is_never_low_and_rarely_more_than_epsilon_high():
    left, right = stream("skewed", 3000, 1), stream("skewed", 2000, 2)
    in_right = counts(right)
    truth = sum(count * in_right[key] for key, count in counts(left).items())
    sketches = (ss.CountMin(0.01, 0.05, seed) for seed in range(50))
    products = [s.copy().update(left).inner_product(s.update(right)) for s in sketches]
    assert min(product.value for product in products) >= truth
    assert_rare((p.value > truth + 0.01 * len(left) * len(right) for p in products), 0.05)
    assert_covered(products, truth)


def test_the_inner_product_is_exact_beyond_64_bits_and_in_decimals():
    large = ss.CountMin(0.1).add(1, 2**62)
    assert large.inner_product(large).value == 2**124
    half = ss.CountMin(0.1).add(1, Decimal("0.5"))
    assert half.inner_product(half).value == Decimal("0.25")
    with pytest.raises(ss.ParameterError, match="use AMS"):
        (half - half).inner_product(half - half)


def test_a_difference_is_signed_and_as_accurate_as_its_own_size_allows():
    common = ss.CountMin(0.01).update(stream("flat", 20_000))
    change = common.copy().add(1, 3) - common.copy().add(2, 5)
    assert change.signed
    assert [e[:3] for e in change.estimate_many([1, 2, 3])] == [(3,) * 3, (-5,) * 3, (0,) * 3]
    assert ss.from_bytes(change.to_bytes()) == change


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.filterwarnings("ignore:weights cancel")
def test_heavy_in_finds_the_heavy_keys_of_a_domain_and_no_light_ones(sign):
    sketch = ss.CountMin(0.002, signed=sign < 0).update(range(5000))
    sketch.update([7, 140_000], [sign * 500, 399])
    result = sketch.heavy_in(range(150_000), 0.06)
    assert [item.key for item in result] == [7, 140_000]
    for item, truth in zip(result, [sign * 500 + 1, 399], strict=True):
        assert item.lower <= truth <= item.upper
    assert not result.exact
    assert 0 <= result.confidence < 1


@pytest.mark.parametrize(
    "keys",
    [[i << 32 for i in range(1000)], ["x" * 100 + str(i) for i in range(1000)]],
    ids=["high bits", "long prefix"],
)
def test_related_keys_spread_out(keys):
    estimates = ss.CountMin(width=2048, depth=5).update(keys).estimate_many(keys)
    assert sum(estimate.value <= 2 for estimate in estimates) >= 990


def test_a_window_rolls_on_after_its_first_subtraction():
    days = [ss.CountMin(0.01).update(["a"] * n) for n in (1, 2, 4, 8)]
    window = days[0] + days[1] - days[0] + days[2] - days[1] + days[3]
    assert (window.signed, window.estimate("a").value) == (True, 12)
    assert days[0] + window == window + days[0]


def test_a_signed_table_on_either_side_has_no_inner_product():
    plain, signed = (ss.CountMin(width=9, depth=3, signed=flag).add(1) for flag in (False, True))
    for ours, theirs in [(plain, signed), (signed, plain)]:
        with pytest.raises(ss.ParameterError, match="use AMS"):
            ours.inner_product(theirs)


def test_the_inner_product_is_that_of_the_best_row():
    ours, theirs = (ss.CountMin(width=2, depth=30).add(key, 9) for key in (1, 2))
    assert ours.inner_product(theirs).value == 0


def test_the_residual_holds_when_an_absent_key_is_listed_for_a_real_one():
    for seed in range(20):
        found = (
            ss.CountMin(width=2, depth=1, seed=seed).add(99, 100).sparse_approximation(range(9), 1)
        )
        assert found.residual.upper >= 100 + found.items[0].count


def test_the_least_error_allows_for_the_keys_own_counter():
    """It may hold no error, so errors of 0, 0, 1, 2 and 3 use up a risk of 5 in 1,000."""
    assert MinimumError.of(np.arange(1000)[None], risk=2 * 0.0055).least == 4
