"""Tell Spark's listeners of a read. They hear of SQL executions, and our passes are plain jobs."""

from __future__ import annotations

from pyspark.sql import DataFrame

from sparksketch.spark.engine.jobs import LOGGER, described
from sparksketch.spark.internals.inventory import Inventory
from sparksketch.spark.internals.jvm import jvm_of
from sparksketch.spark.internals.trees import Tree
from sparksketch.spark.shims import JavaObject, is_connect, lacks_member, spark_errors

NAME = "sparksketch"


def announce_read(frame: DataFrame, purpose: str) -> None:
    """Make a named execution of the frame's plan, which runs no job.

    Spark plans the frame in full for it, so a rule that refuses the plan raises here.
    """
    spark = frame.sparkSession
    if is_connect(spark):  # each pass is an action of the server's
        return
    jvm = jvm_of(spark)
    try:
        execute = jvm.named("org.apache.spark.sql.execution.SQLExecution", "withNewExecutionId")
        with described(spark, purpose):
            # A Python function as the body would go on after Ctrl-C.
            execute(_unobserved(frame), jvm.some(NAME), jvm.does_nothing)
    except spark_errors() as error:
        if not lacks_member(error):
            raise
        LOGGER.warning("no listener hears of this read, because this Spark's classes differ")


def _unobserved(frame: DataFrame) -> JavaObject:
    """Its `QueryExecution`. An Observation would take this one's metrics, of no rows, for good."""
    plan = Tree.analysed(frame)
    while observer := Inventory(plan).first("CollectMetrics"):
        plan = plan.replacing(observer, observer.children[0])
        frame = plan.as_frame()
    return frame._jdf.queryExecution()
