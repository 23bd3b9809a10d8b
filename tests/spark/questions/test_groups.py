"""Sketches as a column: built for groups, stored, rolled up and queried."""

import subprocess
import sys
from collections import defaultdict
from decimal import Decimal
from fractions import Fraction

import pyarrow as pa
import pytest
from chispa import assert_df_equality
from pyspark.sql import Window
from pyspark.sql import functions as F

import sparksketch as ss
from sparksketch.core.key_types import INTEGER
from sparksketch.spark.engine.groups import before_shuffle
from sparksketch.spark.engine.groups.after_shuffle import _merge_sorted
from tests.catalog import CATALOG
from tests.spark.support import setting


@pytest.fixture(scope="module")
def mixed(events):
    """One large group, a null group, and hundreds of small ones."""
    group = F.expr("case when id % 3 = 0 then 0 when id % 10 = 1 then null else id % 701 end")
    return events.frame.where("id % 4 = 0 or id % 10 = 1").withColumn("group", group)


def local_sketches(frame, by, key, template, weight=None):
    rows = defaultdict(list)
    for row in frame.collect():
        rows[row[by]].append((row[key], row[weight] if weight else 1))
    return {
        group: template.empty().update(*zip(*pairs, strict=True)) for group, pairs in rows.items()
    }


def stored(frame):
    rows = frame.collect()
    sketches = {group: ss.from_bytes(data) for group, data in rows}
    assert len(sketches) == len(rows)
    return sketches


@pytest.mark.parametrize(
    ("key", "weight", "template"),
    [
        ("user", None, ss.FlajoletMartin()),
        ("url", "size", ss.CountMin(0.01)),
        ("url", "delta", ss.ExactCounts()),
        ("user", "price", ss.CountSketch(0.2)),
    ],
)
def test_each_group_equals_its_local_sketch(spark, mixed, key, weight, template):
    with setting(spark, "spark.sql.execution.arrow.maxRecordsPerBatch", 100):
        result = ss.aggregate_by(mixed, "group", key, template, weight)
        assert result.dtypes == [("group", "bigint"), ("sketch", "binary")]
        assert stored(result) == local_sketches(mixed, "group", key, template, weight)


def test_every_sketch_can_be_built_for_groups():
    """The executors' part, without Spark, since a job for each sketch would be slow."""
    rows = pa.RecordBatch.from_pydict({"by0": [0] * 500 + [1] * 5, "key0": [*range(505)]})
    for entry in CATALOG:
        states = pa.Table.from_batches(
            before_shuffle.PartialStates(entry.empty(), INTEGER).of([rows])
        )
        merged = _merge_sorted(states.sort_by("by0").to_batches(1), entry.empty(), INTEGER)
        large, small = map(ss.from_bytes, pa.Table.from_batches(merged)["state"].to_pylist())
        assert (large.total, small.total) == (500, 5), entry.name
        assert not entry.same_bytes or small == entry.empty().update(range(500, 505)), entry.name


def test_open_sketches_are_emitted_when_they_outgrow_their_room(monkeypatch):
    template = ss.CountMin(0.01)
    monkeypatch.setattr(before_shuffle, "_MOST_OPEN_BYTES", 3 * template.nbytes)
    rows = pa.RecordBatch.from_pydict({"by0": [*range(10)] * 100, "key0": [*range(1000)]})
    assert [len(b) for b in before_shuffle.PartialStates(template, INTEGER).of([rows])] == [
        3,
        3,
        3,
        1,
    ]


def test_days_stored_by_one_process_roll_up_in_another(spark, events, tmp_path):
    template, path = ss.CountMin(0.01), str(tmp_path / "daily")
    daily = ss.aggregate_by(events.frame, "day", "url", template, weight="size")
    daily.withColumn("month", F.lit(1)).write.parquet(path)
    whole = ss.aggregate(events.frame, "url", template, weight="size")

    table = spark.read.parquet(path)
    assert stored(ss.merge_by(table, "month")) == {1: whole}
    assert ss.collect_sketch(table) == whole
    program = (
        "import sys, pyarrow.parquet as pq, sparksketch as ss\n"
        "a, b, c = map(ss.from_bytes, pq.read_table(sys.argv[1])['sketch'].to_pylist())\n"
        "print((a + b + c).to_bytes().hex())"
    )
    printed = subprocess.check_output([sys.executable, "-c", program, path], text=True)
    assert bytes.fromhex(printed) == whole.to_bytes()


