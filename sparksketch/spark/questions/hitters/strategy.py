"""The fastest exact way that a scan allows, widening until the answer is proved."""

from __future__ import annotations

import operator
from collections.abc import Iterable, Iterator
from fractions import Fraction
from typing import Any

from sparksketch import insides
from sparksketch.core.batch import Batch, Rows
from sparksketch.core.canonical import decode, sort_key
from sparksketch.report.hitters import HeavyHitters
from sparksketch.spark.engine.digest import Digest
from sparksketch.spark.engine.scan import Scan
from sparksketch.spark.questions.hitters import in_sql, one_pass_proof, two_passes
from sparksketch.spark.questions.hitters.goals import Goal

_WIDENED_COUNTERS = 1 << 17


def find(scan: Scan, goal: Goal) -> HeavyHitters:
    if not scan.prefers_sql and (answer := _by_sketches(scan, goal)) is not None:
        return answer
    # On data too flat for anything small to bound the keys left out of a top k, all are grouped.
    rows = scan.as_frame()
    return _group_rdd(scan, goal.k or 1) if rows is None else in_sql.find(scan, rows, goal)


def _by_sketches(scan: Scan, goal: Goal) -> HeavyHitters | None:
    """The cheapest first. For a share of the total, the first always succeeds."""
    with scan.described(f"guessing {goal.purpose}"):
        sample = scan.sample(goal.sample_rows) if goal.sample_rows else None
    if sample and (answer := one_pass_proof.find(scan, goal, sample)) is not None:
        return answer
    counters = max(goal.counters, _WIDENED_COUNTERS if sample else 0)
    return two_passes.by_misra_gries(scan, goal, counters, always_verify=False)


def _group_rdd(scan: Scan, k: int) -> HeavyHitters:
    """One shuffle by canonical key. The totals ride along under the key None."""

    def counts(batches: Iterable[Rows]) -> Iterator[tuple[Any, Any]]:
        digest = Digest()
        for rows in batches:
            batch = Batch.of(*rows[0])
            insides.feed(digest, batch)
            batch = batch.distinct()
            unit = Fraction(1, 10**batch.scale) if batch.scale else 1
            pairs = zip(batch.keys.values.to_pylist(), batch.weights.tolist(), strict=True)
            yield from ((value, units * unit) for value, units in pairs)
        yield None, digest

    def rank(pair: tuple[Any, Any]) -> tuple[Any, ...]:
        return -pair[1], sort_key(decode(pair[0], totals.key_type))

    with scan.described(f"top {k} by grouping"):
        grouped = scan.as_rdd().mapPartitions(counts).reduceByKey(operator.add)
        totals = grouped.filter(lambda pair: pair[0] is None).collect()[0][1].totals
        top = grouped.filter(lambda pair: pair[0] is not None).takeOrdered(k, key=rank)
    items = [totals.item(decode(value, totals.key_type), totals.to_units(n)) for value, n in top]
    return scan.answer(totals, items)
