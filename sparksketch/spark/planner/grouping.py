"""Count every key with Spark's `groupBy`: for few keys or rows, and where no key stands out."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyspark.sql import DataFrame, Window
from pyspark.sql import functions as F

from sparksketch.core.keys import Keys
from sparksketch.core.weights import check_room
from sparksketch.report.hitters import least_units
from sparksketch.sketch_state import Totals
from sparksketch.spark.engine.arrow import arrow_safe, collect_arrow
from sparksketch.spark.engine.groups import layout
from sparksketch.spark.engine.routes import Fallback
from sparksketch.spark.engine.sql_weights import SqlWeights, with_room_for_sums
from sparksketch.spark.planner import rdd_grouping
from sparksketch.spark.planner.buckets import NothingStandsOut
from sparksketch.spark.planner.candidates import Candidates
from sparksketch.spark.planner.query import Query
from sparksketch.spark.planner.sides import both_sides, measures
from sparksketch.spark.planner.whole_input import SmallInput

Found = tuple[Candidates, Sequence[Totals]]


def largest(query: Query, cause: Fallback) -> Found:
    """The keys that reach the goal of a query without groups, but not all ties; and the totals."""
    if query.is_plain and query.scan.as_frame() is None:
        return rdd_grouping.largest(query)
    ask = partial(_largest, query, is_small=isinstance(cause, SmallInput))
    # Files that were read directly give Spark the same rows, so their totals stand.
    if isinstance(cause, NothingStandsOut) and query.is_plain and query.scan.reader.direct:
        ask = partial(_largest_beside, query, totals=cause.totals[0])
    return with_room_for_sums(query.scans, ask)


def _largest_beside(query: Query, frames: Sequence[DataFrame], totals: Totals) -> Found:
    weights = SqlWeights(frames[0], "weight0", query.refused_by)
    rows = frames[0].where("key0 IS NOT NULL").select("key0", *weights.columns(F.col("key0")))
    groups = rows.groupBy("key0").agg(*weights.aggregates()).where("NOT sum <=> 0")
    top = groups.orderBy(F.col("sum").desc_nulls_first(), "key0").limit(query.goal.most_keys)
    table = _collected(query, top)
    weights.raise_for(totals.scale)
    winners = Candidates.of(Keys.of(table["key0"]), weights.units(table))
    units = weights.to_units(totals.amount(totals.units))
    return _reaching(query, winners, [totals._replace(units=units, scale=weights.unit.scale)])


def _largest(query: Query, frames: Sequence[DataFrame], is_small: bool) -> Found:
    if len(frames) > 1:
        rows, weights = both_sides(*frames)
        aggregates = measures(weights)
    else:
        weights = SqlWeights(frames[0], "weight0", query.refused_by)
        rows = frames[0].select("key0", *weights.columns(F.col("key0")))
        aggregates = [*weights.aggregates(), F.expr("count(1) AS rows")]
    if is_small:
        return of_groups(query, rows.groupBy("key0").agg(*aggregates), weights)
    # Summing many groups once more would cost more than a rollup's second row for each row does.
    groups = rows.rollup("key0").agg(*aggregates, F.expr("grouping(key0) = 1 AS overall"))
    wanted = groups.where("overall OR key0 IS NULL OR NOT sum <=> 0")
    order = F.expr("key0 IS NOT NULL"), F.col("sum").desc_nulls_first(), F.col("key0")
    return _read(query, wanted.orderBy(*order).limit(query.goal.most_keys + 2), weights)


def of_groups(query: Query, groups: DataFrame, weights: SqlWeights) -> Found:
    """From a row for each of a few keys. Both uses of `groups` read one shuffle."""
    nulls = F.expr("sum(if(key0 IS NULL, rows, 0)) AS nulls")
    summed = (F.try_sum(name).alias(name) for name in groups.columns[1:] if name != "fault")
    faults = [F.max("fault").alias("fault")] * ("fault" in groups.columns)
    overall = groups.agg(*summed, *faults, nulls).withColumn("overall", F.lit(True))
    order = F.col("sum").desc_nulls_first(), F.col("key0")
    top = groups.where("NOT sum <=> 0").orderBy(*order).limit(query.goal.most_keys + 1)
    rows = overall.where("rows > 0").unionByName(top.withColumn("overall", F.lit(False)), True)
    return _read(query, rows, weights)


def _read(query: Query, rows: DataFrame, weights: SqlWeights) -> Found:
    """`rows` are the largest groups, and one `overall` unless there are none."""
    table = _collected(query, rows)
    overall, listed = table.filter(table["overall"]), table.filter(pc.invert(table["overall"]))
    if "nulls" in table.column_names:
        nulls = sum(overall["nulls"].to_pylist())
    else:
        nulls = sum(listed.filter(listed["key0"].is_null())["rows"].to_pylist())
    listed = listed.filter(listed["key0"].is_valid())

    names = ("before", "after") if len(query.scans) > 1 else ("sum",)
    sums = [int(weights.units(overall, name).sum()) for name in names]
    if query.is_plain and not weights.is_weighted:
        sums[0] -= nulls
    keys = Keys.of(listed["key0"], of_any_length=True)
    winners = Candidates.of(keys, *(weights.units(listed, n) for n in names))
    check_room(max(map(abs, [*sums, *winners.units.ravel().tolist()])) // weights.to_units(1))
    totals = [
        Totals(query.scan.key_type, units, weights.unit.scale, nulls * (side == 0))
        for side, units in enumerate(sums)
    ]
    return _reaching(query, winners, totals)


def _collected(query: Query, rows: DataFrame) -> pa.Table:
    with query.scan.one_pass(f"{query.purpose} by grouping"):
        return collect_arrow(arrow_safe(rows))


def _reaching(query: Query, winners: Candidates, totals: Sequence[Totals]) -> Found:
    if query.goal.phi:
        winners = winners.reaching(np.array([least_units(query.goal.phi, totals[0].units)], object))
    return winners, totals


def in_each_group(query: Query) -> DataFrame:
    """Lazily, the `by` columns, the key and the count of the keys that reach a goal in a group."""
    rows = query.scan.frame()
    by, weights = layout.by_names(rows.columns), SqlWeights(rows, "weight0", query.refused_by)
    keyed = rows.where("key0 IS NOT NULL").select(*by, "key0", *weights.columns(F.col("key0")))
    if weights.are_floats:
        with query.scan.one_pass("the weights' decimal places"):
            weights.learn_places(keyed)
    query.scan.passes += 1  # still to come
    sums = keyed.groupBy(*by, "key0").agg(*weights.aggregates())
    # Inside the count, so that Spark drops no key before it is checked.
    counts = sums.withColumn("count", F.when(weights.refusal(), weights.as_count(F.col("sum"))))
    group, wanted = Window.partitionBy(*by), [*by, "key0", "count"]
    if query.has_shares:
        size = F.col("sum").cast("double")
        counts = counts.withColumn("share", F.try_divide(size, F.sum(size).over(group)))
        wanted.append("share")
    if query.goal.phi:
        marked = counts.withColumn("heavy", weights.has_share(query.goal.phi, group))
        return marked.where(F.when(weights.refusal(), F.col("heavy"))).select(wanted)
    place = F.row_number().over(group.orderBy(F.desc("count"), "key0"))
    ranked = counts.where("count != 0").withColumn("place", place)
    return ranked.where(f"place <= {query.goal.k}").select(wanted)
