"""Distinct and top keys in each window and group of a stream: `python -m benchmarks.streams`."""

from __future__ import annotations

import argparse
import os
import re
import statistics
import tempfile
from collections import defaultdict
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

import sparksketch as ss
from benchmarks import data
from benchmarks.harness import CORES, print_table, start_spark

WINDOWS, GROUPS, ROWS = 100, 10, 400_000  # a trigger brings four windows, in as many files
FILES_PER_TRIGGER, WARM_UP, TOP = 4, 3, 10
UNMEASURED = {"spark.sql.execution.arrow.maxBytesPerBatch": str(2**31 - 1)}

Counts = dict[tuple[int, int], tuple[np.ndarray, np.ndarray]]
"""For each window and group, its keys in order and their counts."""


def write_files(folder: str) -> Counts:
    rng, truth = np.random.default_rng(0), {}
    for window in range(WINDOWS):
        keys, groups = data.scramble(data.zipf(rng, 0, ROWS)), rng.integers(GROUPS, size=ROWS)
        seconds = 60 * (window + 1) + np.arange(ROWS) * 60 // ROWS
        path = f"{folder}/{window:03}.parquet"
        pq.write_table(pa.table({"key": keys, "site": groups, "seconds": seconds}), path)
        os.utime(path, (10**9 + window,) * 2)
        for group in range(GROUPS):
            truth[window + 1, group] = np.unique(keys[groups == group], return_counts=True)
    return truth


def has_distinct_keys(rows: list[Any], keys: np.ndarray, _: np.ndarray) -> bool:
    [(value, *_)] = rows
    return abs(value / len(keys) - 1) < 0.07


def has_top_keys(rows: list[Any], keys: np.ndarray, counts: np.ndarray) -> bool:
    """The surest half of the top are listed, and each listed count is within its bounds."""
    listed = {row[0]: row for row in rows}
    true = counts[np.searchsorted(keys, list(listed))]
    holds = all(row[1] <= count <= row[-1] for row, count in zip(rows, true, strict=True))
    return holds and listed.keys() >= set(keys[np.argsort(-counts)[: TOP // 2]].tolist())


class Way(NamedTuple):
    query: Callable[[DataFrame], DataFrame]
    is_right: Callable[..., bool]
    settings: Mapping[str, str] = {}
    is_slow: bool = False  # so it runs in the last round alone


def ways() -> dict[str, Way]:
    by = [F.window("at", "1 minute"), "site"]

    def distinct(events: DataFrame) -> DataFrame:
        return ss.count_distinct_by(events, by, "key")

    def sketched(events: DataFrame) -> DataFrame:
        stored = ss.aggregate_by(events, by, "key", ss.HyperLogLog(12))
        return stored.select("window", "site", ss.functions.distinct_estimate("sketch")["value"])

    def built_in(events: DataFrame) -> DataFrame:
        return events.groupBy(*by).agg(F.hll_sketch_estimate(F.hll_sketch_agg("key")))

    def counted(events: DataFrame) -> DataFrame:
        """A stream cannot rank. So Spark is told a count that the top keys reach."""
        return events.groupBy(*by, "key").count().where("count >= 100")

    return {
        "Distinct: `groupBy`, `hll_sketch_agg`": Way(built_in, has_distinct_keys),
        "Distinct: `count_distinct_by`": Way(distinct, has_distinct_keys),
        "Distinct: the same, with the setting": Way(distinct, has_distinct_keys, UNMEASURED),
        "Distinct: `aggregate_by`, `HyperLogLog(12)`": Way(sketched, has_distinct_keys),
        "Top: `top_k_by`": Way(lambda events: ss.top_k_by(events, by, "key", TOP), has_top_keys),
        "Top: `groupBy` of every key": Way(counted, has_top_keys, is_slow=True),
    }


def checked_triggers(name: str, way: Way, events: DataFrame, truth: Counts) -> list[Any]:
    """The progress of each trigger after the warm-up."""
    spark = events.sparkSession
    for setting in way.settings.items():
        spark.conf.set(*setting)
    writer = way.query(events).writeStream.format("memory").queryName("found")
    query = writer.trigger(availableNow=True).start()
    query.awaitTermination()
    for setting in way.settings:
        spark.conf.unset(setting)
    found = defaultdict(list)
    for window, site, *values in spark.table("found").collect():
        found[int(window.start.timestamp()) // 60, site].append(values)
    is_whole = len(found) == (WINDOWS - 1) * GROUPS
    if not (is_whole and all(way.is_right(found[group], *truth[group]) for group in found)):
        raise SystemExit(f"{name} gave a wrong answer")
    return [trigger for trigger in query.recentProgress if trigger["numInputRows"]][WARM_UP:]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", default="", help="a pattern for the queries' names")
    parser.add_argument("--rounds", type=int, default=2, help="in which the queries take turns")
    args = parser.parse_args()
    spark = start_spark(
        **{
            "spark.sql.shuffle.partitions": str(CORES),
            "spark.sql.streaming.numRecentProgressUpdates": "999",
        }
    )
    chosen = {name: way for name, way in ways().items() if re.search(args.only, name)}
    triggers: dict[str, list[Any]] = {name: [] for name in chosen}
    with tempfile.TemporaryDirectory() as files:
        truth = write_files(files)
        reader = spark.readStream.schema("key long, site long, seconds long")
        events = reader.option("maxFilesPerTrigger", FILES_PER_TRIGGER).parquet(files)
        events = events.withColumn("at", F.timestamp_seconds("seconds"))
        events = events.withWatermark("at", "10 seconds")
        for name, way in list(chosen.items())[:1]:  # or the first would pay for a cold JVM
            checked_triggers(name, way, events, truth)
        for rounds_left in reversed(range(args.rounds)):
            for name, way in chosen.items():
                if not (way.is_slow and rounds_left):
                    triggers[name] += checked_triggers(name, way, events, truth)
    header = ["Query", "Million rows a second", "Rows of state", "KiB of state"]
    print_table(f"{WINDOWS} windows", header, ((n, *_figures(t)) for n, t in triggers.items()))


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
