"""Ten times the rows, and 2,000 partitions: `python -m benchmarks.scale`."""

from __future__ import annotations

from typing import Any

from pyspark.sql import SparkSession

import sparksketch as ss
from benchmarks import data
from benchmarks.harness import Case, direct_off, measure, print_table, start_spark

HEADER = ["Case", "Seconds", "Python worker, MiB", "Driver's Python, MiB"]


def growth_cases(spark: SparkSession, dataset: data.Dataset, times: int) -> dict[str, Case]:
    """The same files, read `times` times over."""
    files, rows = dataset.files * times, dataset.rows * times
    truth = {key: count * times for key, count in dataset.heavy("longs").items()}

    def hitters(source: Any) -> Case:
        return Case(
            lambda: ss.heavy_hitters(source, "longs", data.PHI),
            lambda hot: {item.key: item.count for item in hot} == truth,
        )

    frame = spark.read.parquet(*files)
    count_min = Case(
        lambda: ss.aggregate(frame, "longs", ss.CountMin()), lambda s: s.total == rows, rounds=1
    )
    return {
        "Heavy hitters": hitters(frame),
        "Heavy hitters, direct off": direct_off(spark, hitters(frame)),
        "Count-Min, direct off": direct_off(spark, count_min),
    }


def main() -> None:
    # 2,000 states of 1 MB are thirty times what this lets the driver receive.
    dataset, spark = data.dataset(), start_spark(**{"spark.driver.maxResultSize": "64m"})
    small, large = (measure(spark, growth_cases(spark, dataset, n), rounds=3) for n in (1, 10))
    rows = [
        (
            name,
            f"{a.seconds:.2f} → {b.seconds:.1f} ({b.seconds / a.seconds:.1f}×)",
            f"{a.worker_mib:.0f} → {b.worker_mib:.0f}",
            f"{a.driver_mib:.0f} → {b.driver_mib:.0f}",
        )
        for name, a, b in zip(small, small.values(), large.values(), strict=True)
    ]
    print_table("From 40 to 400 million rows", HEADER, rows)

    keys, expected = 2_000_000, ss.CountMin().update(range(2_000_000))
    spread = spark.range(keys, numPartitions=2000)
    case = Case(lambda: ss.aggregate(spread, "id", ss.CountMin()), lambda s: s == expected)
    [(name, m)] = measure(spark, {"Count-Min of 1 MB": case}, rounds=0).items()
    row = name, f"{m.seconds:.0f}", f"{m.worker_mib:.0f}", f"{m.driver_mib:.0f}"
    print_table("2,000 partitions", HEADER, [row])


if __name__ == "__main__":
    main()
