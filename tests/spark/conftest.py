import pytest
from pyspark.sql import functions as F

from tests.spark.support import DIRECT, Table, only_directly, setting


@pytest.fixture(scope="session")
def events(spark, tmp_path_factory):
    """30,000 rows in three files: skewed keys with some nulls, and weights of each type."""
    rank = F.floor(F.exp(F.rand(1) * 9))
    frame = spark.range(30_000, numPartitions=3).select(
        "id", F.when(F.col("id") % 50 != 0, rank).alias("rank")
    )
    frame = frame.select(
        "id",
        (F.col("rank") * 1_000_000_007 + 2**60).alias("user"),  # too large for a float to hold
        F.concat(F.lit("https://example.org/päge/"), "rank").alias("url"),
        (F.col("id") % 3).cast("int").alias("day"),
        F.when(F.col("id") % 11 != 0, F.col("id") % 7).alias("size"),
        (F.col("id") % 13 / 4).cast("decimal(10, 2)").alias("price"),
        (F.col("id") % 9 - 3).alias("delta"),
    )
    return Table(frame, tmp_path_factory.mktemp("events") / "table")


@pytest.fixture
def table_of(spark, tmp_path_factory):
    def make(rows, schema):
        frame = spark.createDataFrame(rows, schema)
        return Table(frame, tmp_path_factory.mktemp("rows") / "table")

    return make


@pytest.fixture(scope="session")
def mixed(events, tmp_path_factory):
    """One large group, a null group, and hundreds of small ones."""
    group = F.expr("case when id % 3 = 0 then 0 when id % 10 = 1 then null else id % 701 end")
    rows = events.frame.where("id % 4 = 0 or id % 10 = 1").withColumn("group", group)
    return Table(rows, tmp_path_factory.mktemp("mixed") / "table").frame


@pytest.fixture(params=["direct", "general"])
def route(request, spark):
    """A block inside which files are read in this way alone."""
    return lambda: (
        only_directly(spark) if request.param == "direct" else setting(spark, DIRECT, "never")
    )
