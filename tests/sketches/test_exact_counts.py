import pytest

import sparksketch as ss
from tests.streams import counts, pairs, signed_weights, stream


def test_every_weight_is_exact_and_cancelled_keys_vanish():
    keys, weights = stream("skewed", 50_000), signed_weights(50_000)
    sketch = ss.ExactCounts().update(keys[:20_000], weights[:20_000])
    result = sketch.update(keys[20_000:], weights[20_000:]).heavy_hitters()
    assert dict(pairs(result)) == counts(keys, weights)
    assert result.exact


def test_only_the_given_keys_are_counted():
    sketch = ss.ExactCounts(["a", "z", "a"]).update(list("abcab"))
    assert [estimate.value for estimate in sketch.estimate_many(["a", "z"])] == [2, 0]
    assert (sketch.total, sketch.heavy_hitters().exact) == (5, False)
    assert ss.from_bytes(sketch.to_bytes()) == sketch
    with pytest.raises(ss.ParameterError, match="not among the keys"):
        sketch.estimate("b")
    with pytest.raises(ss.IncompatibleSketchError, match="keys"):
        sketch.merge(ss.ExactCounts(["a"]))


def test_the_threshold_is_exact():
    keys = ["a"] * 50 + ["b"] * 30 + ["c"] * 7 + list(map(str, range(13)))
    result = ss.ExactCounts().update(keys).heavy_hitters(0.07)
    assert pairs(result) == [("a", 50), ("b", 30), ("c", 7)]


def test_a_negative_count_cannot_wrap_around():
    counts = ss.ExactCounts().update(["a", "b"], [-(2**62), 1]).add("b", 2**61)
    counts = ss.from_bytes(counts.to_bytes()).add("a", -(2**61))
    with pytest.raises(ss.CountOverflowError):
        ss.from_bytes(counts.to_bytes()).update(["a", "c"], [-(2**61) - 5, 2**60])
