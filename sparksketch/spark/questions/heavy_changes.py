"""Which keys changed most between two periods?"""

from __future__ import annotations

from typing import Any

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from sparksketch.core.errors import KeyTypeError
from sparksketch.core.keys import Keys
from sparksketch.report.changes import Change, HeavyChanges
from sparksketch.report.frames import Origin
from sparksketch.report.hitters import least_units
from sparksketch.spark.engine.arrow import carriable, collect_arrow
from sparksketch.spark.engine.jobs import cached
from sparksketch.spark.engine.scan import require_comparable
from sparksketch.spark.engine.sql_weights import SqlWeights
from sparksketch.spark.questions.hitters.goals import Goal
from sparksketch.spark.sources.opening import open_frame


def heavy_changes(
    before: Any, after: Any, key: Any, phi: float, weight: Any = None
) -> HeavyChanges:
    """Every key whose change is at least `phi` of the total absolute change, exactly.

    No small summary knows that total exactly, so this reads each side once and groups by key.
    For an approximate answer without a shuffle, subtract two `GroupTesting` sketches.
    """
    _, share = Goal.of_share(phi)
    old, new = (open_frame(data, key, weight) for data in (before, after))
    require_comparable(old, new)
    key_column, later = F.col("key0"), F.col("later")
    sides = [
        scan.rows.select(
            key_column,
            F.lit(is_later).alias("later"),
            *SqlWeights(scan.rows, "weight0", refuser=None).columns(key_column),
        )
        for is_later, scan in enumerate((old, new))
    ]
    both = _exact_union(*sides)
    weights = SqlWeights(both, "weight", refuser=None)
    change = F.when(key_column.isNull(), 0).otherwise(2 * later - 1)
    changed = both.groupBy("key0").agg(
        weights.sum_with_sign(1 - later).alias("before"),
        weights.sum_with_sign(later).alias("after"),
        F.abs(weights.sum_with_sign(change)).alias("sum"),
        weights.worst_fault().alias("fault"),
        F.count_if(key_column.isNull()).alias("nulls"),
    )

    with cached(changed), old.described("heavy changes"):
        total, fault, nulls, overflowed = changed.agg(
            F.try_sum("sum"), F.max("fault"), F.sum("nulls"), F.count_if(F.col("sum").isNull())
        ).collect()[0]
        weights.raise_for(fault)
        whole = 0 if nulls is None else weights.to_units(None if overflowed else total)
        heavy = collect_arrow(carriable(changed.where(weights.at_least(least_units(share, whole)))))

    keys = Keys.of(heavy["key0"])
    olds, news = (map(weights.to_units, heavy[side].to_pylist()) for side in ("before", "after"))
    items = [
        Change(key, *map(weights.unit.amount, (m, n, n - m)))
        for key, m, n in zip(keys.to_python(), olds, news, strict=True)
    ]
    totals = weights.unit._replace(units=whole, nulls=nulls or 0)
    origin = Origin(keys.type, both.schema["key0"].dataType, old.spark)
    return old.answer(totals, items, HeavyChanges, _origin=origin)


def _exact_union(old: DataFrame, new: DataFrame) -> DataFrame:
    """At 38 digits, Spark widens two decimal types into one that may not hold all their values."""
    both = old.union(new)
    for (_, ours), (_, theirs), (_, wide) in zip(old.dtypes, new.dtypes, both.dtypes, strict=True):
        if ours != theirs and "decimal(38," in wide:
            raise KeyTypeError(f"a column is {ours} before but {theirs} after; cast one of them")
    return both
