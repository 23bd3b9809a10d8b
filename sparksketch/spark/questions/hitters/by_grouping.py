"""Count every key, in one pass: for few keys or few rows, and when nothing smaller will do."""

from __future__ import annotations

import itertools
import math
import operator
from collections.abc import Iterable, Iterator
from fractions import Fraction
from typing import Any

import pyarrow as pa
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from sparksketch import insides
from sparksketch.core.arrays import to_arrow
from sparksketch.core.batch import Batch, Rows
from sparksketch.core.canonical import decode, sort_key
from sparksketch.core.errors import SketchError
from sparksketch.core.keys import Keys
from sparksketch.core.sketch import negative_weight
from sparksketch.core.weights import check_room, to_units, weights_to_arrow
from sparksketch.insides import Counts, Totals
from sparksketch.report.hitters import HeavyHitters
from sparksketch.spark.engine.arrow import carriable, collect_arrow
from sparksketch.spark.engine.digest import Digest
from sparksketch.spark.engine.scan import Scan
from sparksketch.spark.engine.sql_weights import SqlWeights
from sparksketch.spark.questions.hitters.goals import REFUSER, Goal

MOST_GROUPS = 1 << 18  # one task, or the driver, ranks them
_ONE_TASK_BYTES = 8 << 20  # one task reads these sooner than a shuffle is scheduled
_KEYS, _TOTAL = None, ()  # what rides along with an RDD's counts, under keys that no row has


def in_sql(scan: Scan, rows: DataFrame, goal: Goal) -> HeavyHitters | None:
    """None if there are over `MOST_GROUPS` keys after all."""
    weights = SqlWeights(rows, "weight0", REFUSER)
    is_tiny = scan.small_bytes is not None and scan.small_bytes < _ONE_TASK_BYTES
    rows = rows.coalesce(1) if is_tiny else rows
    if goal.phi and not weights.is_weighted and (is_tiny or scan.key_type.is_word):
        return _on_the_driver(scan, rows, goal, is_tiny)
    if weights.is_weighted:
        rows = rows.select("key0", *weights.columns(F.col("key0")))
    groups = rows.groupBy("key0").agg(*weights.aggregates(), F.expr("count(1) AS rows"))
    return of_groups(scan, groups, weights, goal)


def _on_the_driver(scan: Scan, rows: DataFrame, goal: Goal, is_tiny: bool) -> HeavyHitters | None:
    """Keys that are known to take little room are sooner fetched than ranked in SQL."""
    with scan.described(f"{goal.purpose} by grouping"):
        # Arrow would tell -0.0 from 0.0.
        is_light = is_tiny and scan.key_type.is_word and scan.key_type.kind != "float"
        if is_light and len(every := collect_arrow(rows.limit(MOST_GROUPS + 1))) <= MOST_GROUPS:
            groups = pa.table(every["key0"].value_counts().flatten(), ["key0", "count"])
        else:
            groups = collect_arrow(carriable(rows.groupBy("key0").count().limit(MOST_GROUPS + 1)))
    if len(groups) > MOST_GROUPS:
        return None
    counts, has_key = groups["count"].to_numpy(), groups["key0"].is_valid().to_numpy()
    seen = Totals(scan.key_type, int(counts[has_key].sum()), 0, int(counts[~has_key].sum()))
    is_heavy = has_key & (counts >= goal.least(seen.units))
    keys = Keys.of(groups["key0"].filter(pa.array(is_heavy)))
    return goal.answer(scan, Counts(keys, counts[is_heavy], seen))


