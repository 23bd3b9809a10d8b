"""The top 10 computed keys of Visits, beside exact `GROUP BY`s."""

from __future__ import annotations

import argparse
import re
from pathlib import Path
from typing import Any, NamedTuple

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

import sparksketch as ss
from benchmarks import engines, visits
from benchmarks.flat_heads import TOP, warm_up
from benchmarks.harness import Case, measure, print_table, start_spark

PEERS = "Spark", "ClickHouse", "DuckDB"


class Key(NamedTuple):
    parts: list[str]
    floor: float
    where: str = "true"
    in_clickhouse: list[str] | None = None
    in_duckdb: list[str] | None = None


_HOST = "(url, '^https?://([^/]+)/'"
KEYS = {
    "`lower(url)`": Key(["lower(url)"], 5),
    "`url`, where it is `LIKE '%search%'`": Key(["url"], 2, "url like '%search%'"),
    "The host, by `regexp_extract`": Key(
        [f"regexp_extract{_HOST}, 1)"], 1.8, in_clickhouse=[f"extract{_HOST})"]
    ),
    "Date and hour of `at`, with `region`": Key(["cast(`at` as date)", "hour(`at`)", "region"], 6),
    "The words of `phrase`": Key(
        ["explode(split(phrase, ' '))"],
        5,
        in_clickhouse=["arrayJoin(splitByChar(' ', assumeNotNull(phrase)))"],
        in_duckdb=["unnest(string_split(phrase, ' '))"],
    ),
}


def cases_for(frame: DataFrame, folder: Path, key: Key, routes: list[Any]) -> dict[str, Case]:
    """DuckDB's answer is the one that all must give. `routes` gets ours."""
    names = [f"k{i}" for i in range(len(key.parts))]

    def named(parts: list[str] | None) -> list[str]:
        return [f"{part} as {name}" for part, name in zip(parts or key.parts, names, strict=True)]

    def query(parts: list[str] | None) -> str:
        rows, listed = (
            f"select {', '.join(named(parts))} from {{}} where {key.where}",
            ", ".join(names),
        )
        ending = f"group by {listed} order by n desc, {listed} limit {TOP}"
        return f"select {listed}, count(*) n from ({rows}) {ending}".replace("`", '"')

    def rows() -> DataFrame:
        return frame.where(key.where).selectExpr(*named(None))

    def ours() -> list[Any]:
        top = ss.top_k(rows(), names, TOP)
        routes.append(top.route)
        return [(*(item.key if names[1:] else [item.key]), item.count) for item in top]

    def is_right(found: list[Any]) -> bool:
        return list(map(tuple, found)) == truth

    truth = engines.duckdb(query(key.in_duckdb), folder)
    return {
        "Ours": Case(ours, is_right),
        "Spark": Case(
            lambda: rows().groupBy(names).count().orderBy(F.desc("count"), *names).take(TOP),
            is_right,
        ),
        "ClickHouse": Case(
            lambda: engines.clickhouse(query(key.in_clickhouse), folder), is_right, 0
        ),
        "DuckDB": Case(lambda: engines.duckdb(query(key.in_duckdb), folder), is_right, 0),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", default="", help="a pattern for the keys' names")
    only, spark = parser.parse_args().only, start_spark(**{"spark.sql.session.timeZone": "UTC"})
    folder = visits.path(spark)
    frame, lines = spark.read.parquet(str(folder)), []
    warm_up(frame)
    for name, key in KEYS.items():
        if not re.search(only, name):
            continue
        routes: list[Any] = []
        results = measure(spark, cases_for(frame, folder, key, routes), rounds=2, slow_rounds=0)
        ours, ratios = (
            results["Ours"],
            {p: results[p].seconds / results["Ours"].seconds for p in PEERS},
        )
        lines.append(
            [
                name,
                f"{ours.seconds:.1f}",
                f"{'Direct' if routes[-1].direct else 'Spark reads'}, {routes[-1].passes}",
                *(f"{results[peer].seconds:.1f} ({ratios[peer]:.2g}×)" for peer in PEERS),
                f"{ours.worker_mib:.0f}",
                f"{key.floor}×: {'met' if ratios['Spark'] >= key.floor else 'MISSED'}",
            ]
        )
    header = ["Key", "Ours, s", "Route, passes", *PEERS, "Worker, MiB", "Target"]
    print_table(f"The top {TOP} of Visits, and how many times as fast ours is", header, lines)


if __name__ == "__main__":
    main()
