"""Changes, join sizes and skew, against the `groupBy` and the join that they replace."""

import pytest
from pyspark.sql import functions as F

import sparksketch as ss
from tests.spark.support import true_counts


@pytest.mark.parametrize("weight", [None, "price", "delta"])
def test_heavy_changes_equal_group_by(events, weight):
    before, after = events.frame.where("day = 0"), events.frame.where("day > 0 and id > 9000")
    old, new = (dict(true_counts(side, "url", weight)) for side in (before, after))
    changes = {key: new.get(key, 0) - old.get(key, 0) for key in old | new}
    total = sum(map(abs, changes.values()))
    expected = [
        (key, old.get(key, 0), new.get(key, 0), change)
        for key, change in sorted(changes.items(), key=lambda item: (-abs(item[1]), item[0]))
        if abs(change) * 500 >= total
    ]
    result = ss.heavy_changes(before, after, "url", 0.002, weight=weight)
    assert (result.items, result.total, result.exact) == (expected, total, True)
    assert result.to_df().collect() == expected
    assert list(result.to_pandas()) == ["key", "before", "after", "change"]


def test_no_change_and_no_data(spark, events):
    same = ss.heavy_changes(events.frame, ss.parquet(spark, events.path), "user", 0.01)
    assert (same.items, same.total, same.nulls) == ([], 0, 1200)
    assert ss.heavy_changes(spark.range(0), spark.range(0), "id", 0.1).items == []


def test_sides_must_have_one_key_type(spark):
    numbers, words = spark.range(1), spark.sql("select '0' as id")
    with pytest.raises(ss.KeyTypeError, match="integer on one side"):
        ss.heavy_changes(numbers, words, "id", 0.1)
    with pytest.raises(ss.KeyTypeError, match="integer on one side"):
        ss.join_size(numbers, words, "id")


def test_stored_sketches_find_changes_without_the_rows(spark):
    before = spark.range(50_000).select((F.col("id") % 5000).alias("key"))
    after = before.where("key != 17").union(spark.range(25).select(F.lit(-3).cast("long")))
    old, new = (
        ss.aggregate(side, "key", ss.GroupTesting(0.1)).to_bytes() for side in (before, after)
    )
    changes = (ss.from_bytes(new) - ss.from_bytes(old)).heavy_hitters()
    assert [(item.key, item.count) for item in changes.items] == [(-3, 25), (17, -10)]


def test_join_size_is_tight_on_skewed_keys_and_names_the_hottest(spark, events):
    right = events.frame.where("day = 1").select(F.col("user").alias("owner"))
    joined = events.frame.join(right, F.col("user") == F.col("owner"))
    by_key = true_counts(joined, "user")
    truth = sum(rows for _, rows in by_key)
    size = ss.join_size(ss.parquet(spark, events.path), right, {"user": "owner"})
    assert isinstance(size, ss.Estimate)
    assert 0.95 * truth <= size.lower <= truth <= size.upper <= 1.05 * truth
    assert [(item.key, item.left * item.right) for item in size.items[:5]] == by_key[:5]


def test_join_size_holds_the_truth_on_flat_keys(spark):
    """AMS's own coverage is counted over many seeds in test_coverage; this checks the plumbing."""
    left, right = spark.range(60_000), spark.range(40_000, 90_000)
    sizes = [ss.join_size(left, right, "id", seed=seed) for seed in range(3)]
    assert all(size.lower <= 20_000 <= size.upper < 21_500 for size in sizes)
    assert len({size.value for size in sizes}) == 3


def test_a_null_in_a_join_key_matches_nothing(spark):
    frame = spark.createDataFrame([(1, "a"), (1, "a"), (1, None), (None, None)], "x int, y string")
    assert ss.join_size(frame, frame, ["x", "y"])[:] == (4, 4, 4, 1.0)


@pytest.mark.parametrize("key", [["url"], ["user", "day"]])
def test_skew_report_predicts_the_shuffle(events, key):
    report = ss.skew_report(events.frame, key, partitions=7)
    shuffled = events.frame.repartition(7, *key).groupBy(F.spark_partition_id()).count()
    sizes = [rows for _, rows in sorted(shuffled.collect())]
    counts = true_counts(events.frame, key if len(key) > 1 else key[0])
    assert (report.rows, report.partition_rows) == (30_000, sizes)
    assert report.imbalance == pytest.approx(max(sizes) * 7 / 30_000)
    assert report.null_share == (0.02 if len(key) == 1 else 0)
    assert report.distinct.value == pytest.approx(len(counts), rel=0.03)
    assert (report.hot.items[0].key, report.shares[0]) == (counts[0][0], counts[0][1] / 30_000)


def test_skew_of_nothing(spark):
    report = ss.skew_report(spark.range(0), "id")
    assert (report.rows, report.imbalance, report.distinct.value) == (0, 1, 0)
    assert "Rows: 0" in str(report)
