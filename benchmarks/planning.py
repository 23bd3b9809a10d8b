"""What planning 50,000 files adds to Spark's own listing: `python -m benchmarks.planning`."""

from __future__ import annotations

import os
import tempfile
import time
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq
from pyspark.sql import SparkSession

import sparksketch as ss
from benchmarks.harness import print_table, start_spark

FILES = 50_000


def timings(spark: SparkSession, folders: int, files: int = FILES) -> list[str]:
    with tempfile.TemporaryDirectory() as root:
        pq.write_table(pa.table({"key": [1]}), first := Path(root, "_first"))
        for i in range(files):
            (folder := Path(root, f"part={i % folders}")).mkdir(exist_ok=True)
            os.link(first, folder / f"{i}.parquet")
        start = time.perf_counter()
        frame = spark.read.parquet(root).where("key > 0")
        listed = time.perf_counter()
        route = ss.explain(frame, ["key", "part"])
        planned = time.perf_counter()
    if not route.direct or len(route.files) != files:
        raise SystemExit(f"the wrong route: {route}")
    return [f"{folders:,}", f"{listed - start:.1f}", f"{planned - listed:.1f}"]


def main() -> None:
    # A task for each folder would only make Spark's listing look slower.
    spark = start_spark(**{"spark.sql.sources.parallelPartitionDiscovery.parallelism": "8"})
    spark.conf.set("spark.sparksketch.direct", "always")
    timings(spark, 1, files=1)  # once in a session, a job starts a worker to look for the package
    rows = [timings(spark, folders) for folders in (100, FILES)]
    print_table(f"Seconds for {FILES:,} files", ["Partitions", "Spark's listing", "Ours"], rows)


if __name__ == "__main__":
    main()
