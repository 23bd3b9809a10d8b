"""Where approximations break. `test_edges` runs a few seeds of each, and a benchmark many.

An edge takes a seed, and gives a function from a confidence to an `Estimate`; and the truth.
"""

import functools
import operator

import numpy as np

import sparksketch as ss

CONFIDENCES = 0.9, 0.99, 0.9999


def distinct(make, keys):
    """The weight keeps the total from capping the estimate."""
    rows = np.arange(keys), np.full(keys, 1000)
    return lambda seed: (make(seed).update(*rows).estimate, keys)


def overlap(question, ours, theirs, shared, capacity=64):
    def edge(seed):
        a, b = (
            ss.AdaptiveSampling(capacity, seed).update(
                np.arange(start, start + size), np.full(size, 1000)
            )
            for start, size in ((0, ours), (ours - shared, theirs))
        )
        truth = {
            "intersection": shared,
            "difference": ours - shared,
            "jaccard": shared / (ours + theirs - shared),
        }
        return functools.partial(getattr(a, question), b), truth[question]

    return edge


def morris(copies, *events, **sizing):
    """Equal numbers of events make sketches with the very same coins."""

    def edge(seed):
        made = {n: ss.Morris(copies, seed, **sizing).add(0, n) for n in set(events)}
        return functools.reduce(operator.add, map(made.get, events)).estimate, sum(events)

    return edge


def with_giants(make, ask, giants=5, light=2000):
    """These have the confidence that they were built for."""
    keys, weights = np.arange(giants + light), np.array([10**6] * giants + [1] * light)

    def edge(seed):
        estimate, truth = ask(make(seed).update(keys, weights), weights)
        return lambda _: estimate, truth

    return edge


def a_light_key(**options):
    return lambda sketch, weights: (sketch.estimate(len(weights) - 1, **options), 1)


def second_moment(sketch, weights):
    return sketch.estimate(), int(weights @ weights)


EDGES = {
    "FlajoletMartin, 100 keys": distinct(lambda seed: ss.FlajoletMartin(seed=seed), 100),
    "FlajoletMartin, 1,000 keys": distinct(lambda seed: ss.FlajoletMartin(seed=seed), 1000),
    "FlajoletMartin of 16 bitmaps, 12 keys": distinct(
        lambda seed: ss.FlajoletMartin(seed=seed, bitmaps=16), 12
    ),
    "FlajoletMartin of 16 bitmaps, 1,000 keys": distinct(
        lambda seed: ss.FlajoletMartin(seed=seed, bitmaps=16), 1000
    ),
    "FlajoletMartin of 256 bitmaps, 170 keys": distinct(
        lambda seed: ss.FlajoletMartin(seed=seed, bitmaps=256), 170
    ),
    "HyperLogLog, 100 keys": distinct(lambda seed: ss.HyperLogLog(seed=seed), 100),
    "HyperLogLog(4), 12 keys": distinct(lambda seed: ss.HyperLogLog(4, seed), 12),
    "HyperLogLog(4), 1,000 keys": distinct(lambda seed: ss.HyperLogLog(4, seed), 1000),
    "HyperLogLog(8), 200 keys": distinct(lambda seed: ss.HyperLogLog(8, seed), 200),
    "AdaptiveSampling(16), 17 keys": distinct(lambda seed: ss.AdaptiveSampling(16, seed), 17),
    "AdaptiveSampling(16), 33 keys": distinct(lambda seed: ss.AdaptiveSampling(16, seed), 33),
    "AdaptiveSampling(64), 4,000 keys": distinct(lambda seed: ss.AdaptiveSampling(64, seed), 4000),
    "AdaptiveSampling at level 10, 3,000 keys": distinct(
        lambda seed: ss.AdaptiveSampling(seed=seed, level=10), 3000
    ),
    "jaccard, one shared key": overlap("jaccard", 1500, 1500, 1),
    "jaccard, all but one": overlap("jaccard", 1500, 1499, 1499),
    "intersection, five shared keys": overlap("intersection", 1500, 1500, 5),
    "difference of an exact set": overlap("difference", 50, 300, 20),
    "MinValue(1), 5 keys": distinct(lambda seed: ss.MinValue(1, seed), 5),
    "MinValue in groups, 50 keys": distinct(lambda seed: ss.MinValue(30, seed, groups=3), 50),
    "TrailingZeros(1), 50 keys": distinct(lambda seed: ss.TrailingZeros(1, seed), 50),
    "Morris(1), 300 events": morris(1, 300),
    "Morris(8), 3 events": morris(8, 3),
    "Morris in groups, 300 events": morris(24, 300, groups=3),
    "Morris(32) and five copies of another": morris(32, 700, *[1440] * 5),
    "CountMin, five giants": with_giants(lambda seed: ss.CountMin(0.05, 0.05, seed), a_light_key()),
    "CountMin debiased, five giants": with_giants(
        lambda seed: ss.CountMin(0.01, 0.05, seed), a_light_key(debiased=True)
    ),
    "CountSketch, five giants": with_giants(
        lambda seed: ss.CountSketch(0.3, 0.05, seed), a_light_key()
    ),
    "AMS, five giants": with_giants(lambda seed: ss.AMS(0.4, 0.05, seed), second_moment),
}


def misses(edge, seeds):
    """For each confidence asked, how many intervals missed, and the largest risk stated."""
    counts = {}
    for seed in range(seeds):
        estimate, truth = edge(seed)
        for asked in CONFIDENCES:
            _, lower, upper, stated = estimate(asked)
            tally = counts.setdefault(asked, [0, 0.0])
            tally[0] += not lower - 1e-12 <= truth <= upper + 1e-12
            tally[1] = max(tally[1], 1 - stated)
    return counts
