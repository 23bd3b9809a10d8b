"""The fastest exact route for each source, widening until the answer is proved."""

from __future__ import annotations

import operator
from collections.abc import Iterable, Iterator
from fractions import Fraction
from typing import Any

from sparksketch.core.batch import Batch
from sparksketch.core.canonical import decode, sort_key
from sparksketch.core.key_types import KeyType
from sparksketch.report.hitters import HeavyHitters, Item
from sparksketch.spark.fold import Rows
from sparksketch.spark.frame_scan import FrameScan
from sparksketch.spark.hitters import counting, pushdown
from sparksketch.spark.hitters.digest import Digest
from sparksketch.spark.hitters.goals import Goal
from sparksketch.spark.parquet.scan import ParquetScan
from sparksketch.spark.rdd_scan import RddScan
from sparksketch.spark.scan import Scan

_WIDENED_COUNTERS = 1 << 17


def find(scan: Scan, goal: Goal) -> HeavyHitters:
    if isinstance(scan, FrameScan):
        return pushdown.find(scan, goal)
    for answer in _attempts(scan, goal):
        if answer.exact:
            return answer
    # On data this flat nothing small bounds the keys left out of a top k, so all are grouped.
    if isinstance(scan, ParquetScan):
        return pushdown.find(scan.through_spark(), goal)
    assert isinstance(scan, RddScan)
    return _group_rdd(scan, goal.k or 1, answer._origin.key_type)


def _attempts(scan: Scan, goal: Goal) -> Iterator[HeavyHitters]:
    """The cheapest first. For a share of the total, the first always succeeds."""
    with scan.described(f"guessing {goal.purpose}"):
        sample = scan.sample(goal.sample_rows) if goal.sample_rows else None
    counters = counting.counters_for(goal)
    if sample:
        yield counting.by_guessing(scan, goal, sample)
        counters = max(counters, _WIDENED_COUNTERS)
    yield counting.by_misra_gries(scan, goal, counters, always_verify=False)


def _group_rdd(scan: RddScan, k: int, key_type: KeyType) -> HeavyHitters:
    """One shuffle by canonical key. The totals ride along under the key None, and sort first."""

    def counts(_: int, batches: Iterable[Rows]) -> Iterator[tuple[Any, Any]]:
        digest = Digest()
        for rows in batches:
            batch = Batch.of(*rows[0])
            digest._feed(batch)
            batch = batch.distinct()
            unit = Fraction(1, 10**batch.scale) if batch.scale else 1
            amounts = (units * unit for units in batch.weights.tolist())
            yield from zip(batch.keys.values.to_pylist(), amounts, strict=True)
        yield None, digest

    def rank(pair: tuple[Any, Any]) -> tuple[Any, ...]:
        value, count = pair
        return () if value is None else (-count, sort_key(decode(value, key_type)))

    with scan.described(f"top {k} by grouping"):
        grouped = scan.map_partitions(counts).reduceByKey(operator.add)
        (_, digest), *top = grouped.takeOrdered(k + 1, key=rank)
    items = [
        Item._exact(decode(value, key_type), digest._amount(int(count * 10**digest._scale)))
        for value, count in top
    ]
    return HeavyHitters(items, digest.total, digest.nulls, True, _origin=scan.origin(key_type))
