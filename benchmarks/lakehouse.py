"""HDFS, and Delta and Iceberg tables on disk and in a slow store: `make bench-lakehouse`."""

from __future__ import annotations

import argparse
import re
from tempfile import TemporaryDirectory
from typing import Any

import pyarrow.parquet as pq
from pyarrow import fs
from pyspark.sql import SparkSession

import sparksketch as ss
from benchmarks import data
from benchmarks.harness import Case, measure, print_table, start_spark
from sparksketch.spark.internals.hadoop import configuration_of
from sparksketch.spark.internals.jvm import jvm_of
from tests.lakehouse import servers, session
from tests.lakehouse.store import Relay, serving

DELAY = 0.03
WAREHOUSE = data.FOLDER / "lakehouse"
# The least speed-up wanted on longs and on strings.
FLOORS = {
    "Parquet on HDFS": (2, 1.5),
    "Delta": (2.5, 1.8),
    "Delta with deletion vectors": (3, 2),
    "Iceberg": (2.5, 1.8),
    "Iceberg with position deletes": (2.5, 2),
    "Delta on S3": (1, 1),
    "Iceberg on S3": (1, 1),
}
# One more row for every hundred, under a key that would be heavy if it were not deleted.
_WITH_EXTRAS = (
    "select if(extra, 0, longs) longs, if(extra, '', strings) strings, extra from parquet.`{}` "
    "lateral view explode(if(hundred = 0, array(false, true), array(false))) as extra"
)


def made(spark: SparkSession, store: Relay, hdfs: str, kind: str, zipf: data.Dataset) -> str:
    """A table's name. It has the connector's defaults. Those on disk are kept for the next run."""
    if kind.endswith("HDFS"):
        spark._jvm.org.apache.hadoop.fs.FsShell(configuration_of(spark)).run(
            jvm_of(spark).array("java.lang.String", ["-put", str(zipf.path), f"{hdfs}/zipf"])
        )
        return f"parquet.`{hdfs}/zipf`"
    if kind == "Delta on S3":
        made(spark, store, hdfs, "Delta", zipf)
        for file in (WAREHOUSE / "plain").rglob("[!.]*.*"):
            target = f"lake/{file.relative_to(WAREHOUSE)}"
            fs.copy_files(str(file), target, destination_filesystem=store.client())
        return "delta.`s3a://lake/plain`"
    using, name = kind.split()[0].lower(), "deletes" if "with" in kind else "plain"
    if using == "delta":
        table, exists = f"delta.`{WAREHOUSE / name}`", (WAREHOUSE / name).exists()
    else:
        table = f"{'far' if kind.endswith('S3') else 'ice'}.db.{name}"
        exists = spark.catalog.tableExists(table)
    if not exists and name == "plain":
        spark.sql(f"create table {table} using {using} as select * from parquet.`{zipf.path}`")
    elif not exists:
        _with_deletes(spark, table, using, zipf)
    return table


def _with_deletes(spark: SparkSession, table: str, using: str, zipf: data.Dataset) -> None:
    on_read = {
        "delta": "'delta.enableDeletionVectors' = 'true'",
        "iceberg": "'write.delete.mode' = 'merge-on-read'",
    }
    columns = "longs long, strings string, extra boolean"
    spark.sql(f"create table {table} ({columns}) using {using} tblproperties ({on_read[using]})")
    for file in zipf.files:
        spark.sql(_WITH_EXTRAS.format(file)).coalesce(1).write.insertInto(table)
    spark.sql(f"delete from {table} where extra")


def cases(spark: SparkSession, table: str, column: str, zipf: data.Dataset) -> dict[str, Case]:
    truth = zipf.heavy(column)
    peer = f"approx_top_k({column}, {2 * len(truth)}, {data.TRACKED})"
    frame = spark.sql(f"select * from {table}")
    return {
        "ours": Case(
            lambda: ss.heavy_hitters(frame, column, data.PHI),
            lambda hot: hot.route.direct and {item.key: item.count for item in hot} == truth,
        ),
        "approx_top_k": Case(
            lambda: frame.selectExpr(peer).first()[0],
            lambda top: truth.keys() <= {row.item for row in top},
        ),
    }


def requests(spark: SparkSession, store: Relay, table: str, column: str) -> list[Any]:
    """Files and column chunks; then our requests in one pass, and with the guess before it."""
    frame = spark.sql(f"select * from {table}")
    paths = [name.partition("://")[2] for name in ss.explain(frame, column).files]
    chunks = sum(pq.read_metadata(p, filesystem=store.client()).num_row_groups for p in paths)
    counts = []
    for ask, argument in ((ss.aggregate, ss.CountMin()), (ss.heavy_hitters, data.PHI)):
        store.requests.clear()
        ask(frame, column, argument)
        counts.append(sum(request.is_of_data for request in store.requests))
    return [len(paths), chunks, *counts]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", default="", help="a pattern for the tables' kinds")
    wanted = [kind for kind in FLOORS if re.search(parser.parse_args().only, kind)]
    zipf, speeds, traffic = data.dataset(), [], []
    with serving() as store, TemporaryDirectory() as disk, servers.hdfs(disk, "") as hdfs:
        one_copy = {"spark.hadoop.dfs.replication": "1"}
        spark = start_spark(**session.settings(store, WAREHOUSE), **one_copy)
        tables = {kind: made(spark, store, hdfs, kind, zipf) for kind in wanted}
        store.delay = DELAY
        for kind, table in tables.items():
            for column, floor in zip(data.COLUMNS, FLOORS[kind], strict=True):
                ours, peer = measure(spark, cases(spark, table, column, zipf), 3).values()
                ratio = peer.seconds / ours.seconds
                verdict = f"{floor}×: {'met' if ratio >= floor else 'MISSED'}"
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
