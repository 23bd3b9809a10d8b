"""The single-machine engines, on as many threads as Spark has. `{}` in a query is the data."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import chdb
from duckdb import connect

from benchmarks.harness import CORES


def duckdb(query: str, folder: Path) -> list[Any]:
    with connect(config={"threads": CORES}) as connection:
        connection.execute("set enable_progress_bar = false")
        connection.execute("set TimeZone = 'UTC'")
        return connection.execute(
            query.replace("{}", f"read_parquet('{folder}/*.parquet')")
        ).fetchall()


def clickhouse(query: str, folder: Path) -> list[Any]:
    source = f"file('{folder}/*.parquet', Parquet)"
    settings = (
        f"settings max_threads = {CORES}, max_parsing_threads = {CORES}, session_timezone = 'UTC'"
    )
    table = chdb.query(f"{query.replace('{}', source)} {settings}", "ArrowTable")
    return [tuple(row.values()) for row in table.to_pylist()]
