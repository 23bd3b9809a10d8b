"""Which are the k most frequent keys?"""

from __future__ import annotations

from sparksketch.report.hitters import HeavyHitters
from sparksketch.spark.planner import loop
from sparksketch.spark.planner.query import Goal, Query
from sparksketch.spark.questions.argument_types import Data, KeyOf, WeightOf
from sparksketch.spark.sources.opening import open_scan


def top_k(data: Data, key: KeyOf, k: int, *, weight: WeightOf = None) -> HeavyHitters:
    """The `k` keys with the largest counts, exactly; ties go to the smaller key.

    It takes one pass where a sample shows those keys, and two where the head is flat. If no key
    stands out it ends in a `groupBy`. The result's `route` says which.

    With negative weights it ranks by net sum, and as ever leaves out a key whose sum is zero.

    >>> visits = spark.createDataFrame([("a",), ("b",), ("a",), ("c",), ("a",)], "page string")
    >>> [(item.key, item.count) for item in ss.top_k(visits, "page", 2)]
    [('a', 3), ('b', 1)]
    """
    goal = Goal.of_count(k)
    query = Query((open_scan(data, (key, weight)),), goal, "top_k")
    return loop.answer(query).listed(query)
