"""The driver's memory while a large sparse matrix goes through `cur` and a vector product.

Run as `python -m benchmarks.matrix`. It fails if the Python process ever reaches 1 GiB.
"""

from __future__ import annotations

import os
import resource
import sys
import time

import numpy as np
import pandas as pd
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F

from sparksketch import matrix

HEIGHT, WIDTH, ENTRIES_PER_ROW = 1_000_000, 100_000, 10
COLUMNS, ROWS = 8_000, 400
MEMORY_LIMIT = 2**30


def local_spark() -> SparkSession:
    os.environ["SPARK_LOCAL_IP"] = "127.0.0.1"
    os.environ["PYSPARK_PYTHON"] = sys.executable
    settings = {
        "spark.driver.bindAddress": "127.0.0.1",
        "spark.driver.host": "127.0.0.1",
        "spark.driver.memory": "2g",
        "spark.sql.shuffle.partitions": "8",
        "spark.ui.enabled": "false",
        "spark.ui.showConsoleProgress": "false",
    }
    return SparkSession.builder.master("local[2]").config(map=settings).getOrCreate()


def ratings(spark: SparkSession) -> DataFrame:
    """Each row has a value from 1 to 5 in each of ten bands of columns, mostly near its start."""
    entry, band_width = F.col("id"), WIDTH // ENTRIES_PER_ROW
    uniform = F.pmod(F.xxhash64(entry), F.lit(2**30)) / 2**30
    return spark.range(HEIGHT * ENTRIES_PER_ROW, numPartitions=8).select(
        F.floor(entry / ENTRIES_PER_ROW).alias("row"),
        (entry % ENTRIES_PER_ROW * band_width + F.floor(uniform**8 * band_width)).alias("column"),
        (F.pmod(F.hash(entry), F.lit(5)) + 1).alias("value"),
    )


def peak_bytes() -> int:
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak if sys.platform == "darwin" else peak * 1024


def accuracy(spark: SparkSession) -> None:
    """A 1,000 × 200 matrix of rank 5, with noise of 1% of its norm."""
    random = np.random.default_rng(0)
    dense = random.normal(size=(1000, 5)) @ random.normal(size=(5, 200))
    dense += 0.01 * dense.std() * random.normal(size=dense.shape)
    rows, columns = np.indices(dense.shape).reshape(2, -1)
    a = spark.createDataFrame(
        pd.DataFrame({"row": rows, "column": columns, "value": dense.ravel()})
    )
    norm, spectrum = np.linalg.norm(dense), np.linalg.svd(dense, compute_uv=False)
    for fit in (False, True):
        error = matrix.cur(a, 100, 20, seed=0, fit=fit).frobenius_error
        print(
            f"Frobenius error of 100 columns and 20 rows, fit={fit}: {error / norm:.4f} of the norm"
        )
    for rank in (5, 20):
        print(f"That of the SVD of rank {rank}: {np.linalg.norm(spectrum[rank:]) / norm:.4f}")


def main() -> None:
    with local_spark() as spark:
        started = time.perf_counter()
        factors = matrix.cur(ratings(spark), COLUMNS, ROWS, shape=(HEIGHT, WIDTH), seed=0)
        factored = time.perf_counter()
        product = factors @ np.ones(WIDTH)
        finished = time.perf_counter()
        factors.error_bound()
        measured = time.perf_counter()
        accuracy(spark)

    print(f"matrix: {HEIGHT:,} x {WIDTH:,}, {HEIGHT * ENTRIES_PER_ROW:,} entries")
    print(f"cur of {COLUMNS:,} columns and {ROWS:,} rows: {factored - started:.1f} s")
    print(f"product of {np.count_nonzero(product):,} non-zeros: {finished - factored:.1f} s")
    print(f"its error: {measured - finished:.1f} s")
    print(f"peak memory of the driver's Python process: {peak_bytes() / 2**20:.0f} MiB")
    if peak_bytes() >= MEMORY_LIMIT:
        sys.exit("the driver used 1 GiB or more")


if __name__ == "__main__":
    main()
