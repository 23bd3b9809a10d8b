"""Weights of several scalar types in one list."""

import itertools
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest

import sparksketch as ss

# Each with the number that it stands for.
WEIGHTS = [
    (3, "3"),
    (2**53 + 1, "9007199254740993"),
    (19.99, "19.99"),
    (0.1 + 0.2, "0.3"),
    (Decimal("1.25"), "1.25"),
    (None, "0"),
    (pd.NA, "0"),
    (np.float16(0.5), "0.5"),
    (np.float32(0.1), "0.1"),
    (np.float32(123456792), "123456792"),
    (np.float64(0.7), "0.7"),
    (np.int8(100), "100"),
    (np.uint8(200), "200"),
    (np.int32(70_000), "70000"),
    (np.int64(5), "5"),
    (np.uint64(6), "6"),
]
TOTAL = sum(Decimal(number) for _, number in WEIGHTS)


def test_a_weight_does_not_depend_on_its_neighbour():
    for (a, first), (b, second) in itertools.product(WEIGHTS, repeat=2):
        counts = ss.ExactCounts().update(["a", "b"], [a, b])
        expected = Decimal(first), Decimal(first) + Decimal(second)
        assert (counts.estimate("a").value, counts.total) == expected, (a, b)


def test_weights_of_every_type_are_added_one_at_a_time():
    counts = ss.ExactCounts()
    for weight, _ in WEIGHTS:
        counts.add("a", weight)
    assert counts.total == TOTAL


def test_a_mix_in_each_container():
    mix = [weight for weight, _ in WEIGHTS]
    for weights in (iter(mix), np.array(mix, object), pd.Series(mix, dtype=object)):
        assert ss.ExactCounts().update(range(len(mix)), weights).total == TOTAL


def test_half_floats_in_an_array():
    assert ss.ExactCounts().update([1, 2], np.array([0.5, 3], np.float16)).total == 3.5


def test_a_sampler_takes_any_mix_of_floats():
    weights = [np.float32(1 / 3), np.float16(0.5), 1 / 7, np.uint8(2)]
    assert ss.Reservoir(2).update(range(4), weights).total == pytest.approx(
        sum(map(float, weights))
    )


@pytest.mark.parametrize("beside", [1, 0.5, Decimal(1), np.float16(1), np.uint8(1)], ids=repr)
@pytest.mark.parametrize(
    "bad", [np.float32(1e-9), 1 / 3, np.float32("nan"), np.timedelta64(1), "1", 2**64], ids=repr
)
def test_a_bad_weight_is_refused_beside_any_other(bad, beside):
    for weights in itertools.permutations([bad, beside]):
        with pytest.raises((ss.WeightError, ss.CountOverflowError)):
            ss.ExactCounts().update([1, 2], weights)


@pytest.mark.parametrize(
    "keys",
    [
        [np.float16(0.5), 3.0, np.float32(0.25)],
        [np.float16(0.5)],
        [np.uint8(200), np.int8(-100), np.uint64(7), 3],
    ],
)
def test_keys_of_mixed_widths_keep_their_values(keys):
    found = ss.ExactCounts().update(keys).heavy_hitters()
    assert [item.key for item in found] == sorted(map(float, keys))
