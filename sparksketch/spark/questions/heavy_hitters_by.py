"""Which keys are heavy within each group?"""

from __future__ import annotations

from collections.abc import Mapping

from pyspark.sql import DataFrame

from sparksketch.core import checks
from sparksketch.core.argument_types import Share
from sparksketch.spark.engine import columns
from sparksketch.spark.planner import by_group
from sparksketch.spark.planner.query import Goal, Query
from sparksketch.spark.questions.argument_types import ColumnOrName, Columns, Table
from sparksketch.spark.sources.opening import open_scan


def heavy_hitters_by(
    df: Table,
    by: Columns,
    key: Columns,
    phi: Share,
    weight: ColumnOrName | None = None,
    *,
    share: bool = False,
    names: Mapping[str, str] | None = None,
) -> DataFrame:
    """The `by` columns, `key` and `count` of every key with at least `phi` of its group's total.

    It is exact. A pass or two run now. With many groups or few rows, the result is a lazy `groupBy`
    instead. Its `route` says which. `share` and `names` are as for `top_k_by`.

    >>> visits = spark.createDataFrame([(1, "a"), (1, "a"), (1, "b"), (2, "c")], ["site", "page"])
    >>> sorted(ss.heavy_hitters_by(visits, "site", "page", phi=0.5).collect())
    [Row(site=1, key='a', count=2), Row(site=2, key='c', count=1)]
    """
    goal, _ = Goal.of_share(phi)
    scan = open_scan(df, (key, weight), by=columns.as_list(by))
    query = Query((scan,), goal, "heavy_hitters_by", has_shares=checks.flag("share", share))
    return by_group.answer(query, names)
