"""Which are the k most frequent keys of each group?"""

from __future__ import annotations

from typing import Any

from pyspark.sql import DataFrame, Window
from pyspark.sql import functions as F

from sparksketch.spark.engine import columns
from sparksketch.spark.engine.groups import layout
from sparksketch.spark.engine.scan import Scan
from sparksketch.spark.engine.sql_weights import SqlWeights
from sparksketch.spark.questions.heavy_hitters_by import as_answer
from sparksketch.spark.questions.hitters import by_group
from sparksketch.spark.questions.hitters.goals import Goal
from sparksketch.spark.sources.opening import open_scan


def top_k_by(df: Any, by: Any, key: Any, k: int, *, weight: Any = None) -> DataFrame:
    """The `by` columns, `key` and `count` of each group's `k` largest keys; ties go to the smaller.

    It is exact, and ranks as `top_k` does. Two passes run now. With many groups, few rows or flat
    data, the result is a lazy `groupBy` instead.
    """
    goal = Goal.of_count(k)
    scan = open_scan(df, (key, weight), by=columns.as_list(by))
    found = by_group.find(scan, goal, refuser=None) if scan.small_bytes is None else None
    return as_answer(_by_grouping(scan, goal) if found is None else found, scan)


def _by_grouping(scan: Scan, goal: Goal) -> DataFrame:
    rows = scan.frame()
    by, weights = layout.by_names(rows.columns), SqlWeights(rows, "weight0", refuser=None)
    keyed = rows.where("key0 IS NOT NULL").select(*by, "key0", *weights.columns(F.col("key0")))
    with scan.described("the weights' decimal places"):
        weights.learn_places(keyed)
    sums = keyed.groupBy(*by, "key0").agg(*weights.aggregates())
    # Inside the count, so that Spark drops no key before it is checked.
    count = F.when(weights.refusal(), weights.as_count(F.col("sum")))
    counts = sums.select(*by, "key0", count.alias("count")).where("count != 0")
    place = F.row_number().over(Window.partitionBy(*by).orderBy(F.desc("count"), "key0"))
    return counts.withColumn("place", place).where(f"place <= {goal.k}").drop("place")
