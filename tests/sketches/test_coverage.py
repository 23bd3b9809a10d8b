"""Intervals hold the truth as often as they claim, and are no wider than the guarantee."""

import numpy as np
import pytest
from scipy import stats

import sparksketch as ss
from tests.catalog import every_sketch
from tests.sketches.evidence import SIGNIFICANCE
from tests.streams import SHAPES, counts, signed_weights, stream

SEEDS = 150
ROWS = 4000


@every_sketch
@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.thorough
def test_intervals_are_honest_and_tight(entry, shape):
    keys = stream(shape, ROWS)
    weights = signed_weights(ROWS) if entry.empty().signed else np.ones(ROWS, np.int64)
    if entry.lists_heavy_keys:
        weights[[10, -10]] = ROWS, -ROWS
    totals = counts(keys, weights)
    answers = []
    for seed in range(SEEDS):
        cut = 1 + seed * 26
        sketch = entry.make(seed).update(keys[:cut], weights[:cut])
        answers += entry.ask(sketch + entry.make(seed).update(keys[cut:], weights[cut:]), totals)

    assert all(e.lower <= e.value <= e.upper for e, _ in answers)
    confidence = min(estimate.confidence for estimate, _ in answers)
    misses = sum(not estimate.lower <= truth <= estimate.upper for estimate, truth in answers)
    assert confidence >= 0.9
    assert misses <= stats.binom.isf(SIGNIFICANCE, len(answers), 1 - confidence)
    assert np.median([float(e.upper - e.lower) for e, _ in answers]) <= entry.widest(totals)


@pytest.mark.parametrize("kind", [ss.FlajoletMartin, ss.HyperLogLog, ss.AdaptiveSampling])
@pytest.mark.parametrize("distinct", [300, 20_000])
def test_distinct_counts_are_honest_at_their_defaults(kind, distinct):
    keys = np.tile(np.arange(distinct), 2)  # twice, so that the total does not cap the estimate
    estimates = [kind(seed=seed).update(keys).estimate() for seed in range(600)]
    misses = sum(not estimate.lower <= distinct <= estimate.upper for estimate in estimates)
    assert min(estimate.confidence for estimate in estimates) >= 0.99
    assert misses <= stats.binom.isf(SIGNIFICANCE, len(estimates), 0.01)
