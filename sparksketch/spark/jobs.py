"""Label our Spark jobs, cancel them on Ctrl-C, and leave the user's session as it was."""

from __future__ import annotations

import uuid
from collections.abc import Iterator
from contextlib import contextmanager

from pyspark.sql import DataFrame, SparkSession

_DESCRIPTION = "spark.job.description"


def is_connect(spark: SparkSession) -> bool:
    """Whether this is a Spark Connect session, which has no RDDs, SparkContext or JVM."""
    return type(spark).__module__.startswith("pyspark.sql.connect")


@contextmanager
def described(spark: SparkSession, description: str) -> Iterator[None]:
    """Name the jobs that start inside the block, and cancel them if it is interrupted."""
    if is_connect(spark):
        # Connect has no job descriptions; its page of the Spark UI lists tags, which bar commas.
        tag = f"sparksketch: {description} {uuid.uuid4().hex[:8]}".replace(",", "")
        spark.addTag(tag)
        try:
            yield
        except KeyboardInterrupt:
            spark.interruptTag(tag)
            raise
        finally:
            spark.removeTag(tag)
        return

    context = spark.sparkContext
    tag = f"sparksketch-{uuid.uuid4().hex}"
    users_own = context.getLocalProperty(_DESCRIPTION)
    context.setJobDescription(f"sparksketch: {description}")
    context.addJobTag(tag)
    try:
        yield
    except KeyboardInterrupt:
        context.cancelJobsWithTag(tag)
        raise
    finally:
        context.removeJobTag(tag)
        context.setLocalProperty(_DESCRIPTION, users_own)  # type: ignore[arg-type]


@contextmanager
def cached(frame: DataFrame) -> Iterator[DataFrame]:
    """Keep `frame` for the actions inside the block, and release it however the block ends."""
    frame.persist()
    try:
        yield frame
    finally:
        frame.unpersist(blocking=True)
