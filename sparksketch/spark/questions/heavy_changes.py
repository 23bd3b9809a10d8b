"""Which keys changed most between two periods?"""

from __future__ import annotations

import operator
import re
from typing import Any

import pyarrow as pa
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from sparksketch.core.errors import KeyTypeError
from sparksketch.core.keys import Keys
from sparksketch.report.changes import Change, HeavyChanges
from sparksketch.report.frames import Origin
from sparksketch.report.hitters import least_units
from sparksketch.spark.engine.arrow import carriable, collect_arrow
from sparksketch.spark.engine.jobs import cached
from sparksketch.spark.engine.scan import Scan, require_comparable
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
    both, weights = both_sides(old, new)
    changed = both.groupBy("key0").agg(*measures(weights))

    with cached(changed), old.described("heavy changes"):
        total, fault, nulls, overflowed = changed.agg(
            F.try_sum("sum"), F.max("fault"), F.sum("nulls"), F.count_if(F.col("sum").isNull())
        ).collect()[0]
        weights.raise_for(fault)
        whole = 0 if nulls is None else weights.to_units(None if overflowed else total)
        heavy = collect_arrow(carriable(changed.where(weights.at_least(least_units(share, whole)))))

    keys, items = changes_in(heavy, weights)
    totals = weights.unit._replace(units=whole, nulls=nulls or 0)
    origin = Origin(keys.type, both.schema["key0"].dataType, old.spark)
    return old.answer(totals, items, HeavyChanges, _origin=origin)


def both_sides(old: Scan, new: Scan) -> tuple[DataFrame, SqlWeights]:
    """The rows of both, with whether each is `later`."""
    sides = [
        rows.select(
            "key0",
            F.col("key0").isNull().alias("is_null"),
            F.lit(is_later).alias("later"),
            *SqlWeights(rows, "weight0", refuser=None).columns(F.col("key0")),
        )
        for is_later, rows in enumerate((old.frame(), new.frame()))
    ]
    both = _exact_union(*sides)
    return both, SqlWeights(both, "weight", refuser=None)


def measures(weights: SqlWeights) -> list[Column]:
    """Of `both_sides`. `sum` is the absolute change."""
    has_key, later = (~F.col("is_null")).cast("int"), F.col("later")
    return [
        weights.sum_with_sign(has_key * (1 - later)).alias("before"),
        weights.sum_with_sign(has_key * later).alias("after"),
        F.abs(weights.sum_with_sign(has_key * (2 * later - 1))).alias("sum"),
        weights.worst_fault().alias("fault"),
        F.count_if("is_null").alias("nulls"),
    ]


def changes_in(groups: pa.Table, weights: SqlWeights) -> tuple[Keys, list[Change]]:
    keys = Keys.of(groups["key0"])
    olds, news = (map(weights.to_units, groups[side].to_pylist()) for side in ("before", "after"))
    rows = zip(keys.to_python(), olds, news, strict=True)
    return keys, [Change(key, *map(weights.unit.amount, (m, n, n - m))) for key, m, n in rows]


def _exact_union(old: DataFrame, new: DataFrame) -> DataFrame:
    """At 38 digits, Spark widens two decimal types into one that may not hold all their values."""
    both = old.union(new)
    for (name, ours), (_, theirs), (_, wide) in zip(
        old.dtypes, new.dtypes, both.dtypes, strict=True
    ):
        if not (_holds(wide, ours) and _holds(wide, theirs)):
            raise KeyTypeError(
                f"the {name.rstrip('0')} needs {ours} before but {theirs} after; cast one of them"
            )
    return both


def _holds(wide: str, narrow: str) -> bool:
    def digits(kind: str) -> list[int]:
        """Before and after the point, of each decimal in the type."""
        found = re.findall(r"decimal\((\d+),(\d+)\)", kind)
        return [n for both, after in found for n in (int(both) - int(after), int(after))]

    return all(map(operator.ge, digits(wide), digits(narrow)))
