"""Every sketch, small enough to test quickly. Whatever is listed here joins the shared suites."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import pytest

import sparksketch as ss
from tests.streams import norm


@dataclass(frozen=True)
class Entry:
    name: str
    make: Callable  # seed -> an empty sketch
    ask: Callable  # (sketch, true counts) -> [(Estimate, the truth that it should hold), ...]
    widest: Callable  # true counts -> how wide an interval may be, by the sketch's guarantee
    same_bytes: bool = True  # whatever the batches and the order of merges
    lists_heavy_keys: bool = False  # so it has nothing to say of a stream without any

    def empty(self):
        return self.make(0)


def point_queries(sketch, totals):
    """The heaviest key, and keys spread over the rest."""
    keys = [key for key, _ in totals.most_common()]
    keys = keys[:: max(len(keys) // 10, 1)]
    return list(zip(sketch.estimate_many(keys), map(totals.get, keys), strict=True))


def distinct_query(sketch, totals):
    return [(sketch.estimate(confidence=0.95), len(totals))]


def heavy_queries(sketch, totals):
    result = sketch.heavy_hitters(keys=list(totals))
    return [(ss.Estimate(*item[1:], result.confidence), totals[item.key]) for item in result]


def share_query(sketch, totals):
    """A sample states no bounds, so these are Hoeffding's: on the share of the lower keys."""
    if not (sample := sketch.sample()):
        return []
    middle = sorted(totals)[len(totals) // 2]
    share = sum(key < middle for key in sample) / len(sample)
    margin = math.sqrt(math.log(2 / 0.05) / (2 * len(sample)))
    truth = sum(weight for key, weight in totals.items() if key < middle) / totals.total()
    return [(ss.Estimate(share, share - margin, share + margin, 0.95), truth)]


CATALOG = [
    Entry(
        "MisraGries",
        lambda seed: ss.MisraGries(50),
        point_queries,
        lambda f: norm(f, 1) / 51,
        same_bytes=False,
    ),
    Entry(
        "Majority",
        lambda seed: ss.Majority(),
        point_queries,
        lambda f: norm(f, 1) / 2,
        same_bytes=False,
    ),
    Entry("ExactCounts", lambda seed: ss.ExactCounts(), point_queries, lambda f: 0),
    Entry(
        "CountMin",
        lambda seed: ss.CountMin(0.01, 0.05, seed),
        point_queries,
        lambda f: 0.01 * norm(f, 1),
    ),
    Entry(
        "CountMin-signed",
        lambda seed: ss.CountMin(0.02, 0.05, seed, signed=True),
        point_queries,
        lambda f: 2 * 0.02 * norm(f, 1),
    ),
    Entry(
        "CountSketch",
        lambda seed: ss.CountSketch(0.15, 0.05, seed),
        point_queries,
        lambda f: 2 * 0.15 * norm(f, 2),
    ),
    Entry(
        "FlajoletMartin",
        lambda seed: ss.FlajoletMartin(0.05, seed),
        distinct_query,
        lambda f: 2 * 2 * 0.05 * len(f) + 2,
    ),
    Entry(
        "AMS",
        lambda seed: ss.AMS(0.2, 0.05, seed),
        lambda sketch, f: [(sketch.estimate(), sum(weight**2 for weight in f.values()))],
        lambda f: 2.2 * 0.2 * norm(f, 2) ** 2,
    ),
    Entry(
        "CauchyNorm",
        lambda seed: ss.CauchyNorm(0.2, 0.05, seed),
        lambda sketch, f: [(sketch.estimate(), sum(map(abs, f.values())))],
        lambda f: 2 * 0.2 * norm(f, 1),
    ),
    Entry(
        "GroupTesting",
        lambda seed: ss.GroupTesting(0.1, 0.05, seed),
        heavy_queries,
        lambda f: 2 * 0.1 / 8 * norm(f, 1),
        lists_heavy_keys=True,
    ),
    Entry(
        "HyperLogLog",
        lambda seed: ss.HyperLogLog(9, seed),
        distinct_query,
        lambda f: 2 * 2 * 1.04 / math.sqrt(2**9) * len(f) + 2,
    ),
    Entry(
        "TrailingZeros",
        lambda seed: ss.TrailingZeros(65, seed),
        distinct_query,
        lambda f: (3 - 1 / 3) * 2 * len(f),
    ),
    Entry(
        "MinValue",
        lambda seed: ss.MinValue(100, seed),
        distinct_query,
        lambda f: 2 * 2.1 / math.sqrt(100) * len(f) + 2,
    ),
    Entry(
        "AdaptiveSampling",
        lambda seed: ss.AdaptiveSampling(400, seed),
        distinct_query,
        lambda f: 2 * 2 * 1.42 / math.sqrt(400) * len(f) + 2,
    ),
    Entry(
        "Morris",
        lambda seed: ss.Morris(128, seed),
        lambda sketch, f: [(sketch.estimate(confidence=0.95), f.total())],
        lambda f: 2 * 2.1 / math.sqrt(2 * 128) * norm(f, 1),
        same_bytes=False,
    ),
    Entry(
        "Reservoir",
        lambda seed: ss.Reservoir(200, seed=seed),
        share_query,
        lambda f: 0.2,
        same_bytes=False,
    ),
    Entry(
        "Reservoir-replace",
        lambda seed: ss.Reservoir(200, replace=True, seed=seed),
        share_query,
        lambda f: 0.2,
        same_bytes=False,
    ),
]

every_sketch = pytest.mark.parametrize("entry", CATALOG, ids=lambda entry: entry.name)
