"""Our routes and their peers on one column, each with the check of its answer."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import pyarrow.parquet as pq
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F

import sparksketch as ss
from benchmarks import engines
from benchmarks.data import FILTER, PHI, TRACKED, Dataset
from benchmarks.harness import CORES, Case, direct_off

EPSILON, DELTA = 1e-4, 0.01


def heavy_hitter_cases(spark: SparkSession, data: Dataset, column: str) -> dict[str, Case]:
    frame, key = spark.read.parquet(str(data.path)), F.col(column)
    truth, half = data.heavy(column), data.filtered()

    def ours(source: Any, key: Any = column, of: Dataset = data, **options: Any) -> Case:
        return Case(
            lambda: ss.heavy_hitters(source, key, PHI, **options),
            lambda hot: hot.exact and {item.key: item.count for item in hot} == of.heavy(column),
        )

    def exact(rows: list[Any]) -> bool:
        return dict(map(tuple, rows)) == truth

    # The peers are told the threshold, or how many keys to list, which we have to find out.
    is_heavy, listed = F.col("count") >= data.threshold, max(2 * len(truth), 1)

    def approx_top_k(rows: DataFrame, of: Dataset) -> Case:
        return Case(
            lambda: rows.selectExpr(f"approx_top_k({column}, {listed}, {TRACKED})").first()[0],
            lambda top: of.heavy(column).keys() <= {row.item for row in top},
        )

    def lists_all(query: Callable[[], Any]) -> Case:
        return Case(query, lambda keys: truth.keys() <= set(keys))

    grouped = f"select {column}, count(*) n from {{}} group by 1 having n >= {data.threshold}"
    load = -(-TRACKED // listed)
    return {
        "Heavy hitters": ours(frame),
        "Heavy hitters, filtered": ours(frame.where(FILTER), of=half),
        "Heavy hitters, two passes": ours(frame, method="misra_gries"),
        "Heavy hitters, direct off": direct_off(spark, ours(frame)),
        "Heavy hitters, RDD": replace(ours(frame.select(key).rdd, lambda row: row[0]), rounds=0),
        "Spark groupBy": Case(lambda: frame.groupBy(key).count().where(is_heavy).collect(), exact),
        "Spark approx_top_k": approx_top_k(frame, data),
        "Spark approx_top_k, filtered": approx_top_k(frame.where(FILTER), half),
        "Spark freqItems": replace(
            lists_all(lambda: frame.stat.freqItems([column], PHI).first()[0]), rounds=0
        ),
        "DuckDB GROUP BY": Case(lambda: engines.duckdb(grouped, data.path), exact),
        "DuckDB approx_top_k": lists_all(
            # It tracks three times as many keys as it lists.
            lambda: engines.duckdb(
                f"select approx_top_k({column}, {TRACKED // 3}) from {{}}", data.path
            )[0][0]
        ),
        "ClickHouse topK": lists_all(
            lambda: engines.clickhouse(
                f"select topK({listed}, {load})({column}) from {{}}", data.path
            )[0][0]
        ),
    }


def join_cases(spark: SparkSession, data: Dataset, column: str) -> dict[str, Case]:
    """All the rows, joined with the half that the filter keeps."""
    left = spark.read.parquet(str(data.path))
    right = left.where(FILTER)

    def by_grouping() -> int:
        m, n = (
            side.groupBy(column).count().toDF("key", c) for side, c in ((left, "m"), (right, "n"))
        )
        return m.join(n, "key").selectExpr("sum(m * n)").first()[0]

    ours = Case(
        lambda: ss.join_size(left, right, column),
        lambda size: size.lower <= data.join_rows <= size.upper < 1.001 * size.lower,
    )
    return {
        "join_size": ours,
        "join_size, direct off": direct_off(spark, ours),
        "Spark join of two groupBys": Case(by_grouping, lambda rows: rows == data.join_rows),
    }


def sketch_cases(spark: SparkSession, data: Dataset, column: str) -> dict[str, Case]:
    frame = spark.read.parquet(str(data.path))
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

    sparks = f"count_min_sketch({column}, {EPSILON}D, {1 - DELTA}D, 0)"
    hll = F.hll_sketch_estimate(F.hll_sketch_agg(column))
    ours = distinct(lambda: ss.count_distinct(frame, column).value, 0.01)
    return {
        "Count-Min": count_min(frame),
        "Count-Min, direct off": direct_off(spark, count_min(frame)),
        "Spark count_min_sketch": Case(
            lambda: frame.selectExpr(sparks).first()[0], sparks_is_right
        ),
        "Distinct": ours,
        "Distinct, direct off": direct_off(spark, ours),
        "Spark hll_sketch_agg": distinct(lambda: frame.select(hll).first()[0], 0.016),
        "DuckDB approx_count_distinct": distinct(
            lambda: engines.duckdb(f"select approx_count_distinct({column}) from {{}}", data.path)[
                0
            ][0],
            0.13,
        ),
        "ClickHouse uniq": distinct(
            lambda: engines.clickhouse(f"select uniq({column}) from {{}}", data.path)[0][0], 0.01
        ),
        "Bare pyarrow read": Case(
            lambda: _bare_read(spark, data, column), lambda n: n == data.rows
        ),
    }


def _bare_read(spark: SparkSession, data: Dataset, column: str) -> int:
    def rows_in(path: str) -> int:
        file = pq.ParquetFile(path, buffer_size=1 << 20, pre_buffer=False)
        return sum(map(len, file.iter_batches(columns=[column], use_threads=False)))

    return spark.sparkContext.parallelize(data.files, CORES).map(rows_in).sum()
