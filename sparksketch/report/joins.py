"""The result of sizing a join."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

from sparksketch.core.estimate import Estimate
from sparksketch.report.hitters import ranked
from sparksketch.report.listing import Line, Listed, Listing
from sparksketch.report.route import Route


class Contribution(NamedTuple):
    """A hot key: the rows that it makes in the join, and the rows that it has on each side.

    >>> sevens = spark.range(3).selectExpr("7 AS id")
    >>> ss.join_size(sevens, sevens, "id").items
    [Contribution(key=7, count=9, left=3, right=3)]
    """

    key: Any
    count: int  # type: ignore[assignment]
    left: int
    right: int


class JoinSize(Listed, Estimate):
    """An `Estimate` of a join's rows. `items` are the hot keys in it, the largest first.

    >>> size = ss.join_size(spark.range(5), spark.range(3, 9), "id")
    >>> size.lower, size.upper, [item.key for item in size.items]
    (2, 2, [3, 4])
    """

    items: list[Contribution]
    route: Route

    def _listing(self, limit: int) -> Listing:
        lines = [
            Line(key, (left, right, rows), rows / float(self.value), (rows, rows, rows))
            for key, rows, left, right in self.items[:limit]
        ]
        title = f"Rows in the join: {Estimate.__str__(self)}"
        facts = [f"Of these, {sum(item.count for item in self.items):,} are counted exactly"]
        omitted = len(self.items) - len(lines)
        return Listing(title, facts, ("left", "right", "rows"), lines, omitted, "rows in the join")


def join_size_of(estimate: Estimate, items: Sequence[Contribution], route: Route) -> JoinSize:
    size = JoinSize(*estimate)
    size.items, size.route = ranked(items), route
    return size
