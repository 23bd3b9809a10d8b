"""An RDD of Python objects, beside its real peer and floor: `python -m benchmarks.rdds`."""

from __future__ import annotations

import collections
import operator
from collections.abc import Iterable, Iterator

import pyarrow.parquet as pq

import sparksketch as ss
from benchmarks import data
from benchmarks.harness import CORES, Case, measure, print_table, start_spark


def sketched(keys: Iterable[int]) -> Iterator[ss.MisraGries]:
    sketch = ss.MisraGries(data.TRACKED)
    for key in keys:
        sketch.add(key)
    yield sketch


def main() -> None:
    spark, path = start_spark(), data.dataset().files[0]
    keys = pq.read_table(path, columns=["longs"])["longs"].to_pylist()
    least = len(keys) * data.PHI
    truth = {key: n for key, n in collections.Counter(keys).items() if n >= least}
    rdd = spark.sparkContext.parallelize(keys, CORES).map(int).cache()
    cases = {
        "A bare count": Case(rdd.count, lambda n: n == len(keys)),
        "heavy_hitters, exact": Case(
            lambda: ss.heavy_hitters(rdd, None, data.PHI),
            lambda hot: {i.key: i.count for i in hot} == truth,
        ),
        "A loop of add, and treeReduce": Case(
            lambda: (
                rdd.mapPartitions(sketched).treeReduce(ss.MisraGries.merge).heavy_hitters(data.PHI)
            ),
            lambda hot: truth.keys() <= {item.key for item in hot},
        ),
        "reduceByKey": Case(
            lambda: (
                rdd.map(lambda key: (key, 1))
                .reduceByKey(operator.add)
                .filter(lambda pair: pair[1] >= least)
                .collectAsMap()
            ),
            lambda found: found == truth,
        ),
    }
    results = measure(spark, cases, 3)
    peer = results["reduceByKey"].seconds
    rows = ((name, f"{m.seconds:.2f}", f"{peer / m.seconds:.1f}×") for name, m in results.items())
    print_table(f"{len(keys):,} cached longs", ["Case", "Seconds", "As fast as reduceByKey"], rows)


if __name__ == "__main__":
    main()
