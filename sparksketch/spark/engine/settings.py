"""Read Spark's settings. The library never changes one."""

from __future__ import annotations

import re

from pyspark.errors import PySparkException
from pyspark.sql import SparkSession

from sparksketch.spark.engine.jobs import LOGGER, is_connect


def setting(spark: SparkSession, name: str, default: str = "") -> str:
    """The value that someone has set. Serverless platforms refuse to tell of most."""
    try:
        return spark.conf.get(name, None) or default
    except PySparkException as error:
        if not is_connect(spark):
            raise
        LOGGER.debug("taking %s to be unset (%s)", name, type(error).__name__)
        return default


def batch_rows(spark: SparkSession) -> int:
    """Of the Arrow batches that Spark makes; 0 or less if a batch is a whole partition."""
    return int(setting(spark, "spark.sql.execution.arrow.maxRecordsPerBatch", "10000"))


def shuffle_partitions(spark: SparkSession) -> int:
    given = setting(spark, "spark.sql.shuffle.partitions")
    return int(given) if given.isdecimal() else 200  # some platforms say "auto"


def byte_setting(spark: SparkSession, name: str, default: int) -> int:
    """A size such as `16m`, or `default` unless the user has set one above zero."""
    text = setting(spark, name)
    if not (match := re.fullmatch(r"(\d+)([kmgtp]?)b?", text.strip().lower())):
        return default
    return int(match[1]) * 1024 ** " kmgtp".index(match[2] or " ") or default
