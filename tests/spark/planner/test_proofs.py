"""Each proof at its very edge: a key that no sample saw, and that only just counts."""

from decimal import Decimal

import numpy as np
import pytest
from pyspark.sql import functions as F

import sparksketch as ss
from sparksketch.core.key_columns import KeyColumns
from sparksketch.core.keys import NO_KEYS, Keys
from sparksketch.kernels import xxh64
from sparksketch.spark.planner import kernel_buckets, loop, sampling
from sparksketch.spark.planner.kernel_buckets import KernelBuckets
from sparksketch.spark.planner.query import Goal, Query
from sparksketch.spark.planner.sql_buckets import SqlBuckets
from sparksketch.spark.sources.opening import open_scan
from tests.collisions import SPARK_DEFAULT_SEED, colliding_keys
from tests.spark.support import counting_passes
from tests.streams import pairs

both_buckets = pytest.mark.parametrize("buckets", [KernelBuckets, SqlBuckets])


@pytest.fixture
def frame_of(spark):
    def make(rows):
        values = ", ".join(map(str, rows))
        return spark.sql(f"select 0 g, * from values {values} rows(k, w)").coalesce(1)

    return make


def answered(buckets, frame, goal, named, key="k", weight="w"):
    """By these buckets, whose first pass counts the `named` keys."""
    query = Query((open_scan(frame, (key, weight)),), goal, "a test")
    if buckets is SqlBuckets:
        named = [
            row[0] for row in frame.where(F.col(key).isin(named)).select(F.xxhash64(key)).collect()
        ]
    forecast = sampling.Forecast(
        Keys.of(named).distinct() if named else NO_KEYS, 0.01, input_rows=1
    )
    with counting_passes(frame.sparkSession) as passes:
        hot = loop.answer(query, lambda: buckets(query, forecast)).listed(query)
    assert hot.route.bound == "buckets"
    assert passes() in (hot.route.passes, None)
    return pairs(hot), hot.route.passes


@both_buckets
def test_an_unsampled_key_with_just_its_share(frame_of, buckets):
    goal, _ = Goal.of_share(0.1)
    assert answered(buckets, frame_of([(1, 90), (2, 10)]), goal, [1]) == ([(1, 90), (2, 10)], 2)
    assert answered(buckets, frame_of([(1, 91), (2, 9)]), goal, [1]) == ([(1, 91)], 1)


@both_buckets
def test_an_unsampled_key_that_ties_with_the_last(frame_of, buckets):
    assert answered(buckets, frame_of([(1, 5), (2, 5)]), Goal(k=1), [2]) == ([(1, 5)], 2)
    assert answered(buckets, frame_of([(1, 4), (2, 5)]), Goal(k=1), [2]) == ([(2, 5)], 1)


@both_buckets
def test_refunds_hide_no_key_in_their_bucket(spark, buckets):
    """These keys share a bucket of any width."""
    ours, refunded = colliding_keys(2, SPARK_DEFAULT_SEED if buckets is SqlBuckets else None)
    frame = spark.createDataFrame([(ours, 7), (refunded, -5), (b"seen", 3)], "k binary, w int")
    assert answered(buckets, frame, Goal(k=1), [b"seen"]) == ([(ours, 7)], 2)


@both_buckets
def test_keys_without_any_weight_above_zero_may_be_among_the_largest(frame_of, buckets):
    frame = frame_of([(1, 2), (2, -1), (3, -4), (4, 3), (4, -3)])
    assert answered(buckets, frame, Goal(k=2), [1, 3])[0] == [(1, 2), (2, -1)]


def test_a_key_with_a_candidates_hash_is_not_counted_as_it(spark):
    """Composite keys whose second part undoes the difference between their first."""
    first = np.array([1, 2], np.uint64)
    hashes = Keys.of(first).fingerprints() * xxh64.PRIME_1
    twin = (2, int((hashes[:1] + np.uint64(7) - hashes[1:]).view(np.int64)[0]))
    assert len(set(KeyColumns([[1, 2], [7, twin[1]]]).hashes)) == 1
    frame = spark.createDataFrame([(1, 7, 3), (*twin, 5)], "a long, b long, w int")
    found = answered(KernelBuckets, frame, Goal(k=2), [(1, 7), twin], key=["a", "b"])
    assert found == ([(twin, 5), ((1, 7), 3)], 2)


def test_partitions_whose_weights_have_other_decimal_places(spark):
    weights = "array(2, 3, 0.25, 2.5, 0.001, 1)[int(id)] w"
    frame = spark.range(6, numPartitions=6).selectExpr(
        "array(1, 2, 1, 3, 2, 4)[int(id)] k", weights
    )
    expected = [(2, Decimal("3.001")), (3, Decimal("2.5")), (1, Decimal("2.25"))]
    assert answered(KernelBuckets, frame, Goal(k=3), [1])[0] == expected


def test_an_unsampled_mover_that_ties_with_the_last(frame_of, candidates):
    candidates(Keys.of([2]))
    top = ss.top_changes(frame_of([(3, 1)]), frame_of([(1, 5), (2, 5)]), "k", 1, weight="w")
    assert (top.items, top.route.bound, top.route.passes) == ([(1, 0, 5, 5)], "buckets", 2)


@pytest.mark.usefixtures("_in_miniature")
def test_a_mover_below_the_keys_that_a_second_pass_can_count(spark, frame_of, candidates):
    candidates(Keys.of([0]))
    steady = spark.range(5000, numPartitions=1).selectExpr("0 g", "id k", "100 + id w")
    top = ss.top_changes(steady, steady.union(frame_of([(4999, 1), (-1, 50)])), "k", 1, weight="w")
    assert (top.items, top.route.bound) == ([(-1, 0, 50, 50)], "group_by")


def test_a_level_that_was_guessed_too_high_is_lowered(spark, candidates, monkeypatch):
    """A key that is all but refunded makes its group's buckets promise more than they hold."""
    candidates(NO_KEYS)
    monkeypatch.setattr(kernel_buckets, "_MOST_KEYS", 300)
    light = spark.range(6000, numPartitions=1).selectExpr("id % 2 g", "id k", "1 w")
    rows = [(0, -1, 900), (0, -2, 50), (1, -1, 900), (1, -1, -880)]
    rows += [(1, -n, w) for n in range(2, 150) for w in (30, -29)] + [(1, -500, 25)]
    frame = light.union(spark.createDataFrame(rows, "g long, k long, w int"))
    found = ss.top_k_by(frame, "g", "k", 1, weight="w")
    assert sorted(found.collect()) == [(0, -1, 900), (1, -500, 25)]
    assert (found.route.bound, found.route.passes) == ("buckets", 3)


@both_buckets
def test_a_change_outside_the_chosen_buckets_is_an_error(spark, tmp_path, buckets):
    def keys(_):
        (tmp_path / str(reads := len(list(tmp_path.iterdir())))).touch()
        return [*[-1] * 50, 10**6 + reads]

    produce = F.udf(keys, "array<long>").asNondeterministic()
    frame = spark.range(1, numPartitions=1).select(F.explode(produce("id")).alias("k"))
    with pytest.raises(ss.InputChangedError):
        answered(buckets, frame, Goal(k=1), [], weight=None)
