import math
from decimal import Decimal

import numpy as np
import pytest

import sparksketch as ss
from tests.sketches.evidence import assert_covered, assert_mean, assert_rare
from tests.streams import counts, norm, signed_weights, stream


def test_a_row_is_unbiased_with_the_variance_of_four_wise_independent_signs():
    keys, width = np.arange(256) << 32, 32
    rows = (ss.AMS(width=width, depth=1, seed=seed).update(keys) for seed in range(500))
    errors = np.array([row.estimate().value - len(keys) for row in rows])
    assert_mean(errors, 0)
    assert_mean(errors**2, 2 * len(keys) * (len(keys) - 1) / width)


def test_f2_is_within_epsilon_with_deletions():
    keys, weights = stream("skewed", 3000), signed_weights(3000)
    f2 = norm(counts(keys, weights), 2) ** 2
    values = (ss.AMS(0.1, 0.01, seed).update(keys, weights).estimate().value for seed in range(60))
    assert_rare((abs(value / f2 - 1) > 0.1 for value in values), 0.01)


def test_the_variance_counts_the_absent_keys_of_the_domain():
    keys = stream("skewed", 2000) // 7919
    truth = np.bincount(keys, minlength=2000).var()
    variance = ss.AMS().update(keys).variance(2000)
    assert variance.lower <= truth <= variance.upper <= 1.1 * truth
    assert ss.AMS().update([1, 1, 2, 2]).variance(2)[:2] == (0, 0)
    with pytest.raises(ss.ParameterError, match="domain_size"):
        ss.AMS().variance(0)


JOINS = {
    "flat with itself": (np.arange(2000), np.arange(2000)),
    "disjoint": (np.arange(2000), np.arange(2000, 4000)),
    "skewed": (stream("skewed", 2000, 1), stream("skewed", 2000, 2)),
    "skewed with flat": (stream("skewed", 2000), np.arange(2000) * 7919),
    "a collision now and then": (np.arange(9), np.arange(9)),
    "a collision in most rows": (np.arange(25), np.arange(10, 35)),
}


@pytest.mark.parametrize("join", JOINS)
def test_inner_products_are_honest_and_inside_the_guarantee(join):
    left, right = JOINS[join]
    f, g = counts(left), counts(right)
    rows = [
        ss.AMS(width=256, depth=1, seed=seed) for seed in range(200)
    ]  # no median to hide behind
    products = [row.copy().update(left).inner_product(row.update(right)) for row in rows]
    assert_covered(products, sum(count * g[key] for key, count in f.items()))
    margin = np.median([product.upper - product.value for product in products])
    assert margin <= math.ceil(rows[0].epsilon * norm(f, 2) * norm(g, 2))


def test_giants_that_do_not_join_hardly_widen_the_bounds():
    common = ss.AMS(width=2**16, depth=5).update(range(1000))
    product = common.copy().add(-1, 10**6).inner_product(common.add(-2, 10**6))
    assert 950 <= product.lower <= 1000 <= product.upper <= 1050


def test_products_are_exact_beyond_64_bits_and_in_decimals():
    assert ss.AMS(0.5).add(1, 2**62).estimate().value == 2**124
    price, sold = ss.AMS(0.5).add("a", Decimal("0.25")), ss.AMS(0.5).add("a", -3)
    assert price.inner_product(sold).value == Decimal("-0.75")
    with pytest.raises(ss.IncompatibleSketchError, match="seed"):
        price.inner_product(ss.AMS(0.5, seed=1))
