"""Seeded streams of keys, and their true answers from the standard library."""

from collections import Counter

import numpy as np

SHAPES = ("skewed", "flat", "sequential")


def stream(shape, rows, seed=0):
    rng = np.random.default_rng(seed)
    if shape == "skewed":
        return np.floor(np.exp(rng.random(rows) * np.log(rows))).astype(np.int64) * 7919
    if shape == "flat":
        return rng.choice(rng.integers(-(2**63), 2**63, rows // 4), rows)
    return np.arange(rows, dtype=np.int64)


def signed_weights(rows, seed=0):
    return np.random.default_rng(seed).integers(-3, 6, rows)


def counts(keys, weights=None):
    """Each key's weight, without the keys whose weight is zero."""
    keys = keys.tolist() if isinstance(keys, np.ndarray) else keys
    totals = Counter()
    for key, weight in zip(keys, [1] * len(keys) if weights is None else weights, strict=True):
        totals[key] += weight.item() if isinstance(weight, np.generic) else weight
    return Counter({key: weight for key, weight in totals.items() if weight})


def norm(totals, p):
    return sum(abs(weight) ** p for weight in totals.values()) ** (1 / p)


def pairs(result):
    return [(item.key, item.count) for item in result.items]
