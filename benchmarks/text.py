"""Heavy hitters of text files, by the command line: `python -m benchmarks.text`."""

from __future__ import annotations

import contextlib
import io
import json
from collections.abc import Callable
from decimal import Decimal
from pathlib import Path
from typing import Any

import duckdb
import numpy as np
import pyarrow as pa
from pyspark.sql import SparkSession

from benchmarks import data
from benchmarks.harness import CORES, Case, measure, print_table, start_spark
from sparksketch import cli

ROWS = 20_000_000
FOLDER = data.FOLDER / "text"
SCHEMA = "day string, url string, status int, bytes bigint, price decimal(9, 2)"
WRITTEN = {
    "plain.csv": "HEADER",
    "quoted.csv": "HEADER, FORCE_QUOTE *",
    "lines.jsonl": "FORMAT json",
    "access.log": "HEADER false, QUOTE '', DELIMITER '|'",
}
COLUMNS = (
    "DATE '2025-01-01' + days AS day, url, 200 AS status, size AS bytes, "
    "(cents * 0.01)::DECIMAL(9, 2) AS price"
)
LOG_LINE = (
    """'10.0.0.' || days % 256 || ' - - [17/May/2025:10:05:03 +0000] "GET ' || url || """
    """' HTTP/1.1" 200 ' || size || ' "-" "curl/8.5"'"""
)
# The peers only pick the URL out, where we also check that each line is whole.
LOG_URL = """regexp_extract(line, '"[A-Z]+ ([^ ]+)', 1) AS url"""
QUESTIONS = {
    "CSV": ("plain.csv", None),
    "CSV, whole weights": ("plain.csv", "bytes"),
    "CSV, weights with cents": ("plain.csv", "price"),
    "CSV, every cell quoted": ("quoted.csv", None),
    "JSON Lines": ("lines.jsonl", None),
    "A web server's log": ("access.log", None),
}


def truths() -> dict[str | None, tuple[Any, dict[str, Any]]]:
    """Writes the files once. For each weight, gives NumPy's threshold and heavy hitters."""
    rng = np.random.default_rng(0)
    ids = data.scramble(data.zipf(rng, 0, ROWS))
    sizes, cents, days = (rng.integers(1, top, ROWS, np.int32) for top in (50_000, 20_000, 365))
    FOLDER.mkdir(parents=True, exist_ok=True)
    for name, options in WRITTEN.items():
        if not (FOLDER / name).exists():
            rows = pa.table({"url": data.urls(ids), "size": sizes, "cents": cents, "days": days})
            duckdb.register("rows", rows)
            columns = LOG_LINE if name.endswith(".log") else COLUMNS
            duckdb.sql(f"COPY (SELECT {columns} FROM rows) TO '{FOLDER / name}' ({options})")
    keys, numbers = np.unique(ids, return_inverse=True)

    def truth(weights: np.ndarray | None, unit: Any = 1) -> tuple[Any, dict[str, Any]]:
        sums = np.bincount(numbers, weights).astype(np.int64)
        is_heavy = sums >= (least := -(-int(sums.sum()) // round(1 / data.PHI)))
        counts = [count * unit for count in sums[is_heavy].tolist()]
        return least * unit, dict(zip(data.urls(keys[is_heavy]).to_pylist(), counts, strict=True))

    return {None: truth(None), "bytes": truth(sizes), "price": truth(cents, Decimal("0.01"))}


def ours(path: Path, weight: str | None) -> dict[str, Any]:
    line = ["heavy-hitters", str(path), "--key", "url", "--phi", str(data.PHI), "--json"]
    with contextlib.redirect_stdout(out := io.StringIO()):
        cli.main([*line, *(["--weight", weight] if weight else [])])
    return {i["key"]: i["count"] for i in json.loads(out.getvalue(), parse_float=Decimal)["items"]}


def ways(
    spark: SparkSession, path: Path, weight: str | None, least: Any
) -> dict[str, Callable[[], Any]]:
    """The peers are told the threshold, and Spark the schema."""
    total = f"sum({weight})" if weight else "count(*)"
    query = f"SELECT url, {total} FROM {{rows}} GROUP BY url HAVING {total} >= {least}"
    if path.suffix == ".log":
        rows = spark.read.text(str(path)).toDF("line").selectExpr(LOG_URL)
        lines = f"read_csv('{path}', columns={{'line': 'TEXT'}}, delim='|', quote='', header=false)"
        file = f"(SELECT {LOG_URL} FROM {lines})"
    elif path.suffix == ".csv":
        rows = spark.read.csv(str(path), SCHEMA, header=True)
        file = f"read_csv('{path}', types={{'price': 'DECIMAL(9, 2)'}})"
    else:
        rows, file = spark.read.json(str(path), SCHEMA), f"'{path}'"
    return {
        "ours": lambda: ours(path, weight),
        "Spark": lambda: dict(spark.sql(query, rows=rows).collect()),
        "DuckDB": lambda: dict(duckdb.sql(query.format(rows=file)).fetchall()),
    }


def main() -> None:
    duckdb.sql(f"SET threads = {CORES}; SET enable_progress_bar = false")
    known, spark, lines = truths(), start_spark(), []
    scheduler = spark.sparkContext._jsc.sc().dagScheduler()
    for name, (file, weight) in QUESTIONS.items():
        least, heavy = known[weight]
        runs = ways(spark, FOLDER / file, weight, least)
        cases = {way: Case(run, heavy.__eq__) for way, run in runs.items()}
        first = measure(spark, {"ours": cases.pop("ours")}, 3)["ours"]
        before = scheduler.numTotalJobs()
        runs["ours"]()
        jobs = scheduler.numTotalJobs() - before
        peers = [peer.seconds for peer in measure(spark, cases, 1).values()]
        cells = (f"{seconds:.1f} ({seconds / first.seconds:.1f}×)" for seconds in peers)
        lines.append((name, f"{first.seconds:.1f}", *cells, jobs, f"{first.worker_mib:.0f}"))
    header = ["File", "Ours, s", "Spark", "DuckDB", "Our jobs", "Worker, MiB"]
    print_table(f"Exact heavy hitters of {ROWS:,} rows", header, lines)


if __name__ == "__main__":
    main()
