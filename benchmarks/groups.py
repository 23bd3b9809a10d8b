"""Groups, movers and look-ups, on 40 million longs: `python -m benchmarks.groups`."""

from __future__ import annotations

import argparse
import re
import tempfile
from collections.abc import Callable
from typing import Any

import duckdb
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F

import sparksketch as ss
from benchmarks import data
from benchmarks.harness import MIB, Case, direct_off, measure, print_table, start_spark

CHECKED_GROUPS, TOP, MOVERS, LOOKED_UP = 100, 10, 20, 10_000_000
# Ours, the peer, and the least speed-up wanted.
RATIOS = [
    ("A hundred: aggregate_by", "A hundred: hll_sketch_agg", 2),
    ("A million: aggregate_by", "A million: hll_sketch_agg", 2),
    ("A hundred: aggregate_by, direct off", "A hundred: hll_sketch_agg", 0.7),
    ("A million: aggregate_by, direct off", "A million: hll_sketch_agg", 1.2),
    ("A hundred: count_distinct_by", "A hundred: hll_sketch_agg", None),
    ("A million: count_distinct_by", "A million: hll_sketch_agg", None),
    ("A million: merge_by", "A million: hll_union_agg", None),
    ("top_k_by", "Grouped approx_top_k", 1.5),
    ("heavy_hitters_by", "Grouped approx_top_k", 1.5),
    ("top_k_by, direct off", "Grouped approx_top_k", None),
    ("top_changes", "groupBy over both sides", 8),
    ("frequency", "An Arrow UDF that does nothing", 0.6),
]


def distinct_cases(frame: DataFrame, source: str, by: str, folder: str) -> dict[str, Case]:
    """Every case writes its table to Parquet. Reading it back to check it is not timed."""
    spark = frame.sparkSession
    [(groups,)] = duckdb.sql(f"select count(distinct {by}) from {source}").fetchall()
    counts = f"select count(distinct longs) from {source} where {by} < {CHECKED_GROUPS}"
    truth = [n for (n,) in duckdb.sql(f"{counts} group by {by} order by {by}").fetchall()]

    def case(table: Callable[[], DataFrame], value: Any, name: str) -> Case:
        path = f"{folder}/{by}-{name}"

        def is_right(_: None) -> bool:
            checked = spark.read.parquet(path).where(F.col(by) < CHECKED_GROUPS).orderBy(by)
            rows = sum(f.metadata.num_rows for f in pq.ParquetDataset(path).fragments)
            estimates = [n for (n,) in checked.select(value).collect()]
            return rows == groups and np.allclose(estimates, truth, 0.07, 2)

        return Case(lambda: table().write.parquet(path, mode="overwrite"), is_right)

    def twice(name: str) -> DataFrame:
        return (table := spark.read.parquet(f"{folder}/{by}-{name}")).union(table)

    ours, theirs = (
        ss.functions.distinct_estimate("sketch")["value"],
        F.hll_sketch_estimate("sketch"),
    )
    aggregate_by = case(
        lambda: ss.aggregate_by(frame, by, "longs", ss.HyperLogLog(12)), ours, "ours"
    )
    cases = {
        "aggregate_by": aggregate_by,
        "aggregate_by, direct off": direct_off(spark, aggregate_by),
        "count_distinct_by": case(
            lambda: ss.count_distinct_by(frame, by, "longs"), "value", "counts"
        ),
        "hll_sketch_agg": case(
            lambda: frame.groupBy(by).agg(F.hll_sketch_agg("longs").alias("sketch")),
            theirs,
            "theirs",
        ),
    }
    if by == "million":
        cases["merge_by"] = case(lambda: ss.merge_by(twice("ours"), by), ours, "merged")
        cases["hll_union_agg"] = case(
            lambda: twice("theirs").groupBy(by).agg(F.hll_union_agg("sketch").alias("sketch")),
            theirs,
            "merged",
        )
    return {f"A {by}: {name}": case for name, case in cases.items()}


def heavy_cases(frame: DataFrame, source: str) -> dict[str, Case]:
    counts = f"select hundred, longs, count(*) n from {source} group by all"
    place = "row_number() over (partition by hundred order by n desc, longs)"
    is_heavy = f"n * {round(1 / data.PHI)} >= sum(n) over (partition by hundred)"
    rows = duckdb.sql(
        f"select *, {place} <= {TOP} t, {is_heavy} h from ({counts}) qualify t or h"
    ).fetchall()
    top, heavy = ({row[:3] for row in rows if row[flag]} for flag in (3, 4))
    listed = 2 * len(heavy) // CHECKED_GROUPS
    peer = F.expr(f"approx_top_k(longs, {listed}, {data.TRACKED})")

    def equals(truth: set[Any]) -> Callable[[list[Any]], bool]:
        return lambda found: sorted(map(tuple, found)) == sorted(truth)

    top_k_by = Case(lambda: ss.top_k_by(frame, "hundred", "longs", TOP).collect(), equals(top))
    return {
        "top_k_by": top_k_by,
        "top_k_by, direct off": direct_off(frame.sparkSession, top_k_by),
        "heavy_hitters_by": Case(
            lambda: ss.heavy_hitters_by(frame, "hundred", "longs", data.PHI).collect(),
            equals(heavy),
        ),
        "Grouped approx_top_k": Case(
            lambda: frame.groupBy("hundred").agg(peer).collect(),
            lambda found: (
                {row[:2] for row in heavy} <= {(g, i.item) for g, items in found for i in items}
            ),
        ),
    }


