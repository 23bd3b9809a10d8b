"""Let several passes over a DataFrame share the shuffles above it, which then run once."""

from __future__ import annotations

import re
from collections.abc import Iterator
from typing import Any

from pyspark.sql import DataFrame, SparkSession

from sparksketch.spark.engine.jobs import is_connect
from sparksketch.spark.internals.jvm import elements, jvm_of, session_settings

# Which rows these keep may depend on the order in which a shuffle's blocks arrive.
_LIMITS = ("CollectLimit", "GlobalLimit", "TakeOrderedAndProject")


def shared(rows: DataFrame) -> DataFrame:
    """The same rows over one RDD, whose shuffles Spark keeps for as long as it is in use.

    With adaptive execution, the stages above the last shuffle run now: call it in `described`.
    """
    spark: Any = rows.sparkSession
    if is_connect(spark):
        return rows
    execution = rows._jdf.queryExecution()
    plan = execution.executedPlan().toString()
    if "CollectMetrics" in plan:  # an Observation hears only of a DataFrame's own actions
        return rows
    if limits := list(_last_limits(execution.sparkPlan())):
        tasks = 1 if all(limits) else spark.sparkContext.defaultParallelism
        execution = rows.repartition(tasks)._jdf.queryExecution()
    elif "Exchange" not in plan:
        return rows
    return over_rdd(execution, rows)


def is_one_stage(rows: DataFrame) -> bool:
    """Whether its RDD can be had without running anything, or leaving an Observation deaf."""
    if is_connect(rows.sparkSession):
        return False
    plan = rows._jdf.queryExecution().executedPlan().toString()
    return not re.search(
        "Exchange|Subquery|AdaptiveSparkPlan|CollectMetrics|Limit|TakeOrdered", plan
    )


def over_rdd(execution: Any, like: DataFrame) -> DataFrame:
    """A frame of the rows of this `QueryExecution`, which is not planned again."""
    spark: Any = like.sparkSession
    pass_settings_on(spark)
    create = spark._jsparkSession.internalCreateDataFrame
    return DataFrame(create(execution.toRdd(), like._jdf.schema(), False), spark)


def pass_settings_on(spark: SparkSession) -> None:
    """Let an RDD's tasks see the session's settings, as SQL's do, until `described` ends."""
    settings = {k: v for k, v in session_settings(spark).items() if k.startswith("spark.")}
    properties = spark.sparkContext._jsc.sc().getLocalProperties()
    merged = jvm_of(spark).send(settings)
    merged.putAll(properties)
    properties.putAll(merged)


def _last_limits(node: Any, is_alone: bool = True) -> Iterator[bool]:
    """For each limit that no shuffle follows, whether all the rows come through it."""
    if node.nodeName() in _LIMITS:
        yield is_alone
    elif node.nodeName() != "Exchange":
        children = elements(node.children())
        for child, needs in zip(children, elements(node.requiredChildDistribution()), strict=True):
            if needs.toString() == "UnspecifiedDistribution":
                yield from _last_limits(child, is_alone and len(children) == 1)
