"""Which k keys moved most between two periods?"""

from __future__ import annotations

from sparksketch.report.changes import Change, TopChanges
from sparksketch.report.frames import Origin
from sparksketch.spark.engine.columns import wider_type
from sparksketch.spark.engine.scan import require_comparable
from sparksketch.spark.planner import loop
from sparksketch.spark.planner.query import Goal, Query
from sparksketch.spark.questions.argument_types import ColumnOrName, Columns, Table
from sparksketch.spark.sources.opening import open_table


def top_changes(
    before: Table, after: Table, key: Columns, k: int, *, weight: ColumnOrName | None = None
) -> TopChanges:
    """The `k` keys whose counts changed most, up or down, exactly; ties go to the smaller key.

    Movers that stand out are proved in a pass or two over each side, without a shuffle. Otherwise,
    as with negative weights, it ends in a `groupBy`. A key that did not change is not listed.

    >>> monday = spark.createDataFrame([("a",), ("a",), ("a",), ("b",)], "page string")
    >>> tuesday = spark.createDataFrame([("a",), ("b",), ("c",)], "page string")
    >>> [(item.key, item.change) for item in ss.top_changes(monday, tuesday, "page", 2)]
    [('a', -2), ('c', 1)]
    """
    goal = Goal.of_count(k)
    old, new = (open_table(data, (key, weight)) for data in (before, after))
    require_comparable(old, new)
    winners, (was, now), route, _ = loop.answer(Query((old, new), goal, "top_changes"))
    winners = winners.first(goal.k)
    rows = zip(winners.keys.to_python(), *winners.units.tolist(), strict=True)
    items = [Change(key, *map(now.amount, (m, n, n - m))) for key, m, n in rows]

    key_type = old.key_type.unify(new.key_type) or old.key_type
    column_type = wider_type(old.selections[0].column_type, new.selections[0].column_type)
    count_type = wider_type(old.count_type(), new.count_type())
    return old.answer(
        now._replace(units=now.units - was.units, nulls=was.nulls + now.nulls),
        items,
        route,
        TopChanges,
        before=was.amount(was.units),
        after=now.amount(now.units),
        _whole=now.amount(max(abs(was.units), abs(now.units))),
        _origin=Origin(key_type, column_type, count_type, old.spark),
    )
