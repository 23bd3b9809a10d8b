"""`MisraGries` to and from DataSketches' frequent items, against `Counter`."""

import itertools
from collections import Counter
from decimal import Decimal

import numpy as np
import pytest

import sparksketch as ss
from tests.standard.support import package

NUMBERS = np.random.default_rng(0).zipf(1.3, 20_000).tolist()
SERDES = {
    "string": (package.PyStringsSerDe, lambda n: f"päge/{n}"),
    "bigint": (package.PyLongsSerDe, lambda n: -n),
    "double": (package.PyDoublesSerDe, lambda n: n / 4),
}
every_type = pytest.mark.parametrize("key_type", SERDES)


def assert_true_bounds(summary, keys):
    truth = Counter(keys)
    assert summary.total == len(keys)
    assert summary.error <= summary.total / (summary.counters + 1)
    for estimate, count in zip(summary.estimate_many(list(truth)), truth.values(), strict=True):
        assert estimate.lower <= count <= estimate.upper


@pytest.mark.parametrize("counters", [1, 6, 100, 5000])
@every_type
def test_the_package_reads_ours_with_the_same_bounds(key_type, counters):
    serde, as_key = SERDES[key_type]
    keys = list(map(as_key, NUMBERS))
    summary = ss.MisraGries(counters).update(keys)
    data = summary.to_datasketches()
    if key_type == "string":
        opened = package.frequent_strings_sketch.deserialize(data)
    else:
        opened = package.frequent_items_sketch.deserialize(data, serde())
    assert opened.total_weight == len(keys)
    for key, _, lower, upper in summary.heavy_hitters():
        assert (opened.get_lower_bound(key), opened.get_upper_bound(key)) == (lower, upper)
    back = ss.MisraGries.from_datasketches(data, key_type)
    assert_true_bounds(back, keys)
    if key_type != "double":
        assert back.heavy_hitters().items == summary.heavy_hitters().items


@pytest.mark.parametrize("lg_size", [3, 7, 13])
def test_we_read_the_packages_with_every_key_and_bound(lg_size):
    keys, sketch = [f"päge/{n}" for n in NUMBERS], package.frequent_strings_sketch(lg_size)
    for key in keys:
        sketch.update(key)
    summary = ss.from_bytes(sketch.serialize())
    listed = sketch.get_frequent_items(package.frequent_items_error_type.NO_FALSE_NEGATIVES, 1)
    assert {(key, lower, upper) for key, _, lower, upper in listed} == {
        (key, lower, upper) for key, _, lower, upper in summary.heavy_hitters() if upper > 1
    }
    assert ss.from_bytes(summary.to_bytes()) == summary
    assert_true_bounds(summary, keys)
    assert_true_bounds(summary + ss.MisraGries(40).update(keys), keys * 2)


def test_a_summary_whose_error_the_package_would_forget_is_refused():
    assert ss.from_bytes(ss.MisraGries(2).to_datasketches()).total == 0
    with pytest.raises(ss.ParameterError, match="dropped every key"):
        ss.MisraGries(2).update(["a", "b", "c"]).to_datasketches()


def test_what_frequent_items_cannot_hold_is_refused():
    with pytest.raises(ss.KeyTypeError, match="to_json"):
        ss.MisraGries().add((1, 2)).to_datasketches()
    with pytest.raises(ss.WeightError, match="cents"):
        ss.MisraGries().add("a", Decimal("19.99")).to_datasketches()
    with pytest.raises(ss.CorruptSketchError, match="not of the type string"):
        ss.from_bytes(ss.MisraGries().add(7).to_datasketches())
    with pytest.raises(ss.ParameterError, match="key_type must be"):
        ss.MisraGries.from_datasketches(ss.MisraGries().to_datasketches(), "text")


def test_summaries_of_mixed_sizes_merge_into_the_smallest():
    parts = [ss.MisraGries(n).update(NUMBERS[i::3]) for i, n in enumerate((20, 10, 2000))]
    for order in itertools.permutations(parts):
        merged = ss.from_bytes(sum(order).to_bytes())
        assert merged.counters == 10 >= len(merged.heavy_hitters())
        assert_true_bounds(merged, NUMBERS)