def test_a_group_of_nulls_adds_only_nulls(spark):
    frame = spark.range(200).select(
        F.expr("id div 100 as g"), F.expr("if(id < 100, id, null) as k")
    )
    merged = ss.collect_sketch(ss.aggregate_by(frame, "g", "k", ss.FlajoletMartin()))
    assert merged == ss.FlajoletMartin().update([*range(100), *[None] * 100])
    assert merged.estimate() == ss.FlajoletMartin().update(range(100)).estimate()


def test_groups_are_equal_when_group_by_says_so(spark):
    groups = [0.0, -0.0, float("nan"), float("nan"), None]
    frame = spark.createDataFrame([(g, "x", 1) for g in groups], "g double, h string, k int")
    totals = [
        ss.from_bytes(r.sketch).total
        for r in ss.aggregate_by(frame, ["g", "h"], "k", ss.Majority()).collect()
    ]
    assert sorted(totals) == [1, 2, 2]


def test_null_and_faulty_sketches_in_a_column(spark):
    good, other = ss.CountMin(0.1).add(1).to_bytes(), ss.CountMin(0.1, seed=1).to_bytes()

    def column(*sketches):
        return spark.createDataFrame(list(enumerate(sketches)), "g int, s binary")

    assert sorted(ss.merge_by(column(None, good), "g", "s").collect()) == [(0, None), (1, good)]
    with pytest.raises(ss.InputError, match="no sketch"):
        ss.collect_sketch(column(None), "s")
    with pytest.raises(ss.CorruptSketchError, match=r"'s'.*truncated"):
        ss.collect_sketch(column(good, good[:-1]), "s")
    with pytest.raises(ss.IncompatibleSketchError, match="seed"):
        ss.collect_sketch(column(good, other), "s")
    with pytest.raises(ss.InputError, match="binary"):
        ss.merge_by(column(good), "s", "g")
    with pytest.raises(ss.ParameterError, match="empty"):
        ss.aggregate_by(column(good), "g", "g", ss.CountMin().add(1))


@pytest.fixture(scope="module")
def sketch_row(spark):
    big = 2**60 + 1
    sketches = {
        "fm": ss.FlajoletMartin().update(range(3)),
        "cm": ss.CountMin(0.01).update([big, big, big + 1]),
        "mg": ss.MisraGries(2).update([5, 5, 5, 5, 6, 6, 7]),
        "money": ss.ExactCounts().add(("a", 1), Decimal("0.25")),
    }
    schema = ", ".join(f"{name} binary" for name in sketches) + ", key long"
    rows = [(*(sketch.to_bytes() for sketch in sketches.values()), big), (None,) * 5]
    return spark.createDataFrame(rows, schema)


def test_column_functions_give_bounds(sketch_row):
    answers, nulls = sketch_row.select(
        ss.functions.distinct_estimate("fm"),
        ss.functions.frequency("cm", F.col("key")),
        ss.functions.frequency("money", ("a", 1), count_type="decimal(9, 2)"),
        ss.functions.frequent_items("mg"),
        ss.functions.frequent_items("mg", 0.5, key_type="bigint"),
    ).collect()
    assert answers[0].asDict() == {"value": 3, "lower": 3, "upper": 3, "confidence": 0.99}
    assert answers[1][:3] == (2, 2, 2)
    assert answers[2].value == Decimal("0.25")
    assert answers[3:] == ([("5", 3, 3, 4), ("6", 1, 1, 2)], [(5, 3, 3, 4)])
    assert nulls == (None,) * 5


