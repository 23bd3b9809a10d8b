"""An input that changes between any two reads gives the answer for one version, not a mixture."""

import itertools
import os
from contextlib import contextmanager

import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from pyspark.sql import functions as F

import sparksketch as ss
from sparksketch.spark.engine.scan import Scan
from tests.spark.support import DIRECT, setting, table

# The pages 1 to 9 keep their counts, but get other times. Page 50 overtakes them all.
STEADY = [page for page in range(1, 10) for _ in range(20 - page)]
BEFORE = pa.table({"page": [*STEADY, *range(100, 130)], "ms": [1] * (len(STEADY) + 30)})
AFTER = pa.table({"page": [*STEADY, *[50] * 30], "ms": [2] * (len(STEADY) + 30)})


def put(rows, path):
    """Both versions have one size, so that Spark reads either through the same listing."""
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name("_draft")
    pq.write_table(rows, draft, compression="none", use_dictionary=False, write_statistics=False)
    os.replace(draft, path)


@contextmanager
def a_file(spark, folder):
    put(BEFORE, folder / "a.parquet")
    yield spark.read.parquet(str(folder)), lambda: put(AFTER, folder / "a.parquet")


@contextmanager
def a_partition(spark, folder):
    for day in (1, 2):
        put(BEFORE, folder / f"day={day}" / "a.parquet")
    rows = spark.read.parquet(str(folder)).where("day = 2")
    yield rows, lambda: put(AFTER, folder / "day=2" / "a.parquet")


@contextmanager
def a_table(spark, folder):
    def overwrite(rows):
        put(rows, folder / "a.parquet")
        given = spark.read.parquet(str(folder)).withColumn("day", F.lit(1))
        given.write.insertInto("changing", overwrite=True)

    with table(
        spark, "changing", "(page long, ms long, day int) using parquet partitioned by (day)"
    ):
        overwrite(BEFORE)
        yield spark.table("changing"), lambda: overwrite(AFTER)


@contextmanager
def a_cache(spark, folder):
    def change():
        put(AFTER, folder / "a.parquet")
        spark.catalog.refreshByPath(str(folder))

    put(BEFORE, folder / "a.parquet")
    rows = spark.read.parquet(str(folder)).cache()
    try:
        yield rows, change
    finally:
        rows.unpersist()


def top(rows):
    """Its filter rejects the first round's winners."""
    groups = rows.groupBy("page").agg(
        F.count("*").alias("c"), F.max("ms"), F.min("page").alias("p")
    )
    return groups.where("p >= 5").orderBy(F.desc("c"), "page").limit(1)


@pytest.mark.parametrize(
    ("source", "direct"),
    [
        (a_file, "always"),
        (a_file, "never"),
        (a_partition, "always"),
        (a_table, "always"),
        (a_cache, "always"),
    ],
)
def test_a_change_after_each_read(spark, tmp_path, monkeypatch, source, direct):
    @contextmanager
    def then_change(scan, purpose):
        with described(scan, purpose):
            yield
        if "checking" not in purpose:  # which reads held rows
            reads.append(purpose)
            if len(reads) == turn:
                change()

    described = Scan.described
    monkeypatch.setattr(Scan, "described", then_change)
    monkeypatch.setattr("sparksketch.spark.accelerator.guards.SMALL_BYTES", 0)
    monkeypatch.setattr("sparksketch.spark.accelerator.search.Search._may_gain", lambda *_: True)
    for turn in itertools.count(1):
        reads = []
        with source(spark, tmp_path / str(turn)) as (rows, change), setting(spark, DIRECT, direct):
            query = top(rows)
            fast = ss.accelerate(query)
            assert fast.collect() in ([(5, 15, 1, 5)], [(50, 30, 2, 50)]), reads[:turn]
        if len(reads) < turn:
            break
    assert fast is not query, ss.explain(query).reason
    assert sum("winners" in purpose for purpose in reads) == 2