def of_groups(
    scan: Scan, groups: DataFrame, weights: SqlWeights, goal: Goal
) -> HeavyHitters | None:
    """From a row for each key, with its `rows` and the aggregates of `weights`."""
    # The limit brings the groups to one task. Spark warns of a window without a partition.
    over_all = "OVER (PARTITION BY rows < 0)"
    totals = [
        f"count(1) {over_all} AS groups",
        f"sum(if(key0 IS NULL, rows, 0)) {over_all} AS nulls",
        f"if(bool_or(sum IS NULL) {over_all}, NULL, try_sum(sum) {over_all}) AS total",
        *[f"max(fault) {over_all} AS fault"] * weights.is_weighted,
    ]
    ranked = groups.limit(MOST_GROUPS + 1).selectExpr("key0", "sum", *totals)
    largest = ranked.orderBy(F.expr("key0 IS NULL"), F.desc("sum"), "key0").limit(goal.most_keys)
    with scan.described(f"{goal.purpose} by grouping"):
        top = collect_arrow(carriable(largest))
    if not len(top):
        return scan.answer(weights.unit._replace(key_type=scan.key_type), [])
    if top["groups"][0].as_py() > MOST_GROUPS:
        return None
    nulls = top["nulls"][0].as_py()
    [total] = weights.units(top.slice(0, 1), "total").tolist()
    total -= 0 if weights.is_weighted else nulls
    top = top.filter(top["key0"].is_valid())
    top = top.filter(pa.array(weights.units(top) >= goal.least(total), pa.bool_()))
    seen = Totals(scan.key_type, total, weights.unit.scale, nulls)
    return goal.answer(scan, Counts(Keys.of(top["key0"]), weights.units(top), seen))


def of_rdd(scan: Scan, goal: Goal, is_net: bool = False) -> HeavyHitters:
    """One shuffle by canonical key. Weights are summed as fractions, which no scale limits."""
    with scan.described(f"{goal.purpose} by grouping"):
        grouped = (
            scan.as_rdd()
            .mapPartitions(lambda batches: _amounts(batches, is_net))
            .reduceByKey(_added)
        )
        riders = grouped.filter(lambda pair: pair[0] in (_KEYS, _TOTAL)).collectAsMap()
        if isinstance(riders[_KEYS], SketchError):
            raise riders[_KEYS]
        (key_type, _, _, nulls), total = riders[_KEYS].totals, riders[_TOTAL]
        check_room(abs(int(total)))
        least = goal.phi * total if goal.phi else -math.inf
        heavy = grouped.filter(
            lambda pair: pair[0] not in (_KEYS, _TOTAL) and least <= pair[1] != 0
        )
        top = heavy.takeOrdered(
            goal.most_keys, lambda pair: (-pair[1], sort_key(decode(pair[0], key_type)))
        )
    amounts = [total, *(amount for _, amount in top)]
    scale = next(s for s in itertools.count() if all(n * 10**s % 1 == 0 for n in amounts))
    totals = Totals(key_type, int(total * 10**scale), scale, nulls)
    items = [totals.item(decode(value, key_type), totals.to_units(n)) for value, n in top]
    return scan.answer(totals, items, _is_net=is_net)


def _amounts(batches: Iterable[Rows], is_net: bool) -> Iterator[tuple[Any, Any]]:
    digest, total = Digest(), 0
    try:
        for [(keys, weights)] in batches:
            keys = to_arrow(keys)
            batch = Batch.of(keys)
            insides.feed(digest, batch)
            if weights is None:
                batch = batch.distinct()
                amounts = batch.weights.tolist()
            else:
                amounts = _exactly(weights_to_arrow(weights).filter(keys.is_valid()))
            if min(amounts, default=0) < 0 and not is_net:
                raise negative_weight(REFUSER)
            total += sum(amounts)
            pairs = zip(batch.keys.values.to_pylist(), amounts, strict=True)
            yield from (pair for pair in pairs if pair[1])
        yield _KEYS, digest
    except SketchError as error:
        yield _KEYS, error
    yield _TOTAL, total


def _exactly(weights: pa.Array) -> list[Any]:
    if pa.types.is_decimal(weights.type):
        return [Fraction(weight or 0) for weight in weights.to_pylist()]
    units, scale = to_units(weights, allow_floats=False)
    return [Fraction(n, 10**scale) for n in units.tolist()] if scale else units.tolist()


def _added(ours: Any, theirs: Any) -> Any:
    """An error travels as a value, as in a fold."""
    errors = (part for part in (ours, theirs) if isinstance(part, SketchError))
    return next(errors, None) or operator.add(ours, theirs)
