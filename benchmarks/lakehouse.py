"""Delta and Iceberg tables, on disk and in a slow store: `make bench-lakehouse`."""

from __future__ import annotations

import argparse
import re
from typing import Any

import pyarrow.parquet as pq
from pyarrow import fs
from pyspark.sql import SparkSession

import sparksketch as ss
from benchmarks import data
from benchmarks.harness import Case, measure, print_table, start_spark
from tests.lakehouse import session
from tests.lakehouse.store import Relay, serving

DELAY = 0.03
WAREHOUSE = data.FOLDER / "lakehouse"
# Each table's name, and the least speed-up wanted on longs and on strings.
TABLES = {
    "Delta": (f"delta.`{WAREHOUSE}/delta`", (2.5, 1.8)),
    "Delta, a deletion vector": (f"delta.`{WAREHOUSE}/vectors`", None),
    "Iceberg": ("ice.db.zipf", (2.5, 1.8)),
    "Delta on S3": ("delta.`s3a://lake/delta`", (1, 1)),
    "Iceberg on S3": ("far.db.zipf", (1, 1)),
}


def make(spark: SparkSession, store: Relay, kind: str, zipf: data.Dataset) -> None:
    """With the connector's default codec and sizes. Those on disk are kept for the next run."""
    table, rows = TABLES[kind][0], f"select * from parquet.`{zipf.path}`"
    if kind.startswith("Iceberg"):
        if not spark.catalog.tableExists(table):
            spark.sql(f"create table {table} using iceberg as {rows}")
    elif kind == "Delta on S3":
        make(spark, store, "Delta", zipf)
        for file in (WAREHOUSE / "delta").rglob("[!.]*.*"):
            target = f"lake/{file.relative_to(WAREHOUSE)}"
            fs.copy_files(str(file), target, destination_filesystem=store.client())
    elif kind == "Delta" and not (WAREHOUSE / "delta").exists():
        spark.sql(f"create table {table} using delta as {rows}")
    elif kind != "Delta" and not (WAREHOUSE / "vectors").exists():
        vectors = "tblproperties ('delta.enableDeletionVectors' = 'true')"
        one_more = "select 0, '', -1, 0"  # is deleted, so that the answers stay the same
        spark.sql(f"create table {table} using delta {vectors} as {rows} limit 0")
        for position, file in enumerate(zipf.files):
            extra = f"union all {one_more}" * (position == 0)
            whole = spark.sql(f"select * from parquet.`{file}` {extra}").coalesce(1)
            whole.write.insertInto(table)
        spark.sql(f"delete from {table} where hundred = -1")


def cases(spark: SparkSession, table: str, column: str, zipf: data.Dataset) -> dict[str, Case]:
    truth = zipf.heavy(column)
    peer = f"approx_top_k({column}, {2 * len(truth)}, {data.TRACKED})"
    frame = spark.table(table)
    assert ss.explain(frame, column).direct
    return {
        "ours": Case(
            lambda: ss.heavy_hitters(frame, column, data.PHI),
            lambda hot: hot.exact and {item.key: item.count for item in hot} == truth,
        ),
        "approx_top_k": Case(
            lambda: frame.selectExpr(peer).first()[0],
            lambda top: truth.keys() <= {row.item for row in top},
        ),
    }


def requests(spark: SparkSession, store: Relay, table: str, column: str) -> list[Any]:
    """Files and column chunks; then our requests in one pass, and with the guess before it."""
    frame = spark.table(table)
    paths = [name.partition("://")[2] for name in ss.explain(frame, column).files]
    chunks = sum(pq.read_metadata(p, filesystem=store.client()).num_row_groups for p in paths)
    counts = []
    for ask, argument in ((ss.aggregate, ss.CountMin()), (ss.heavy_hitters, data.PHI)):
        store.requests.clear()
        ask(frame, column, argument)
        counts.append(sum(request.is_pyarrows for request in store.requests))
    return [len(paths), chunks, *counts]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", default="", help="a pattern for the tables' kinds")
    wanted = [kind for kind in TABLES if re.search(parser.parse_args().only, kind)]
    zipf, speeds, traffic = data.dataset(), [], []
    with serving() as store:
        spark = start_spark(**session.settings(store, WAREHOUSE))
        for kind in wanted:
            store.delay = 0
            make(spark, store, kind, zipf)
        store.delay = DELAY
        for kind in wanted:
            table, floors = TABLES[kind]
            for column, floor in zip(data.COLUMNS, floors or (None, None), strict=True):
                ours, peer = measure(spark, cases(spark, table, column, zipf), 3).values()
                ratio = peer.seconds / ours.seconds
                verdict = f"{floor}×: {'met' if ratio >= floor else 'MISSED'}" if floor else ""
                seconds = f"{ours.seconds:.2f}", f"{peer.seconds:.2f}"
                speeds.append(
                    (
                        f"{kind}, {column}",
                        *seconds,
                        f"{ratio:.2f}×",
                        f"{ours.worker_mib:.0f}",
                        verdict,
                    )
                )
                if kind.endswith("S3"):
                    traffic.append((f"{kind}, {column}", *requests(spark, store, table, column)))
        spark.stop()
    header = ["Table", "Ours, s", "approx_top_k, s", "Times as fast", "Worker, MiB", "Target"]
    print_table("Exact heavy hitters", header, speeds)
    print_table(
        "Requests", ["Table", "Files", "Column chunks", "A pass", "With the guess"], traffic
    )


if __name__ == "__main__":
    main()
