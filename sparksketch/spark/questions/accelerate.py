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
    """
    return outcome.accelerated(require_spark_frame(df))
