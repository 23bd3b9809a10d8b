"""Which keys changed most between two periods?"""

from __future__ import annotations

from typing import Any

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from sparksketch.core import checks
from sparksketch.core.errors import KeyTypeError
from sparksketch.core.keys import Keys
from sparksketch.report.changes import Change, HeavyChanges
from sparksketch.report.frames import Origin
from sparksketch.report.hitters import least_units
from sparksketch.spark.columns import collect_arrow
from sparksketch.spark.frame_scan import FrameScan
from sparksketch.spark.hitters.goals import Goal
from sparksketch.spark.jobs import cached
from sparksketch.spark.scan import require_comparable
from sparksketch.spark.sources import as_frame
from sparksketch.spark.sql_weights import SqlWeights


def heavy_changes(
    before: Any, after: Any, key: Any, phi: float, *, weight: Any = None
) -> HeavyChanges:
    """Every key whose change is at least `phi` of the total absolute change, exactly.

    No small summary knows that total exactly, so this reads each side once and groups by key.
    For an approximate answer without a shuffle, subtract two `GroupTesting` sketches.
    """
    share = checks.share("phi", phi)
    checks.candidates(f"phi={phi}", Goal(share).resolution)
    old, new = (FrameScan(as_frame(data), [(key, weight)]) for data in (before, after))
    require_comparable(old, new)
    _refuse_lossy_union(old.rows, new.rows)
    both = old.rows.withColumn("later", F.lit(False)).union(
        new.rows.withColumn("later", F.lit(True))
    )
    weights = SqlWeights(both, "weight0", refuser=None)
    key_column = F.col("key0")
    sums = (
        both.select("key0", "later", *weights.columns(key_column))
        .groupBy("key0")
        .agg(
            weights.sum_where(~F.col("later")).alias("before"),
            weights.sum_where(F.col("later")).alias("after"),
            weights.worst_fault().alias("fault"),
            F.count_if(key_column.isNull()).alias("nulls"),
        )
    )
    change = F.try_subtract("after", "before")
    changed = sums.withColumn("sum", F.when(key_column.isNotNull(), F.abs(change)).otherwise(0))

    with cached(changed), old.described("heavy changes"):
        total, fault, nulls, overflowed = changed.agg(
            F.try_sum("sum"), F.max("fault"), F.sum("nulls"), F.count_if(F.col("sum").isNull())
        ).collect()[0]
        weights.raise_for(fault)
        whole = 0 if nulls is None else weights.to_units(None if overflowed else total)
        heavy = collect_arrow(changed.where(weights.at_least(least_units(share, whole))))

    keys = Keys.of(heavy["key0"])
    olds, news = (map(weights.to_units, heavy[side].to_pylist()) for side in ("before", "after"))
    items = [
        Change(key, *map(weights.amount, (m, n, n - m)))
        for key, m, n in zip(keys.to_python(), olds, news, strict=True)
    ]
    origin = Origin(keys.type, both.schema["key0"].dataType, old.spark)
    return HeavyChanges(items, weights.amount(whole), nulls or 0, True, _origin=origin)


def _refuse_lossy_union(old: DataFrame, new: DataFrame) -> None:
    """At 38 digits, Spark widens two decimal types into one that may not hold all their values."""
    for (_, ours), (_, theirs), (_, widened) in zip(
        old.dtypes, new.dtypes, old.union(new).dtypes, strict=True
    ):
        if ours != theirs and "decimal(38," in widened:
            raise KeyTypeError(f"a column is {ours} before but {theirs} after; cast one of them")
