"""Exact heavy keys of a DataFrame, found inside the JVM: no row is handed to Python.

The first pass is a Count-Min of one row, as a `groupBy` on hash buckets, beside exact counts of
the keys that a sample suggests. A heavy key is among those or lies in a heavy bucket. So if no
bucket is heavy the answer is proved, and otherwise a second pass groups the heavy buckets' keys.
"""

from __future__ import annotations

import functools
import operator
from collections.abc import Collection, Iterable, Sequence

import pyarrow as pa
import pyarrow.compute as pc
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from sparksketch.core.keys import Keys
from sparksketch.insides import Counts, Totals
from sparksketch.report.hitters import HeavyHitters
from sparksketch.spark.engine.arrow import carriable, collect_arrow
from sparksketch.spark.engine.digest import require_same
from sparksketch.spark.engine.scan import Scan
from sparksketch.spark.engine.sql_weights import SqlWeights
from sparksketch.spark.questions.hitters.goals import REFUSER, Goal

_NULL, _GUESSED = -1, -2  # slots beside the buckets
_FEWEST_BUCKETS, _MOST_BUCKETS = 1 << 12, 1 << 17
MOST_LISTED_BUCKETS = 1 << 13  # with more heavy ones, filtering by them saves little
_SUMMED_BITS = 24  # of each row's hash, so that a trillion rows cannot overflow the sum
# What stands for a key that was not guessed. A null would put the row on Spark's slower hash map.
_FILLERS = {"integer": 0, "string": ""}


def buckets_for(goal: Goal) -> int:
    return min(max(1 << (8 * goal.resolution - 1).bit_length(), _FEWEST_BUCKETS), _MOST_BUCKETS)


def find(
    scan: Scan,
    selected: DataFrame,
    goal: Goal,
    guessed: Collection[int],
    bucket: Column | None = None,
    riders: Sequence[Column] = (),
) -> tuple[HeavyHitters, pa.Table]:
    """The answer, and the first pass's groups. `guessed` are hashes of keys.

    A question that wants more of that pass may choose each key's `bucket`, and add aggregates.
    """
    weights = SqlWeights(selected, "weight0", REFUSER)
    bucket = F.expr(f"hash & {buckets_for(goal) - 1}") if bucket is None else bucket
    slot = (
        F.when(F.col("key0").isNull(), _NULL)
        .when(is_among("hash", guessed), _GUESSED)
        .otherwise(F.col("bucket"))
    )
    hashes = F.expr("xxhash64(key0) AS hash"), F.xxhash64(*selected.columns).alias("check")
    rows = selected.select("key0", *hashes, *weights.columns(F.col("key0")))
    rows = rows.withColumn("bucket", bucket).withColumn("slot", slot)
    measures = [*weights.aggregates(), *checksums()]

    with scan.described(goal.purpose):
        filler = _FILLERS.get(scan.key_type.kind)
        candidate = F.when(F.col("slot") == _GUESSED, F.col("key0")).otherwise(filler)
        grouped = rows.groupBy("slot", candidate.alias("candidate")).agg(*measures, *riders)
        first = collect_arrow(carriable(grouped))
    slots, units = first["slot"].to_numpy(), weights.units(first)
    total = int(units[slots != _NULL].sum())
    nulls = int(first["rows"].to_numpy()[slots == _NULL].sum())
    least = goal.least(total, units[slots == _GUESSED].tolist())

    counted = first.filter(pa.array(slots == _GUESSED))
    if heavy := slots[(slots >= 0) & (units >= least)].tolist():
        is_few = len(heavy) <= MOST_LISTED_BUCKETS
        suspect = is_among("slot", [_GUESSED, *heavy]) if is_few else F.lit(True)
        with scan.described(f"verifying {goal.purpose}"):
            counted = _recount(rows, suspect, measures, weights.at_least(least), goal)
        require_same(_digest(first), _digest(counted.filter(counted["overall"])))
        counted = counted.filter(pc.invert(counted["overall"]))

    totals = Totals(scan.key_type, total, weights.unit.scale, nulls)
    counts = Counts(Keys.of(counted["candidate"]), weights.units(counted), totals)
    return goal.answer(scan, counts.reaching(least)), first


def is_among(column: str, numbers: Collection[int]) -> Column:
    # As text, because `isin` crosses to the JVM once for each number.
    return F.expr(f"{column} IN ({', '.join(f'{n:d}L' for n in numbers)})" if numbers else "false")


def _recount(
    rows: DataFrame, suspect: Column, measures: list[Column], is_heavy: Column, goal: Goal
) -> pa.Table:
    """The heavy suspects, and one `overall` row with the checksums of every row read."""
    grouped = (
        rows.withColumn("candidate", F.when(suspect, F.col("key0")))
        .rollup("candidate")
        .agg((F.grouping("candidate") == 1).alias("overall"), *measures)
        .where(F.col("overall") | (F.col("candidate").isNotNull() & is_heavy))
    )
    if goal.k:
        grouped = grouped.orderBy(F.desc("overall"), F.desc("sum"), "candidate").limit(goal.k + 1)
    return collect_arrow(carriable(grouped))


def checksums() -> list[Column]:
    return [
        F.count(F.lit(1)).alias("rows"),
        F.sum(F.shiftright("check", 64 - _SUMMED_BITS)).alias("check_sum"),
        F.bit_xor("check").alias("check_xor"),
    ]


def _digest(groups: pa.Table) -> tuple[int, int, int]:
    rows, sums, xors = (groups[name].to_pylist() for name in ("rows", "check_sum", "check_xor"))
    return sum(rows), sum(sums), _xor(xors)


def _xor(numbers: Iterable[int]) -> int:
    return functools.reduce(operator.xor, numbers, 0)
