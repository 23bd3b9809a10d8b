"""The k largest net sums, where some weights are negative."""

from __future__ import annotations

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from sparksketch.core.keys import Keys
from sparksketch.core.weights import check_room
from sparksketch.insides import Counts
from sparksketch.report.hitters import HeavyHitters, ranked
from sparksketch.spark.engine.arrow import carriable, collect_arrow
from sparksketch.spark.engine.scan import Scan
from sparksketch.spark.engine.sql_weights import SqlWeights
from sparksketch.spark.questions.hitters import by_grouping, under_ceilings
from sparksketch.spark.questions.hitters.goals import Goal


def find(scan: Scan, goal: Goal) -> HeavyHitters:
    k = goal.k or 1
    if sides := under_ceilings.find([scan], k, lambda units: units[0], goal.purpose):
        counts = Counts(sides.keys, sides.units[0], sides.totals[0])
        return scan.answer(counts.totals, ranked(counts.items())[:k], _is_net=True)
    if (rows := scan.as_frame()) is None:
        return by_grouping.of_rdd(scan, goal, is_net=True)
    return _in_sql(scan, rows, k)


def _in_sql(scan: Scan, rows: DataFrame, k: int) -> HeavyHitters:
    weights = SqlWeights(rows, "weight0", refuser=None)
    sums = (
        rows.select("key0", F.expr("key0 IS NULL AS is_null"), *weights.columns(F.col("key0")))
        .rollup("key0")
        .agg(
            F.expr("grouping(key0) = 1 AS overall"),
            F.expr("count_if(is_null) AS nulls"),
            *weights.aggregates(),
        )
    )
    with scan.described(f"top {k} by grouping"):
        top = collect_arrow(carriable(largest_with_overall(sums, k)))
    weights.raise_for(top["fault"][0].as_py())
    total, *units = map(weights.to_units, top["sum"].to_pylist())
    check_room(max(map(abs, [total, *units])) // weights.to_units(1))
    totals = weights.unit._replace(
        key_type=scan.key_type, units=total, nulls=top["nulls"][0].as_py()
    )
    keys = Keys.of(top["key0"][1:]).to_python()
    return scan.answer(totals, list(map(totals.item, keys, units)), _is_net=True)


def largest_with_overall(sums: DataFrame, k: int) -> DataFrame:
    """Of a rollup, its `overall` row, and then k keys. An overflowed `sum` is among them."""
    listed = sums.where("overall OR key0 IS NOT NULL AND NOT sum <=> 0")
    return listed.orderBy(F.desc("overall"), F.col("sum").desc_nulls_first(), "key0").limit(k + 1)
