"""Distinct keys in each of 100 groups, and of a million: `python -m benchmarks.groups`."""

from __future__ import annotations

import tempfile
from collections.abc import Callable

import duckdb
import numpy as np
import pyarrow.parquet as pq
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

import sparksketch as ss
from benchmarks import data
from benchmarks.harness import MIB, Case, measure, print_table, start_spark

CHECKED_GROUPS = 100


def cases_for(frame: DataFrame, dataset: data.Dataset, by: str, folder: str) -> dict[str, Case]:
    """Every case writes its table to Parquet. Reading it back to check it is not timed."""
    source = f"read_parquet({dataset.files})"
    [(groups,)] = duckdb.sql(f"select count(distinct {by}) from {source}").fetchall()
    counts = f"select count(distinct longs) from {source} where {by} < {CHECKED_GROUPS}"
    truth = [n for (n,) in duckdb.sql(f"{counts} group by {by} order by {by}").fetchall()]

    def case(table: Callable[[], DataFrame], estimates: Callable[[DataFrame], list[int]]) -> Case:
        def is_right(_: None) -> bool:
            checked = frame.sparkSession.read.parquet(folder).where(F.col(by) < CHECKED_GROUPS)
            rows = sum(f.metadata.num_rows for f in pq.ParquetDataset(folder).fragments)
            return rows == groups and np.allclose(estimates(checked.orderBy(by)), truth, 0.07, 2)

        return Case(lambda: table().write.parquet(folder, mode="overwrite"), is_right)

    def ours(sketch: ss.Sketch) -> Case:
        return case(
            lambda: ss.aggregate_by(frame, by, "longs", sketch),
            lambda rows: [ss.from_bytes(row.sketch).estimate().value for row in rows.collect()],
        )

    return {
        "aggregate_by, HyperLogLog(12)": ours(ss.HyperLogLog(12)),
        "groupBy, hll_sketch_agg": case(
            lambda: frame.groupBy(by).agg(F.hll_sketch_agg("longs").alias("sketch")),
            lambda rows: [n for (n,) in rows.select(F.hll_sketch_estimate("sketch")).collect()],
        ),
        "groupBy, countDistinct": case(
            lambda: frame.groupBy(by).agg(F.countDistinct("longs").alias("n")),
            lambda rows: [row.n for row in rows.collect()],
        ),
    }


def main() -> None:
    dataset, spark, rows = data.dataset(), start_spark(), []
    frame = spark.read.parquet(str(dataset.path))
    with tempfile.TemporaryDirectory() as folder:
        for by, rounds in (("hundred", 1), ("million", 0)):
            for name, m in measure(spark, cases_for(frame, dataset, by, folder), rounds).items():
                worker = f"{m.worker_mib:.0f}" if name.startswith("aggregate_by") else ""
                shuffled = f"{m.shuffle_bytes / MIB:.1f}"
                rows.append(
                    (f"A {by}: {name}", f"{m.seconds:.1f}", shuffled, f"{m.heap_mib:.0f}", worker)
                )
    header = ["Groups", "Seconds", "Shuffle, MiB", "JVM task, MiB", "Python worker, MiB"]
    print_table("40 million longs", header, rows)


if __name__ == "__main__":
    main()
