"""The README's figures, from one Spark application: `make bench-headline`."""

from __future__ import annotations

from benchmarks import data, queries, visits
from benchmarks.cases import heavy_hitter_cases, sketch_cases
from benchmarks.flat_heads import warm_up
from benchmarks.harness import measure, print_table, start_spark

PAIRS = [
    ("Heavy hitters", "Spark approx_top_k"),
    ("Heavy hitters, filtered", "Spark approx_top_k, filtered"),
    ("Heavy hitters", "Spark groupBy"),
    ("Count-Min", "Spark count_min_sketch"),
    ("Distinct", "Spark hll_sketch_agg"),
    ("Heavy hitters, direct off", "Spark approx_top_k"),
    ("Heavy hitters, direct off", "Spark groupBy"),
    ("Heavy hitters", "ClickHouse topK"),
    ("Distinct", "ClickHouse uniq"),
]
QUERIES = (
    "Users",
    "Users, with further aggregates",
    "Lowered URLs, with `LIKE`",
    "Hours and regions",
)


def main() -> None:
    zipf, spark = data.dataset(), start_spark(**{"spark.sql.session.timeZone": "UTC"})
    folder, wanted, results = visits.path(spark), {name for pair in PAIRS for name in pair}, []
    for column in data.COLUMNS:
        cases = heavy_hitter_cases(spark, zipf, column) | sketch_cases(spark, zipf, column)
        if not results:  # the first calls also compile the kernels, and the JVM's own code
            measure(spark, {name: cases[name] for name in PAIRS[0]}, 3)
        results.append(measure(spark, {n: case for n, case in cases.items() if n in wanted}, 3))
    rows = (
        (ours, peer, *(_cell(found[ours].seconds, found[peer].seconds) for found in results))
        for ours, peer in PAIRS
    )
    print_table("Our seconds, the peer's, and the ratio", ["Ours", "Peer", *data.COLUMNS], rows)
    peak = max(case.worker_mib for found in results for case in found.values())
    print(f"\nThe largest Python worker: {peak:.0f} MiB.")

    (frame := spark.read.parquet(str(folder))).createOrReplaceTempView("visits")
    warm_up(frame)
    lines = []
    for name in QUERIES:
        cases = queries.cases_for(spark, folder, queries.QUERIES[name].sql, [])
        both = {engine: cases[engine] for engine in (queries.SPARK, queries.OURS)}
        sparks, ours = measure(spark, both, rounds=1, slow_rounds=0).values()
        lines.append((name, _cell(ours.seconds, sparks.seconds)))
    print_table("Through `accelerate`, beside Spark alone", ["Query", "Seconds"], lines)


def _cell(ours: float, theirs: float) -> str:
    return f"{ours:.2f} / {theirs:.2f}: {theirs / ours:.2g}×"


if __name__ == "__main__":
    main()
