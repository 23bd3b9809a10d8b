"""Our routes and their peers on one column, each with the check of its answer."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any

import duckdb
import pyarrow as pa
import pyarrow.parquet as pq
from pyspark.sql import SparkSession
from pyspark.sql import functions as F

import sparksketch as ss
from benchmarks.data import PHI, Dataset
from benchmarks.harness import CORES, Case

EPSILON, DELTA = 1e-4, 0.01
TRACKED = 2048  # by approx_top_k: as many counters as our Misra-Gries has at this phi


def heavy_hitter_cases(spark: SparkSession, data: Dataset, column: str) -> dict[str, Case]:
    frame, direct = spark.read.parquet(str(data.path)), ss.parquet(spark, data.path)
    truth, key = data.heavy(column), F.col(column)

    def ours(source: Any, key: Any = column, rounds: int | None = None, **options: Any) -> Case:
        return Case(
            lambda: ss.heavy_hitters(source, key, PHI, **options),
            lambda hot: hot.exact and {item.key: item.count for item in hot} == truth,
            rounds,
        )

    def exact(rows: list[Any]) -> bool:
        return dict(map(tuple, rows)) == truth

    # The peers are told the threshold, or how many keys to list, which we have to find out.
    is_heavy = F.col("count") >= data.threshold
    top = f"approx_top_k({column}, {max(2 * len(truth), 1)}, {TRACKED})"
    query = (
        f"select {column}, count(*) n from read_parquet({data.files}) "
        f"group by 1 having n >= {data.threshold}"
    )
    return {
        "Heavy hitters, ss.parquet": ours(direct),
        "Heavy hitters, DataFrame": ours(frame),
        "Heavy hitters, ss.parquet, two passes": ours(direct, method="misra_gries"),
        "Heavy hitters, RDD": ours(frame.select(key).rdd, lambda row: row[0], rounds=0),
        "Spark groupBy": Case(lambda: frame.groupBy(key).count().where(is_heavy).collect(), exact),
        "Spark approx_top_k": Case(
            lambda: frame.selectExpr(top).first()[0],
            lambda rows: truth.keys() <= {row.item for row in rows},
        ),
        "Spark freqItems": Case(
            lambda: frame.stat.freqItems([column], PHI).first()[0],
            lambda keys: truth.keys() <= set(keys),
            rounds=0,
        ),
        "DuckDB GROUP BY": Case(lambda: _duckdb(query), exact),
    }


def sketch_cases(spark: SparkSession, data: Dataset, column: str) -> dict[str, Case]:
    frame, direct = spark.read.parquet(str(data.path)), ss.parquet(spark, data.path)
    truth = data.heavy(column)

    def within_epsilon(estimates: list[int]) -> bool:
        pairs = zip(truth.values(), estimates, strict=True)
        return all(count <= value <= count + EPSILON * data.rows for count, value in pairs)

    def ours_is_right(sketch: ss.CountMin) -> bool:
        return within_epsilon([estimate.value for estimate in sketch.estimate_many(list(truth))])

    def sparks_is_right(stored: bytes) -> bool:
        sketch = spark._jvm.org.apache.spark.util.sketch.CountMinSketch.readFrom(bytes(stored))
        return within_epsilon([sketch.estimateCount(key) for key in truth])

    def count_min(source: Any) -> Case:
        return Case(
            lambda: ss.aggregate(source, column, ss.CountMin(EPSILON, DELTA)), ours_is_right
        )

    def distinct(count: Any, standard_error: float) -> Case:
        return Case(count, lambda n: math.isclose(n, data.distinct, rel_tol=4 * standard_error))

    def count_rows(batches: Iterator[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
        yield pa.record_batch({"rows": [sum(map(len, batches))]})

    four = [ss.CountMin(EPSILON, DELTA), ss.FlajoletMartin(), ss.MisraGries(), ss.CountSketch()]
    sparks = f"count_min_sketch({column}, {EPSILON}D, {1 - DELTA}D, 0)"
    hll = F.hll_sketch_estimate(F.hll_sketch_agg(column))
    return {
        "Count-Min, ss.parquet": count_min(direct),
        "Count-Min, DataFrame": count_min(frame),
        "Spark count_min_sketch": Case(
            lambda: frame.selectExpr(sparks).first()[0], sparks_is_right
        ),
        "Distinct, ss.parquet": distinct(lambda: ss.count_distinct(direct, column).value, 0.01),
        "Distinct, DataFrame": distinct(lambda: ss.count_distinct(frame, column).value, 0.01),
        "Spark hll_sketch_agg": distinct(lambda: frame.select(hll).first()[0], 0.016),
        "Four sketches, DataFrame": Case(
            lambda: ss.aggregate_many(frame, {i: (column, s) for i, s in enumerate(four)}),
            lambda filled: ours_is_right(filled[0]) and filled[3].total == data.rows,
        ),
        "mapInArrow that does nothing": Case(
            lambda: frame.select(column).mapInArrow(count_rows, "rows long").collect(),
            lambda counts: sum(row.rows for row in counts) == data.rows,
        ),
        "Bare pyarrow read": Case(
            lambda: _bare_read(spark, data, column), lambda n: n == data.rows
        ),
    }


def _duckdb(query: str) -> list[Any]:
    with duckdb.connect(config={"threads": CORES}) as connection:
        connection.execute("set enable_progress_bar = false")
        return connection.execute(query).fetchall()


def _bare_read(spark: SparkSession, data: Dataset, column: str) -> int:
    def rows_in(path: str) -> int:
        file = pq.ParquetFile(path, buffer_size=1 << 20, pre_buffer=False)
        return sum(map(len, file.iter_batches(columns=[column], use_threads=False)))

    return spark.sparkContext.parallelize(data.files, CORES).map(rows_in).sum()
