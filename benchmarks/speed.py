"""sparksketch beside its peers, in one Spark application: `make bench`."""

from __future__ import annotations

import argparse
import dataclasses
import json
import os
import re
import tempfile

from pyspark.sql import SparkSession

from benchmarks import data
from benchmarks.cases import heavy_hitter_cases, sketch_cases
from benchmarks.harness import MIB, Case, Measurement, measure, print_table, start_spark
from benchmarks.local import SKETCHES, local_cases

RESULTS = data.FOLDER / "speed.json"

DIRECT, FRAME, GROUP_BY = "Heavy hitters, ss.parquet", "Heavy hitters, DataFrame", "Spark groupBy"
NOTHING = "mapInArrow that does nothing"
# Ours, the peer, and the least speed-up wanted on longs and on strings.
RATIOS = [
    (DIRECT, GROUP_BY, (7, 4)),
    (DIRECT, "Spark approx_top_k", (1.5, 1.2)),
    (FRAME, GROUP_BY, (3, 2.5)),
    ("Count-Min, ss.parquet", "Spark count_min_sketch", (2, 2)),
    ("Distinct, ss.parquet", "Spark hll_sketch_agg", (2, 1.5)),
    ("Distinct, DataFrame", "Spark hll_sketch_agg", (1.2, 1.2)),
    *((f"{name}, local array", f"{name}, datasketches", (5, 5)) for name in SKETCHES),
    ("Count-Min, DataFrame", NOTHING, (1 / 1.3, 1 / 1.3)),
    ("Four sketches, DataFrame", NOTHING, (1 / 1.6, 1 / 1.6)),
    (DIRECT, "DuckDB GROUP BY", None),
    (DIRECT, "Bare pyarrow read", None),
    (FRAME, "Spark approx_top_k", None),
    (FRAME, "Spark freqItems", None),
    ("Heavy hitters, RDD", GROUP_BY, None),
    ("Count-Min, DataFrame", "Spark count_min_sketch", None),
    *((f"{name}, local list", f"{name}, datasketches", None) for name in SKETCHES),
]
ON_OTHER_SHAPES = (DIRECT, FRAME, GROUP_BY, "DuckDB GROUP BY")

Results = dict[str, dict[str, Measurement]]  # by column, then by case


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=3, help="the fewest warm runs of a case")
    parser.add_argument("--only", default="", help="a pattern for 'shape: column: case'")
    args = parser.parse_args()

    def run(shape: str, column: str, cases: dict[str, Case], rounds: int) -> dict[str, Measurement]:
        wanted = {n: c for n, c in cases.items() if re.search(args.only, f"{shape}: {column}: {n}")}
        return measure(spark, wanted, rounds)

    shapes = {shape: data.dataset(shape) for shape in data.SHAPES}
    with tempfile.TemporaryDirectory() as cache:
        os.environ["NUMBA_CACHE_DIR"] = cache  # empty, so that the first call compiles
        spark: SparkSession = start_spark()
        zipf, main_results = shapes.pop("zipf"), {}
        for column in data.COLUMNS:
            cases = heavy_hitter_cases(spark, zipf, column) | sketch_cases(spark, zipf, column)
            main_results[column] = run("zipf", column, cases, args.rounds)
        for column in data.COLUMNS:
            main_results[column] |= run("zipf", column, local_cases(column), args.rounds)
        report(main_results)

        rows = []
        for shape, dataset in shapes.items():
            for column in data.COLUMNS:
                cases = heavy_hitter_cases(spark, dataset, column)
                results = run(shape, column, {n: cases[n] for n in ON_OTHER_SHAPES}, args.rounds)
                rows += [(f"{shape}, {column}", *(f"{m.seconds:.2f}" for m in results.values()))]
        print_table("Seconds on other shapes", ["Shape", *ON_OTHER_SHAPES], rows)
        spark.stop()
    RESULTS.write_text(json.dumps(main_results, default=dataclasses.asdict, indent=1))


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
    if DIRECT in longs:
        seconds = longs[DIRECT].first_seconds
        print(f"\nFirst call, with workers to start and kernels to compile: {seconds:.1f} s")
    peak = max(m.worker_mib for column in results.values() for m in column.values())
    print(f"Peak memory of a Python worker: {peak:.0f} MiB (target: under 500)")


if __name__ == "__main__":
    main()
