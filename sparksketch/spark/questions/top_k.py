"""Which are the k most frequent keys?"""

from __future__ import annotations

from typing import Any

from sparksketch.report.hitters import HeavyHitters
from sparksketch.spark.planner import loop
from sparksketch.spark.planner.query import Goal, Query
from sparksketch.spark.sources.opening import open_scan


def top_k(data: Any, key: Any, k: int, *, weight: Any = None) -> HeavyHitters:
    """The `k` keys with the largest counts, exactly; ties go to the smaller key.

    It takes one pass where a sample shows those keys, and two where the head is flat. If no key
    stands out it ends in a `groupBy`. The result's `route` says which.

    With negative weights it ranks by net sum, and as ever leaves out a key whose sum is zero.
    """
    goal = Goal.of_count(k)
    query = Query((open_scan(data, (key, weight)),), goal, "top_k")
    return loop.answer(query).listed(query)
