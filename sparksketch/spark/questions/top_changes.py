"""Which k keys moved most between two periods?"""

from __future__ import annotations

from typing import Any

import numpy as np
from pyspark.sql import functions as F

from sparksketch.insides import Totals
from sparksketch.report.changes import Change, TopChanges
from sparksketch.report.frames import Origin
from sparksketch.report.hitters import ranked
from sparksketch.spark.engine.arrow import carriable, collect_arrow
from sparksketch.spark.engine.scan import Scan, require_comparable
from sparksketch.spark.questions.heavy_changes import both_sides, changes_in, measures
from sparksketch.spark.questions.hitters import under_ceilings
from sparksketch.spark.questions.hitters.goals import Goal
from sparksketch.spark.questions.hitters.net_sums import largest_with_overall
from sparksketch.spark.sources.opening import open_table

Found = tuple[list[Change], Totals, Totals]


def top_changes(before: Any, after: Any, key: Any, k: int, *, weight: Any = None) -> TopChanges:
    """The `k` keys whose counts changed most, up or down, exactly; ties go to the smaller key.

    Movers that stand out are proved in a pass or two over each side, without a shuffle. Otherwise,
    as with negative weights, it ends in a `groupBy`. A key that did not change is not listed.
    """
    k = Goal.of_count(k).k or k
    old, new = (open_table(data, (key, weight)) for data in (before, after))
    require_comparable(old, new)
    items, was, now = _by_sketches(old, new, k) or _by_grouping(old, new, k)

    key_type = old.key_type.unify(new.key_type) or old.key_type
    kind, other = (scan.selections[0].column_type for scan in (old, new))
    return old.answer(
        now._replace(units=now.units - was.units, nulls=was.nulls + now.nulls),
        ranked(items)[:k],
        TopChanges,
        before=was.amount(was.units),
        after=now.amount(now.units),
        _whole=now.amount(max(abs(was.units), abs(now.units))),
        _origin=Origin(key_type, kind if kind == other else None, old.spark),
    )


def _by_sketches(old: Scan, new: Scan, k: int) -> Found | None:
    sides = under_ceilings.find(
        [old, new], k, lambda units: np.abs(units[1] - units[0]), "top changes"
    )
    if sides is None:
        return None
    was, now = sides.totals
    rows = zip(sides.keys.to_python(), *sides.units.tolist(), strict=True)
    return [Change(key, *map(now.amount, (m, n, n - m))) for key, m, n in rows], was, now


def _by_grouping(old: Scan, new: Scan, k: int) -> Found:
    both, weights = both_sides(old, new)
    sums = both.rollup("key0").agg(F.expr("grouping(key0) = 1 AS overall"), *measures(weights))
    with old.described("top changes by grouping"):
        top = collect_arrow(carriable(largest_with_overall(sums, k)))
    if not len(top):
        return [], weights.unit, weights.unit
    weights.raise_for(top["fault"][0].as_py())
    was, now = (
        weights.unit._replace(units=weights.to_units(top[side][0].as_py()))
        for side in ("before", "after")
    )
    return changes_in(top[1:], weights)[1], was, now._replace(nulls=top["nulls"][0].as_py())
