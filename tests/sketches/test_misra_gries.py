import functools
import itertools
import operator
from decimal import Decimal

import numpy as np
import pytest

import sparksketch as ss
from tests.streams import SHAPES, counts, pairs, stream


def assert_within_bound(sketch, totals):
    assert sketch.error * (sketch.counters + 1) <= totals.total()
    assert len(sketch.heavy_hitters()) <= sketch.counters
    for estimate, truth in zip(sketch.estimate_many(list(totals)), totals.values(), strict=True):
        assert truth - sketch.error <= estimate.value <= truth <= estimate.upper


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("counters", [1, 7, 100])
@pytest.mark.parametrize("parts", [1, 13])
def test_the_bound_holds_with_weights_and_after_merges(shape, counters, parts):
    keys = stream(shape, 20_000)
    weights = np.random.default_rng(1).zipf(2, len(keys))
    pieces = zip(np.array_split(keys, parts), np.array_split(weights, parts), strict=True)
    sketches = (ss.MisraGries(counters).update(*piece) for piece in pieces)
    assert_within_bound(functools.reduce(operator.add, sketches), counts(keys, weights))


def test_the_bound_holds_in_every_order_of_a_short_stream():
    for order in set(itertools.permutations("aaabbc")):
        sketch = ss.MisraGries(2)
        for key in order:
            sketch.add(key).estimate(key)  # a query settles the counters
        assert_within_bound(sketch, counts(order))


def test_k_counters_hold_k_keys_exactly():
    result = ss.MisraGries(3).update(list("abacabc")).heavy_hitters()
    assert (pairs(result), result.exact) == ([("a", 3), ("b", 2), ("c", 2)], True)


def test_no_heavy_key_is_missing():
    keys = stream("skewed", 20_000)
    heavy = {key for key, count in counts(keys).items() if count >= 200}
    result = ss.MisraGries(100).update(keys).heavy_hitters(0.01)
    assert heavy <= {item.key for item in result}
    assert not result.exact


def test_a_share_below_the_error_is_refused():
    with pytest.raises(ss.ParameterError, match="more counters"):
        ss.MisraGries(5).update(stream("skewed", 1000)).heavy_hitters(0.001)


def test_a_merge_keeps_the_leader():
    crowd = ss.MisraGries(3).update(["a", "b", "c"], [4, 4, 5])
    leader = ss.MisraGries(3).add("d", 30)
    for merged in crowd + leader, leader + crowd:
        assert 20 <= merged.estimate("d").value <= 30
        assert [item.key for item in merged.heavy_hitters(0.5)] == ["d"]


def test_an_emptied_summary_remembers_its_error():
    emptied = ss.from_bytes(ss.MisraGries(2).update(["a", "b", "c"]).to_bytes())
    assert not emptied.heavy_hitters().items
    more = ss.MisraGries(2).update(["a", "a"])
    for merged in emptied + more, more + emptied:
        assert merged.total == 5
        assert merged.estimate("a").lower <= 3 <= merged.estimate("a").upper


def test_the_error_follows_finer_weights():
    sketch = ss.MisraGries(1).update([1, 2], [5, 3])
    assert sketch.error == 3
    assert sketch.add(1, Decimal("0.5")).estimate(2).upper == 3


def test_a_share_that_just_equals_the_error_is_refused():
    with pytest.raises(ss.ParameterError, match="too small"):
        ss.MisraGries(1).update(["a", "b"]).heavy_hitters(0.5)