def mover_cases(spark: SparkSession, before: data.Dataset) -> dict[str, Case]:
    """Another draw of as many rows, in which keys of the ranks 100 to 10,000 have gained."""
    folder = data.FOLDER / "moved"
    if not (folder / "_SUCCESS").exists():
        folder.mkdir(exist_ok=True)
        rng, movers = np.random.default_rng(1), np.geomspace(100, 10_000, MOVERS).astype(np.uint64)
        for part in range(data.FILES):
            ranks = data.zipf(rng, 0, before.rows // data.FILES)
            planted = np.repeat(movers, np.linspace(2000, 6000, MOVERS).astype(int))
            ranks[rng.choice(len(ranks), len(planted), replace=False)] = planted
            pq.write_table(pa.table({"longs": data.scramble(ranks)}), folder / f"{part}.parquet")
        (folder / "_SUCCESS").touch()
    paths = {-1: before.path, 1: folder}
    signed = " union all ".join(
        f"select longs, {s} s from '{path}/*.parquet'" for s, path in paths.items()
    )
    truth = duckdb.sql(
        f"select longs, sum(s) n from ({signed}) group by 1 order by abs(n) desc, 1 limit {MOVERS}"
    ).fetchall()
    old, new = (spark.read.parquet(str(path)) for path in paths.values())
    both = old.selectExpr("longs", "-1 s").union(new.selectExpr("longs", "1 s"))
    return {
        "top_changes": Case(
            lambda: ss.top_changes(old, new, "longs", MOVERS),
            lambda top: [(item.key, item.change) for item in top] == truth,
        ),
        "groupBy over both sides": Case(
            lambda: (
                both.groupBy("longs").sum("s").orderBy(F.abs("sum(s)").desc(), "longs").take(MOVERS)
            ),
            lambda rows: list(map(tuple, rows)) == truth,
        ),
    }


def lookup_cases(spark: SparkSession, dataset: data.Dataset) -> dict[str, Case]:
    files = dataset.files[: LOOKED_UP * data.FILES // dataset.rows]
    frame, keys = (
        spark.read.parquet(*files),
        pq.read_table(files, columns=["longs"])["longs"].to_numpy(),
    )
    sketch = ss.CountMin().update(keys)
    distinct, counts = np.unique(keys, return_counts=True)
    total = int(np.array([estimate.value for estimate in sketch.estimate_many(distinct)]) @ counts)
    nothing = F.arrow_udf(lambda array: array, "long")
    return {
        "frequency": Case(
            lambda: frame.agg(
                F.sum(ss.functions.frequency(sketch, F.col("longs"))["value"])
            ).first()[0],
            lambda found: found == total,
        ),
        "An Arrow UDF that does nothing": Case(
            lambda: frame.agg(F.max(nothing("longs"))).first()[0], lambda found: found == keys.max()
        ),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", default="", help="a pattern for the cases' names")
    only, dataset, spark = parser.parse_args().only, data.dataset(), start_spark()
    frame, source = spark.read.parquet(str(dataset.path)), f"read_parquet({dataset.files})"
    with tempfile.TemporaryDirectory() as folder:
        cases = distinct_cases(frame, source, "hundred", folder) | distinct_cases(
            frame, source, "million", folder
        )
        cases |= (
            heavy_cases(frame, source) | mover_cases(spark, dataset) | lookup_cases(spark, dataset)
        )
        results = measure(
            spark, {name: case for name, case in cases.items() if re.search(only, name)}, 3
        )
    rows = []
    for ours, peer, floor in RATIOS:
        if ours in results and peer in results:
            m, ratio = results[ours], results[peer].seconds / results[ours].seconds
            verdict = f"{floor}×: {'met' if ratio >= floor else 'MISSED'}" if floor else ""
            seconds = f"{m.seconds:.2f}", peer.rpartition(": ")[2], f"{results[peer].seconds:.2f}"
            rows.append(
                (
                    ours,
                    *seconds,
                    f"{ratio:.2f}×",
                    f"{m.shuffle_bytes / MIB:.0f}",
                    f"{m.worker_mib:.0f}",
                    verdict,
                )
            )
    header = [
        "Ours",
        "Seconds",
        "Peer",
        "Seconds",
        "Times as fast",
        "Shuffle, MiB",
        "Worker, MiB",
        "Target",
    ]
    print_table("40 million longs", header, rows)


if __name__ == "__main__":
    main()
