"""Which keys changed most between two periods?"""

from __future__ import annotations

from fractions import Fraction

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from sparksketch.core.argument_types import Share
from sparksketch.core.keys import Keys
from sparksketch.report.changes import Change, HeavyChanges
from sparksketch.report.frames import Origin
from sparksketch.report.hitters import least_units
from sparksketch.spark.engine.arrow import arrow_safe, collect_arrow
from sparksketch.spark.engine.caching import cached
from sparksketch.spark.engine.columns import wider_type
from sparksketch.spark.engine.routes import GROUP_BY, route_taken
from sparksketch.spark.engine.scan import Scan, require_comparable
from sparksketch.spark.engine.sql_weights import with_room_for_sums
from sparksketch.spark.planner.query import Goal
from sparksketch.spark.planner.sides import both_sides, measures
from sparksketch.spark.questions.argument_types import ColumnOrName, Columns, Table
from sparksketch.spark.sources.opening import open_frame


def heavy_changes(
    before: Table, after: Table, key: Columns, phi: Share, weight: ColumnOrName | None = None
) -> HeavyChanges:
    """Every key whose change is at least `phi` of the total absolute change, exactly.

    No small summary knows that total exactly, so this reads each side once and groups by key.
    For an approximate answer without a shuffle, subtract two `GroupTesting` sketches.

    >>> monday = spark.createDataFrame([("a",), ("a",), ("a",), ("b",)], "page string")
    >>> tuesday = spark.createDataFrame([("a",), ("b",), ("c",)], "page string")
    >>> ss.heavy_changes(monday, tuesday, "page", phi=0.5).items
    [Change(key='a', before=3, after=1, change=-2)]
    """
    _, share = Goal.of_share(phi)
    old, new = (open_frame(data, key, weight) for data in (before, after))
    require_comparable(old, new)
    return with_room_for_sums([old, new], lambda frames: _by_grouping(old, new, frames, share))


def _by_grouping(old: Scan, new: Scan, frames: list[DataFrame], phi: Fraction) -> HeavyChanges:
    both, weights = both_sides(*frames)
    changed = both.groupBy("key0").agg(*measures(weights))
    with cached(changed), old.one_pass("heavy changes"):
        total, fault, nulls, overflowed = changed.agg(
            F.try_sum("sum"),
            F.max("fault"),
            F.expr("sum(if(key0 IS NULL, rows, 0))"),
            F.count_if(F.col("sum").isNull()),
        ).collect()[0]
        weights.raise_for(fault)
        whole = 0 if nulls is None else weights.to_units(None if overflowed else total)
        heavy = collect_arrow(arrow_safe(changed.where(weights.at_least(least_units(phi, whole)))))

    keys = Keys.of(heavy["key0"], of_any_length=True)
    olds, news = (map(weights.to_units, heavy[side].to_pylist()) for side in ("before", "after"))
    rows = zip(keys.to_python(), olds, news, strict=True)
    items = [Change(key, *map(weights.unit.amount, (m, n, n - m))) for key, m, n in rows]
    totals = weights.unit._replace(units=whole, nulls=nulls or 0)
    count_type = wider_type(old.count_type(), new.count_type())
    origin = Origin(keys.type, both.schema["key0"].dataType, count_type, old.spark)
    route = route_taken([old, new], GROUP_BY, "heavy changes")
    return old.answer(totals, items, route, HeavyChanges, _origin=origin)
