"""The top 10 of Visits as a job's one call: `python -m benchmarks.first_call`.

Each run has a new driver, a new JVM, new workers and an empty cache of kernels.
"""

from __future__ import annotations

import os
import statistics
import tempfile
from pathlib import Path
from typing import Any

from pyspark.sql import functions as F

import sparksketch as ss
from benchmarks import visits
from benchmarks.harness import Case, direct_off, in_a_new_process, print_table, start_spark, timed

TOP, ROUNDS, CALLS = 10, 3, 8
SPARK, OURS, DIRECT_OFF = "Spark", "ours", "direct off"
FLOORS = {"user": 4, "url": 3.5}


def written() -> Path:
    return visits.path(start_spark())


def true_top(folder: Path, key: str) -> list[Any]:
    from benchmarks import engines

    query = f'select "{key}", count(*) n from {{}} group by 1 order by n desc, 1 limit {TOP}'
    return engines.duckdb(query, folder)


def calls(folder: Path, key: str, truth: list[Any], way: str) -> list[float]:
    """The seconds of the first call; on the direct route, also of some later ones."""
    with tempfile.TemporaryDirectory() as cache:
        os.environ["NUMBA_CACHE_DIR"] = cache
        with start_spark() as spark:
            frame = spark.read.parquet(str(folder))

            def ours() -> list[Any]:
                return [item[:2] for item in ss.top_k(frame, key, TOP)]

            def sparks() -> list[Any]:
                return frame.groupBy(key).count().orderBy(F.desc("count"), key).take(TOP)

            case = Case(sparks if way == SPARK else ours, lambda rows: rows == truth)
            if way == DIRECT_OFF:
                case = direct_off(spark, case)
            return [timed(f"{key}, {way}", case) for _ in range(CALLS if way == OURS else 1)]


def compared(folder: Path, key: str) -> list[str]:
    truth = in_a_new_process(true_top, folder, key)
    runs: dict[str, list[list[float]]] = {SPARK: [], OURS: [], DIRECT_OFF: []}
    for _ in range(ROUNDS):
        for way, times in runs.items():
            times.append(in_a_new_process(calls, folder, key, truth, way))

    def median(way: str, call: int = 0) -> float:
        return statistics.median(run[call] for run in runs[way])

    def beside_spark(way: str) -> str:
        return f"{median(way):.1f} ({median(SPARK) / median(way):.2g}×)"

    is_met = median(SPARK) / median(OURS) >= FLOORS[key]
    return [
        f"`{key}`",
        f"{median(SPARK):.1f}",
        beside_spark(OURS),
        f"{median(OURS, 1):.1f}",
        f"{median(OURS, -1):.1f}",
        beside_spark(DIRECT_OFF),
        f"{FLOORS[key]}×: {'met' if is_met else 'MISSED'}",
    ]


def main() -> None:
    folder = in_a_new_process(written)
    header = "Key", "Spark's first", "Our first", "Second", "Eighth", "First, direct off", "Floor"
    print_table("Seconds for a call", header, [compared(folder, key) for key in FLOORS])


if __name__ == "__main__":
    main()
