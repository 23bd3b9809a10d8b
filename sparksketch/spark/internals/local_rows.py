"""Frames whose rows are in the driver's JVM, and never become Python's values."""

from __future__ import annotations

import pyarrow as pa
from pyspark.sql import DataFrame, SparkSession, types

from sparksketch.spark.engine import arrow
from sparksketch.spark.internals.jvm import jvm_of
from sparksketch.spark.internals.sharing import pass_settings_on
from sparksketch.spark.internals.trees import EXECUTION, Tree, stand_in
from sparksketch.spark.shims import schema_of


def materialized(frame: DataFrame, most_bytes: int) -> DataFrame | None:
    """Its rows, computed now and kept in the driver's JVM; or None if they are larger than that.

    A shuffle measures them before any is fetched. Call it in `described`.
    """
    spark = frame.sparkSession
    jvm, execution = jvm_of(spark), frame._jdf.queryExecution()
    columns = stand_in(Tree.analysed(frame))
    shuffle = columns.new("plans.logical.Repartition", 1, True, columns).planned()
    shuffle = shuffle.over(Tree(spark, execution.executedPlan()))
    pass_settings_on(spark)
    forever = jvm.singleton("scala.concurrent.duration.Duration").Inf()
    jvm.singleton("scala.concurrent.Await").result(
        shuffle.java.mapOutputStatisticsFuture(), forever
    )
    if int(str(shuffle.java.runtimeStatistics().sizeInBytes())) > most_bytes:
        return None
    collect = jvm.deferred(shuffle.java, EXECUTION + "SparkPlan", "executeCollect")
    as_an_action = jvm.named(EXECUTION + "SQLExecution", "withNewExecutionId")
    fetched = as_an_action(execution, jvm.some("collect"), collect)
    rows = jvm.singleton("scala.Predef").genericWrapArray(fetched).toList()
    return columns.with_argument(1, rows).as_frame()


def local_frame(spark: SparkSession, table: pa.Table, schema: types.StructType) -> DataFrame:
    """A small table of the driver's, whose values never become Python's."""
    batches = arrow.table_as(table, schema_of(schema)).combine_chunks().to_batches()
    jvm = jvm_of(spark)
    data = jvm.as_scala([batch.serialize().to_pybytes() for batch in batches]).iterator()
    to_frame = jvm.named("org.apache.spark.sql.api.python.PythonSQLUtils", "toDataFrame")
    return DataFrame(to_frame(data, schema.json(), spark._jsparkSession), spark)
