"""Which are the k most frequent keys of each group?"""

from __future__ import annotations

from typing import Any

from pyspark.sql import DataFrame

from sparksketch.spark.engine import columns
from sparksketch.spark.planner import by_group
from sparksketch.spark.planner.query import Goal, Query
from sparksketch.spark.sources.opening import open_scan


def top_k_by(df: Any, by: Any, key: Any, k: int, *, weight: Any = None) -> DataFrame:
    """The `by` columns, `key` and `count` of each group's `k` largest keys; ties go to the smaller.

    It is exact, and ranks as `top_k` does. A pass or two run now. With many groups, few rows or no
    key that stands out, the result is a lazy `groupBy` instead. Its `route` says which.
    """
    goal = Goal.of_count(k)
    scan = open_scan(df, (key, weight), by=columns.as_list(by))
    return by_group.answer(Query((scan,), goal, "top_k_by"))
