"""Distinct keys in each window and group of a stream: `python -m benchmarks.streams`."""

from __future__ import annotations

import os
import statistics
import tempfile
from collections.abc import Callable
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

import sparksketch as ss
from benchmarks import data
from benchmarks.harness import CORES, print_table, start_spark

WINDOWS, GROUPS, ROWS = 100, 10, 400_000  # a trigger brings four windows, in as many files
FILES_PER_TRIGGER, WARM_UP = 4, 3


def write_files(folder: str) -> dict[tuple[int, int], int]:
    """Returns the distinct keys of each window's groups."""
    rng, truth = np.random.default_rng(0), {}
    for window in range(WINDOWS):
        keys, groups = data.scramble(data.zipf(rng, 0, ROWS)), rng.integers(GROUPS, size=ROWS)
        seconds = 60 * (window + 1) + np.arange(ROWS) * 60 // ROWS
        path = f"{folder}/{window:03}.parquet"
        pq.write_table(pa.table({"key": keys, "site": groups, "seconds": seconds}), path)
        os.utime(path, (10**9 + window,) * 2)
        truth |= {(window + 1, g): len(np.unique(keys[groups == g])) for g in range(GROUPS)}
    return truth


def main() -> None:
    spark = start_spark(
        **{
            "spark.sql.shuffle.partitions": str(CORES),
            "spark.sql.streaming.numRecentProgressUpdates": "999",
        }
    )
    by = [F.window("at", "1 minute"), "site"]
    ways: dict[str, Callable[[DataFrame], DataFrame]] = {
        "aggregate_by, HyperLogLog(12)": lambda events: ss.aggregate_by(
            events, by, "key", ss.HyperLogLog(12)
        ).select("window", "site", ss.functions.distinct_estimate("sketch")["value"]),
        "groupBy, hll_sketch_agg": lambda events: events.groupBy(*by).agg(
            F.hll_sketch_estimate(F.hll_sketch_agg("key"))
        ),
        "groupBy of every key": lambda events: (
            events.groupBy(*by, "key").count().groupBy("window", "site").count()
        ),
    }
    rows = []
    with tempfile.TemporaryDirectory() as files:
        truth = write_files(files)
        reader = spark.readStream.schema("key long, site long, seconds long")
        events = reader.option("maxFilesPerTrigger", FILES_PER_TRIGGER).parquet(files)
        events = events.withColumn("at", F.timestamp_seconds("seconds")).withWatermark(
            "at", "10 seconds"
        )
        for number, (name, way) in enumerate(ways.items()):
            writer = way(events).writeStream.format("memory").queryName(f"counts{number}")
            query = writer.trigger(availableNow=True).start()
            query.awaitTermination()
            found = spark.table(f"counts{number}").toDF("window", "site", "n")
            found = found.selectExpr("bigint(window.start) div 60", "site", "n").collect()
            errors = [abs(n / truth[window, site] - 1) for window, site, n in found]
            if len(found) != (WINDOWS - 1) * GROUPS or max(errors) > 0.07:
                raise SystemExit(f"{name} gave a wrong answer")
            rows.append(
                (name, *_figures([p for p in query.recentProgress if p["numInputRows"]][WARM_UP:]))
            )
    header = [
        "Query",
        "Million rows a second",
        "State's rows, least to most",
        "State's KiB, least to most",
    ]
    print_table(f"{WINDOWS} windows", header, rows)


def _figures(triggers: list[Any]) -> list[str]:
    speed = statistics.median(trigger["processedRowsPerSecond"] for trigger in triggers)
    states = [trigger["stateOperators"] for trigger in triggers]
    rows = [sum(part["numRowsTotal"] for part in state) for state in states]
    sizes = [
        sum(part["customMetrics"]["stateOnCurrentVersionSizeBytes"] for part in s) >> 10
        for s in states
    ]
    return [
        f"{speed / 1e6:.2f}",
        *(f"{min(values):,} to {max(values):,}" for values in (rows, sizes)),
    ]


if __name__ == "__main__":
    main()
