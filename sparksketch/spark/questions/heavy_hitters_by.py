"""Which keys are heavy within each group?"""

from __future__ import annotations

from fractions import Fraction
from typing import Any

from pyspark.sql import Column, DataFrame, Window, types
from pyspark.sql import functions as F

from sparksketch.spark.engine import columns
from sparksketch.spark.engine.digest import INPUT_CHANGED
from sparksketch.spark.engine.groups import layout
from sparksketch.spark.engine.scan import Scan
from sparksketch.spark.engine.sql_weights import SqlWeights
from sparksketch.spark.questions.hitters import by_group
from sparksketch.spark.questions.hitters.goals import Goal
from sparksketch.spark.questions.hitters.in_sql import MOST_LISTED_BUCKETS, checksums, is_among
from sparksketch.spark.sources.opening import open_scan

_REFUSER = "heavy_hitters_by"
_SAMPLED_ROWS = 10_000
_MOST_CELLS = 1 << 21  # groups × buckets; with more, counting buckets costs what grouping keys does


def heavy_hitters_by(df: Any, by: Any, key: Any, phi: float, weight: Any = None) -> DataFrame:
    """The `by` columns, `key` and `count` of every key with at least `phi` of its group's total.

    Files that are read directly are sifted and counted now. Otherwise a first pass, which also runs
    now, finds each group's heavy hash buckets; the lazy result then groups only their keys, and
    fails if the data has changed since. With very many groups it groups every key.
    """
    goal, share = Goal.of_share(phi)
    scan = open_scan(df, (key, weight), by=columns.as_list(by))
    found = None if scan.prefers_sql else by_group.find(scan, goal, _REFUSER)
    return as_answer(_in_sql(scan, goal, share) if found is None else found, scan)


def as_answer(found: DataFrame, scan: Scan) -> DataFrame:
    key = columns.Part(F.col("key0"), "key", scan.selections[0].column_type or types.NullType())
    return layout.as_the_user_had(found, [*scan.by, key], "count")


def _in_sql(scan: Scan, goal: Goal, share: Fraction) -> DataFrame:
    selected, buckets = scan.frame(), 4 * goal.resolution
    names = layout.by_names(selected.columns)
    weights = SqlWeights(selected, "weight0", _REFUSER)
    rows = selected.where(F.col("key0").isNotNull()).select(
        *names,
        "key0",
        F.xxhash64(*names, F.pmod(F.xxhash64("key0"), F.lit(buckets))).alias("cell"),
        F.xxhash64(*selected.columns).alias("check"),
        *weights.columns(F.col("key0")),
    )

    with scan.described("heavy hitters by group"):
        weights.learn_places(rows)
        suspect, unchanged = _first_pass(rows, names, buckets, share, weights)
    candidates = rows.withColumn("candidate", F.when(suspect, F.col("key0")))
    counted = _with_shares(candidates, names, "candidate", share, weights)
    verified = F.when(unchanged, F.col("heavy")).otherwise(F.raise_error(F.lit(INPUT_CHANGED)))
    # Inside the condition, so that Spark does not drop rows before they are checked.
    heavy = counted.where(F.when(weights.refusal() & verified, F.col("candidate")).isNotNull())
    return heavy.select(*names, "candidate", weights.as_count(F.col("sum")).alias("count"))


def _first_pass(
    rows: DataFrame, by: list[str], buckets: int, phi: Fraction, weights: SqlWeights
) -> tuple[Column, Column]:
    """Conditions for the second: that a row's bucket is heavy, and that a group is as it was."""
    groups_seen = len(set(rows.select(F.xxhash64(*by)).take(_SAMPLED_ROWS)))
    if groups_seen * buckets <= _MOST_CELLS and groups_seen <= MOST_LISTED_BUCKETS // 8:
        # Every group reports its digest once; only a heavy bucket reports its cell.
        found = (
            _with_shares(rows, by, "cell", phi, weights)
            .groupBy("digest", F.when(F.col("heavy"), F.col("cell")).alias("cell"))
            .agg(weights.worst_fault().alias("fault"))
            .take(2 * MOST_LISTED_BUCKETS)
        )
        weights.raise_for(max((row.fault for row in found), default=0))
        if len(found) < 2 * MOST_LISTED_BUCKETS:
            cells = {row.cell for row in found} - {None}
            return is_among("cell", cells), is_among("digest", {row.digest for row in found})
    return F.lit(True), F.lit(True)


def _with_shares(
    rows: DataFrame, by: list[str], part: str, phi: Fraction, weights: SqlWeights
) -> DataFrame:
    """The sum of each part of each group, whether it is `heavy`, and its group's `digest`."""
    group = Window.partitionBy(*by)
    sums = rows.groupBy(*by, part).agg(*weights.aggregates(), *checksums())
    totals = [F.sum("rows"), F.sum("check_sum"), F.bit_xor("check_xor")]
    return sums.withColumns(
        {
            "heavy": weights.has_share(phi, F.try_sum("sum").over(group)),
            "digest": F.xxhash64(*by, *(total.over(group) for total in totals)),
        }
    )
