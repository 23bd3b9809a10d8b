"""The single-machine engines, on as many threads as Spark has. `{}` in a query is the data."""

from __future__ import annotations

from typing import Any

import chdb
from duckdb import connect

from benchmarks.data import Dataset
from benchmarks.harness import CORES


def duckdb(query: str, data: Dataset) -> list[Any]:
    with connect(config={"threads": CORES}) as connection:
        connection.execute("set enable_progress_bar = false")
        return connection.execute(query.format(f"read_parquet({data.files})")).fetchall()


def clickhouse(query: str, data: Dataset) -> list[Any]:
    source = f"file('{data.path}/*.parquet', Parquet)"
    settings = f"settings max_threads = {CORES}, max_parsing_threads = {CORES}"
    table = chdb.query(f"{query.format(source)} {settings}", "ArrowTable")
    return [tuple(row.values()) for row in table.to_pylist()]
