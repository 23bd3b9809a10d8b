"""Between DataFrames and the JVM's RDDs of bytes."""

from __future__ import annotations

from typing import Any

from pyspark import RDD
from pyspark.serializers import NoOpSerializer
from pyspark.sql import DataFrame, SparkSession

from sparksketch.spark.engine import arrow
from sparksketch.spark.engine.jobs import is_connect
from sparksketch.spark.internals.jvm import jvm_of
from sparksketch.spark.internals.sharing import pass_settings_on


def arrow_batches(frame: DataFrame) -> Any:
    """A JavaRDD of Arrow batches, or None. Call it in `described`.

    It is twice as fast as `mapInArrow`, which measures its batch after every row.
    """
    spark = frame.sparkSession
    if is_connect(spark) or arrow.has_large_types(spark):
        return None
    pass_settings_on(spark)
    return frame._jdf.toArrowBatchRdd().toJavaRDD()


def as_rdd(spark: SparkSession, records: Any) -> RDD[bytes]:
    return RDD(records, spark.sparkContext, NoOpSerializer())


def as_frame(spark: SparkSession, records: Any) -> DataFrame:
    """With the one column `value`."""
    binary = jvm_of(spark).named("org.apache.spark.sql.Encoders").BINARY()
    return DataFrame(spark._jsparkSession.createDataset(records.rdd(), binary).toDF(), spark)
