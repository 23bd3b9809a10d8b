"""sparksketch beside its peers, in one Spark application: `make bench`."""

from __future__ import annotations

import argparse
import os
import re
import tempfile

from benchmarks import data
from benchmarks.cases import heavy_hitter_cases, join_cases, sketch_cases
from benchmarks.harness import MIB, Measurement, measure, print_table, start_spark
from benchmarks.local import SKETCHES, local_cases

OURS, IN_SQL, GROUP_BY = "Heavy hitters", "Heavy hitters, direct off", "Spark groupBy"
# Ours, the peer, and the least speed-up wanted on longs and on strings.
RATIOS = [
    (OURS, "Spark approx_top_k", (3.5, 2)),
    ("Heavy hitters, filtered", "Spark approx_top_k, filtered", (2.5, 1.8)),
    (OURS, GROUP_BY, (7, 4)),
    ("Count-Min", "Spark count_min_sketch", (3.5, 2)),
    ("Distinct", "Spark hll_sketch_agg", (2, 1.5)),
    ("join_size", "Spark join of two groupBys", None),
    (IN_SQL, GROUP_BY, (3, 2.5)),
    (IN_SQL, "Spark approx_top_k", None),
    (IN_SQL, "Spark freqItems", None),
    ("Count-Min, direct off", "Spark count_min_sketch", (0.7, 1.1)),
    ("Distinct, direct off", "Spark hll_sketch_agg", (1.2, 1.2)),
    ("join_size, direct off", "Spark join of two groupBys", (2, 2)),
    (f"1,000 keys: {IN_SQL}", f"1,000 keys: {GROUP_BY}", (0.7, 0.7)),
    (f"100,000 rows: {OURS}", f"100,000 rows: {GROUP_BY}", (0.6, 0.6)),
    ("Heavy hitters, RDD", GROUP_BY, None),
    (OURS, "ClickHouse topK", None),
    (OURS, "DuckDB approx_top_k", None),
    (OURS, "DuckDB GROUP BY", None),
    ("Distinct", "ClickHouse uniq", None),
    ("Distinct", "DuckDB approx_count_distinct", None),
    (OURS, "Bare pyarrow read", None),
    *((f"{name}, local array", f"{name}, datasketches", (5, 5)) for name in SKETCHES),
    *((f"{name}, local list", f"{name}, datasketches", None) for name in SKETCHES),
]
ON_OTHER_SHAPES = (OURS, IN_SQL, GROUP_BY)

Results = dict[str, dict[str, Measurement]]  # by column, then by case


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--rounds", type=int, default=3, help="the fewest warm runs of a short case"
    )
    parser.add_argument("--only", default="", help="a pattern for 'column: case'")
    args = parser.parse_args()

    shapes = {shape: data.dataset(shape) for shape in data.SHAPES}
    zipf, results = shapes.pop("zipf"), {}
    with tempfile.TemporaryDirectory() as cache:
        os.environ["NUMBA_CACHE_DIR"] = cache  # empty, so that the first call compiles
        spark = start_spark()
        for column in data.COLUMNS:
            cases = heavy_hitter_cases(spark, zipf, column) | sketch_cases(spark, zipf, column)
            cases |= join_cases(spark, zipf, column)
            for shape, dataset in shapes.items():
                others = heavy_hitter_cases(spark, dataset, column)
                cases |= {f"{shape}: {name}": others[name] for name in ON_OTHER_SHAPES}
            cases |= local_cases(column)
            wanted = {
                n: case for n, case in cases.items() if re.search(args.only, f"{column}: {n}")
            }
            results[column] = measure(spark, wanted, args.rounds)
        spark.stop()
    report(results)


def report(results: Results) -> None:
    longs, strings = results.values()
    rows = []
    for ours, peer, floors in RATIOS:
        if all(ours in column and peer in column for column in results.values()):
            ratios = [column[peer].seconds / column[ours].seconds for column in results.values()]
            verdict = ""
            if floors:
                met = all(ratio >= floor for ratio, floor in zip(ratios, floors, strict=True))
                verdict = f"{floors[0]:.2g}×, {floors[1]:.2g}×: {'met' if met else 'MISSED'}"
            rows.append((ours, peer, *(f"{ratio:.2f}×" for ratio in ratios), verdict))
    print_table("Times as fast as the peer", ["Ours", "Peer", *data.COLUMNS, "Target"], rows)

    both = [(name, longs[name], strings[name]) for name in longs if name in strings]
    print_table(
        "Seconds, and MiB shuffled",
        ["Case", *data.COLUMNS, "Shuffle, longs", "Shuffle, strings"],
        (
            (
                name,
                *(f"{m.seconds:.3g}" for m in pair),
                *(f"{m.shuffle_bytes / MIB:.1f}" for m in pair),
            )
            for name, *pair in both
        ),
    )
    if OURS in longs:
        seconds = longs[OURS].first_seconds
        print(f"\nFirst call, with workers to start and kernels to compile: {seconds:.1f} s")
    peak = max(m.worker_mib for column in results.values() for m in column.values())
    print(f"Peak memory of a Python worker: {peak:.0f} MiB (target: under 400)")


if __name__ == "__main__":
    main()
