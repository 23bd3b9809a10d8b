"""The same rows as this query, sooner?"""

from __future__ import annotations

from pyspark.sql import DataFrame

from sparksketch.spark.accelerator import outcome
from sparksketch.spark.sources.opening import require_spark_frame


def accelerate(df: DataFrame) -> DataFrame:
    """The schema and rows of a top-N query, computed now and held; or else `df` itself.

    The query keeps the groups with the largest count or sum, by a limit, a threshold or a window's
    rank. The planner finds their keys, and Spark runs the query on those alone. `explain(df)` says
    whether a query is recognised, and if not, why not.

    >>> pages = spark.range(5_000_000).selectExpr("floor(2e9 / abs(hash(id))) AS page")
    >>> query = pages.groupBy("page").count().orderBy("count", ascending=False).limit(2)
    >>> [row.page for row in ss.accelerate(query).collect()]
    [1, 2]
    """
    return outcome.accelerated(require_spark_frame(df))
