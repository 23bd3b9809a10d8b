import datetime as dt
from decimal import Decimal

import numpy as np
import pytest

import sparksketch as ss
from tests.sketches.evidence import assert_rare
from tests.streams import pairs, stream


def test_heavy_keys_are_all_found_and_light_ones_left_out_though_the_total_is_zero():
    """The norm is 20,000, so 1,000 is just heavy and 499 is just light."""
    halves = [*[1000] * 3, *[499] * 4, *[1] * 5004]
    weights = np.array([*halves, *(-weight for weight in halves)])
    keys = np.random.default_rng(0).integers(-(2**63), 2**63, len(weights))
    truth = dict(zip(keys.tolist(), weights.tolist(), strict=True))
    heavy = {key for key, weight in truth.items() if abs(weight) == 1000}

    def fails(seed):
        result = ss.GroupTesting(0.05, 0.01, seed).update(keys, weights).heavy_hitters()
        assert (result.exact, result.confidence, result.total) == (False, 0.99, 0)
        assert all(item.upper - item.count <= 1000 / 8 for item in result)
        bounded = all(item.lower <= truth[item.key] <= item.upper for item in result)
        return {item.key for item in result} != heavy or not bounded

    assert_rare(map(fails, range(40)), 0.01)


def test_noise_that_cancels_in_every_bucket_still_counts_toward_the_norm():
    sketch = ss.GroupTesting(0.1).update(np.arange(400_000), np.tile([1, -1], 200_000))
    assert [item.key for item in sketch.update([-1, -2], [18_000, 50_000]).heavy_hitters()] == [-2]


def test_as_many_keys_as_can_be_heavy_are_found():
    assert pairs(ss.GroupTesting(0.01).update(range(100)).heavy_hitters()) == [
        (key, 1) for key in range(100)
    ]


def test_a_dominant_key_vanishes_when_it_is_deleted():
    sketch = ss.GroupTesting(0.1).update(range(1000)).add(5, 400).add(-9, 10**9)
    assert [item.key for item in sketch.heavy_hitters()] == [-9]
    assert [item.key for item in sketch.add(-9, -(10**9)).heavy_hitters()] == [5]


def test_stored_sketches_give_a_change_that_is_tiny_beside_the_totals():
    keys = stream("flat", 4000)
    monday = ss.GroupTesting(0.1).update(keys, np.full(len(keys), 10**15))
    tuesday = monday.copy().update([0, keys[0]], [3, -2])
    change = ss.from_bytes(tuesday.to_bytes()) - ss.from_bytes(monday.to_bytes())
    assert change.heavy_hitters().items == [(0, 3, 3, 3), (keys[0], -2, -2, -2)]
    assert not (monday - monday).heavy_hitters().items


@pytest.mark.parametrize(
    "key",
    [0, -(2**63), False, -2.5, dt.date(1969, 7, 20), dt.datetime(2024, 2, 29, 1, 2, 3, 4)],
    ids=repr,
)
def test_word_keys_come_back_in_their_own_type(key):
    [item] = ss.GroupTesting(0.5).add(key, Decimal("-1.5")).heavy_hitters()
    assert (item.key, type(item.key), item.count) == (key, type(key), Decimal("-1.5"))


@pytest.mark.parametrize("as_key", [str, Decimal, lambda n: (n, "x")])
def test_other_keys_are_named_from_a_collection(as_key):
    keys = list(map(as_key, range(300)))
    sketch = ss.GroupTesting(0.1, seed=3).update(keys).update(keys[:2], [500, -400])
    for collection in keys, iter(keys), [None, *keys, *keys]:
        assert [item.key for item in sketch.heavy_hitters(keys=collection)] == keys[:2]

    with pytest.raises(ss.ParameterError, match="pass keys="):
        sketch.heavy_hitters()
    with pytest.raises(ss.InputError, match="1 of the 2 heavy keys"):
        sketch.heavy_hitters(keys=keys[1:])
    with pytest.raises(ss.KeyTypeError):
        sketch.heavy_hitters(keys=[1.5])


def test_phi_may_be_raised_but_not_lowered():
    sketch = ss.GroupTesting(0.1).update([1, 2, 3], [70, -20, 10])
    assert pairs(sketch.heavy_hitters(0.5)) == [(1, 70)]
    with pytest.raises(ss.ParameterError, match="too small"):
        sketch.heavy_hitters(0.01)
