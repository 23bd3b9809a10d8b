"""Which keys are heavy within each group?"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from pyspark.sql import DataFrame

from sparksketch.core import checks
from sparksketch.spark.engine import columns
from sparksketch.spark.planner import by_group
from sparksketch.spark.planner.query import Goal, Query
from sparksketch.spark.sources.opening import open_scan


def heavy_hitters_by(
    df: Any,
    by: Any,
    key: Any,
    phi: float,
    weight: Any = None,
    *,
    share: bool = False,
    names: Mapping[str, str] | None = None,
) -> DataFrame:
    """The `by` columns, `key` and `count` of every key with at least `phi` of its group's total.

    It is exact. A pass or two run now. With many groups or few rows, the result is a lazy `groupBy`
    instead. Its `route` says which. `share` and `names` are as for `top_k_by`.
    """
    goal, _ = Goal.of_share(phi)
    scan = open_scan(df, (key, weight), by=columns.as_list(by))
    query = Query((scan,), goal, "heavy_hitters_by", has_shares=checks.flag("share", share))
    return by_group.answer(query, names)