def test_a_wrong_question_fails_rather_than_gives_zero(sketch_row):
    with pytest.raises(Exception, match="key type integer, not string"):
        sketch_row.select(ss.functions.frequency("cm", "7")).collect()
    with pytest.raises(Exception, match=r"0\.25 does not fit decimal"):
        sketch_row.select(ss.functions.frequent_items("money", count_type="decimal(9,1)")).collect()
    with pytest.raises(ss.ParameterError, match="count_type"):
        ss.functions.frequency("cm", 7, count_type="int")
    with pytest.raises(Exception, match="a CountMin cannot count distinct keys"):
        sketch_row.select(ss.functions.distinct_estimate("cm")).collect()


def test_the_same_in_sql(spark, sketch_row):
    ss.register(spark)
    sketch_row.union(sketch_row).createOrReplaceTempView("sketches")
    merged = (
        "select merge_sketches(fm) fm, merge_sketches(cm) cm, merge_sketches(mg) mg from sketches"
    )
    answers = spark.sql(
        f"select distinct_estimate(fm).value, frequency(cm, {2**60 + 1}).upper, "
        f"frequent_items(mg).key, frequent_items(mg, 0.5).key from ({merged})"
    )
    assert answers.first() == (3, 4, ["5", "6"], ["5"])


@pytest.mark.parametrize(
    ("by", "phi", "weight"),
    [("day", "0.01", None), ("day", "0.01", "price"), ("group", "0.2", "size"), ("id", "1", None)],
)
def test_heavy_hitters_by_equal_group_by(mixed, by, phi, weight):
    count = F.sum(weight) if weight else F.count("*")
    counts = (
        mixed.where("url is not null")
        .groupBy(by, F.col("url").alias("key"))
        .agg(count.alias("count"))
    )
    share = Fraction(phi)
    total = F.sum("count").over(Window.partitionBy(by))
    is_heavy = (F.col("count") * share.denominator >= total * share.numerator) & (
        F.col("count") > 0
    )
    expected = counts.withColumn("heavy", is_heavy).where("heavy").drop("heavy")
    result = ss.heavy_hitters_by(mixed, by, "url", float(phi), weight)
    assert_df_equality(result, expected, ignore_nullable=True, ignore_row_order=True)


def test_heavy_hitters_by_refuses_bad_weights_and_changed_data(spark, events, tmp_path):
    with pytest.raises(ss.WeightError, match="negative"):
        ss.heavy_hitters_by(events.frame, "day", "url", 0.1, "delta")
    with pytest.raises(Exception, match="negative"):  # too many groups for a first pass
        ss.heavy_hitters_by(events.frame, "id", "url", 0.1, "delta").collect()

    changed = tmp_path / "changed"
    key = F.udf(lambda _: "c" if changed.exists() else "a", "string").asNondeterministic()
    result = ss.heavy_hitters_by(spark.range(4).withColumn("key", key("id")), F.lit(0), "key", 0.5)
    changed.touch()
    with pytest.raises(Exception, match="data changed"):
        result.collect()


def test_a_users_own_sketch_is_stored_for_groups_and_opened_again(spark):
    class Doubled(ss.ExactCounts):
        def twice(self):
            return 2 * self.total

    numbers = spark.range(400, numPartitions=4).withColumn("group", F.col("id") % 2)
    merged = ss.collect_sketch(ss.aggregate_by(numbers, "group", "id", Doubled()))
    assert ss.from_bytes(merged.to_bytes()).twice() == 800


@pytest.mark.parametrize("may_round", ["true", "false"])
def test_heavy_hitters_by_with_fine_weights(spark, may_round):
    rows = [(0, "a", Decimal("300.000000000000000001")), (0, "b", Decimal(300)), (0, "c", None)]
    frame = spark.createDataFrame(rows, "g int, key string, w decimal(38, 18)")
    with setting(spark, "spark.sql.decimalOperations.allowPrecisionLoss", may_round):
        for phi, keys in ((0.5, ["a"]), (1 / 3, ["a", "b"])):
            found = ss.heavy_hitters_by(frame, "g", "key", phi, "w").collect()
            assert sorted(row.key for row in found) == keys
