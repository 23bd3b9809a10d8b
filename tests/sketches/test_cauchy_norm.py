import numpy as np
import pytest
from scipy import stats

import sparksketch as ss
from sparksketch.kernels import cauchy
from tests.sketches.evidence import SIGNIFICANCE, assert_covered, assert_rare

VECTORS = {
    "one key": [-1],
    "two that cancel": [1000, -1000],
    "a giant among dwarfs": [10**6, *[-1000, 1000] * 500],
    "flat": [1, -1] * 1500,
}


def scaled_counters(sketch, norm):
    return sketch._table[:-1].ravel() / (cauchy.ONE * norm)


@pytest.mark.parametrize("vector", VECTORS)
def test_the_norm_is_within_epsilon(vector):
    weights = VECTORS[vector]
    norm = np.abs(weights).sum()
    sketches = [
        ss.CauchyNorm(0.2, 0.05, s).update(range(len(weights)), weights) for s in range(100)
    ]
    # The raw medians, since with few keys the plain sums would correct them.
    medians = (np.median(np.abs(scaled_counters(sketch, norm))) for sketch in sketches)
    assert_rare((abs(median - 1) > 0.2 for median in medians), 0.05)
    assert_covered((sketch.estimate() for sketch in sketches), norm)


@pytest.mark.parametrize(("keys", "counters"), [(1, 8192), (100, 8192), (2_000_000, 256)])
def test_counters_stay_cauchy_however_many_keys_there_are(keys, counters):
    """Tails that were cut short would turn a long sum normal, and far too small."""
    sketch = ss.CauchyNorm(delta=0.1, counters=counters).update(np.arange(keys))
    assert stats.kstest(scaled_counters(sketch, keys), "cauchy").pvalue > SIGNIFICANCE


def test_the_tails_are_cauchy_far_beyond_billions_of_keys():
    steps = np.uint64(1) << np.arange(30, 64, dtype=np.uint64)
    magnitudes = cauchy.tail(steps)[1].view(np.int64) / cauchy.ONE
    chances = steps / 2.0**64 / cauchy.ROW
    assert magnitudes == pytest.approx(stats.cauchy.isf(chances / 2), rel=2e-3)
    assert magnitudes.max() > 1e12


def test_the_body_holds_the_quantiles_between_the_tails():
    body = np.sort(cauchy.body()[: -cauchy.RUN])
    levels = 1 / 512 + (np.arange(len(body)) + 0.5) / len(body) * 255 / 256
    assert (body == np.rint(cauchy.ONE * stats.cauchy.ppf(levels))).all()


def test_counters_that_wrap_do_no_harm_up_to_the_limit():
    weights = np.tile([2**38, -(2**38)], 1500)
    estimate = ss.CauchyNorm(0.05).update(range(3000), weights).estimate()
    assert estimate.lower <= 3000 * 2**38 <= estimate.upper


@pytest.mark.parametrize("weights", [[2**61], [2**56, -(2**56)], [2**40, -(2**40)] * 5000])
def test_a_norm_beyond_the_limit_raises_but_a_difference_is_still_right(weights):
    huge = ss.CauchyNorm().update(range(len(weights)), weights)
    with pytest.raises(ss.CountOverflowError, match="norm is above"):
        huge.estimate()
    later = ss.from_bytes(huge.to_bytes()).add(0, 7)
    assert later - huge == ss.CauchyNorm().add(0, 7)


def test_a_key_cannot_wrap_around_to_nothing():
    sketch = ss.CauchyNorm(0.5)
    for _ in range(2):
        sketch.update([1, 2], [2**61, -(2**61)])
    with pytest.raises(ss.CountOverflowError):
        sketch.update([1, 2], [2**61, -(2**61)])
