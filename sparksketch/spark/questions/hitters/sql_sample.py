"""A look at a DataFrame's first rows, to choose how to count the rest."""

from __future__ import annotations

from collections import Counter
from typing import NamedTuple

from pyspark.sql import DataFrame

from sparksketch.spark.engine.scan import Scan

_MOST_NEW_KEYS = 0.02


class Glimpse(NamedTuple):
    weights: Counter[int]  # by the `xxhash64` of the key
    is_plain: bool  # whether there seem so few keys, or rows, that a `groupBy` is quickest


def glimpse(scan: Scan, rows: DataFrame, size: int, purpose: str) -> Glimpse:
    """Of the first `size` rows that have a key and some weight."""
    if scan.small_bytes is not None:
        return Glimpse(Counter(), True)
    if not size:
        return Glimpse(Counter(), False)
    is_weighted = "weight0" in rows.columns
    counted = rows.where("key0 IS NOT NULL" + " AND weight0 > 0" * is_weighted)
    wanted = ["xxhash64(key0)", *["cast(weight0 AS double)"] * is_weighted]
    with scan.described(f"guessing {purpose}"):
        sample = counted.selectExpr(*wanted).take(size)
    hashes = next(zip(*sample, strict=True), ())
    weights = Counter() if is_weighted else Counter(hashes)
    for fingerprint, weight in sample if is_weighted else ():
        weights[fingerprint] += weight
    # Judged on rows held out, so that sorted data, with its runs of one key, does not pass for few.
    seen = set(hashes[: size // 2])
    new = sum(fingerprint not in seen for fingerprint in hashes[size // 2 :])
    return Glimpse(weights, len(sample) < size or new <= _MOST_NEW_KEYS * size / 2)
