"""`ss.parquet` gives what Spark's reader gives, or hands over to it, or refuses clearly."""

import datetime as dt
import warnings
from collections import Counter
from decimal import Decimal

import numpy as np
import pyarrow as pa
import pytest
from pyarrow import fs
from pyspark.sql import functions as F

import sparksketch as ss
from tests.readers.files import write
from tests.spark.support import comparable, setting, true_counts
from tests.streams import pairs

pytestmark = pytest.mark.usefixtures("context")  # on Connect, Spark's reader reads everything


def read(spark, path, key="key", **options):
    """All counts, and the reasons for which Spark's reader took over."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        counts = ss.aggregate(ss.parquet(spark, path, **options), key, ss.ExactCounts())
    reasons = [str(w.message) for w in caught if "ss.parquet" in str(w.message)]
    return comparable(pairs(counts.heavy_hitters())), " ".join(reasons)


def assert_as_spark(spark, path, key="key", handover=None):
    counts, reasons = read(spark, path, key)
    paths = path if isinstance(path, list) else [path]
    assert counts == comparable(true_counts(spark.read.parquet(*map(str, paths)), key))
    assert handover in reasons if handover else not reasons


def test_folders_globs_and_marker_files(spark, tmp_path):
    for name, keys in {"a/1": [1], "a/2": [1, 2], "b/3": [3], "a/_tmp/4": [4], "a/.5": [5]}.items():
        write(tmp_path / f"{name}.parquet", key=keys)
    (tmp_path / "a/_SUCCESS").write_text("done")
    (tmp_path / "a/empty.parquet").touch()
    for path in ("a", "a/", "a/2.parquet", "*/[13].parquet", "{a,b}", "?/*.parquet"):
        assert_as_spark(spark, f"{tmp_path}/{path}")
    assert_as_spark(spark, [tmp_path / "a", tmp_path / "b"])
    assert_as_spark(spark, f"file://{tmp_path}/b")
    assert_as_spark(spark, f"{tmp_path}/a/*")  # a glob matches a hidden folder, but no hidden file
    assert_as_spark(spark, [tmp_path / "a/.5.parquet", tmp_path / "b"])


def test_a_path_with_glob_characters_means_itself(spark, tmp_path):
    write(tmp_path / "run [1] 100%" / "part.parquet", key=[1, 1])
    source = ss.parquet(spark, tmp_path / "run [1] 100%")
    assert pairs(ss.top_k(source, "key", 1)) == [(1, source.to_df().count())] == [(1, 2)]


def test_partition_values_escaped_and_null(spark, tmp_path):
    rows = [
        (1, "a/b=c:%41 é", 7, dt.date(2024, 1, 31), Decimal("1.5")),
        (1, "x", None, dt.date(2024, 1, 31), Decimal("1.5")),
        (2, None, -7, None, Decimal("2.5")),
    ]
    frame = spark.createDataFrame(rows, "key int, text string, n int, day date, share decimal(2,1)")
    frame.write.partitionBy("text", "n", "day", "share").parquet(path := str(tmp_path / "table"))
    for key in ("text", "n", ["key", "day", "text"]):
        assert_as_spark(spark, path, key)
    assert_as_spark(spark, [path, path], handover="several of the paths")
    assert_as_spark(spark, path, "share", handover="partition column 'share'")


def test_one_large_file_is_split(spark, tmp_path):
    keys = np.arange(200_000) % 977
    path = write(tmp_path / "large.parquet", row_group_size=7001, key=keys)

    class Partitions(ss.ExactCounts):
        def _for_partition(self, index):
            return self.empty().add(-1 - index)

    with setting(spark, "spark.sql.files.maxPartitionBytes", "128k"):
        counts = dict(
            pairs(ss.aggregate(ss.parquet(spark, path), "key", Partitions()).heavy_hitters())
        )
    assert {key: n for key, n in counts.items() if key >= 0} == Counter(keys.tolist())
    assert min(counts) < -2


def test_types_that_other_writers_use(spark, tmp_path):
    direct = {
        "u32": pa.array([2**32 - 1, 1, None], pa.uint32()),
        "coded": pa.array(["a", None, "a"]).dictionary_encode(),
        "large": pa.array(["a", "b", "a"], pa.large_string()),
        "naive": pa.array([1, 1, 2], pa.timestamp("ms")),
        "zoned": pa.array([1, 1, 2], pa.timestamp("us", "Asia/Tokyo")),
    }
    indirect = {
        "u64": pa.array([2**64 - 1, 1, 1], pa.uint64()),
        "duration": pa.array([1, 1, 2], pa.duration("s")),
        "list": pa.array([[1], [1], None]),
    }
    path = write(tmp_path / "types.parquet", **direct, **indirect)
    for key in direct:
        assert_as_spark(spark, path, key)
    for key in indirect:
        assert_as_spark(spark, path, key, handover="not of a simple type")


def test_schemas_that_differ(spark, tmp_path):
    write(tmp_path / "1.parquet", key=[1, 2], other=["x", "y"])
    write(tmp_path / "2.parquet", other=["z"], KEY=[2])
    write(tmp_path / "3.parquet", other=["no key"])
    assert_as_spark(spark, tmp_path)
    write(tmp_path / "4.parquet", key=pa.array([2], pa.int8()))
    assert read(spark, tmp_path) == ([[2, 3], [1, 1]], "")
    write(tmp_path / "5.parquet", key=["2"])
    with pytest.raises(ss.InputError, match=r"'key' is string in .*5\.parquet, but int64"):
        read(spark, tmp_path)


@pytest.mark.parametrize("calendar", ["LEGACY", "CORRECTED"])
def test_dates_before_1582(spark, tmp_path, calendar):
    frame = spark.sql("select date'1000-01-01' day, timestamp'1500-06-01 12:00' moment")
    with (
        setting(spark, "spark.sql.parquet.datetimeRebaseModeInWrite", calendar),
        setting(spark, "spark.sql.parquet.int96RebaseModeInWrite", calendar),
    ):
        frame.write.parquet(path := str(tmp_path / "old"))
    assert read(spark, path, "day")[0] == [[dt.date(1000, 1, 1), 1]]
    with pytest.warns(UserWarning, match="legacy calendar"):
        [item] = ss.top_k(ss.parquet(spark, path), "moment", 1).items
    assert item.key.timestamp() == frame.select(F.unix_seconds("moment")).first()[0]


def test_a_streaming_sink_counts_only_committed_files(spark, tmp_path):
    write(tmp_path / "in" / "1.parquet", key=[1, 1])
    stream = spark.readStream.schema("key long").parquet(str(tmp_path / "in")).writeStream
    stream = stream.option("checkpointLocation", str(tmp_path / "checkpoint"))
    stream.trigger(availableNow=True).start(str(tmp_path / "out")).awaitTermination()
    write(tmp_path / "out" / "uncommitted.parquet", key=[9])
    counts, reasons = read(spark, tmp_path / "out")
    assert counts == [[1, 2]]
    assert "streaming sink" in reasons


def test_other_reasons_to_hand_over(spark, tmp_path):
    write(tmp_path / "1.parquet", key=pa.array([b"a"]))
    with setting(spark, "spark.sql.parquet.binaryAsString", "true"):
        assert_as_spark(spark, tmp_path, handover="binaryAsString")
    assert "expression" in read(spark, tmp_path, F.hex("key"))[1]
    write(tmp_path / "nested" / "2.parquet", key=pa.array([b"b"]))
    assert_as_spark(spark, tmp_path, handover="no partition")


def test_another_file_system_is_read_directly_only_when_given(spark, tmp_path):
    write(tmp_path / "bucket" / "data" / "1.parquet", key=[1, 1])
    hadoop = spark.sparkContext._jsc.hadoopConfiguration()
    hadoop.set("fs.viewfs.mounttable.bucket.link./data", (tmp_path / "bucket" / "data").as_uri())
    assert_as_spark(spark, "viewfs://bucket/data", handover="no `filesystem`")
    store = fs.SubTreeFileSystem(str(tmp_path), fs.LocalFileSystem())
    assert read(spark, "viewfs://bucket/data", filesystem=store) == ([[1, 2]], "")
    (tmp_path / "bucket" / "data" / "_delta_log").mkdir()
    with pytest.raises(ss.InputError, match="Delta"):
        ss.parquet(spark, "viewfs://bucket/data")


def test_unreadable_files_are_named(spark, tmp_path):
    with pytest.raises(ss.InputError, match="no Parquet files"):
        ss.parquet(spark, tmp_path)
    write(tmp_path / "1.parquet", key=[1])
    (tmp_path / "notes.txt").write_text("not Parquet at all")
    with pytest.raises(ss.InputError, match=r"notes\.txt cannot be read as Parquet"):
        read(spark, tmp_path)


def test_a_file_without_rows(spark, tmp_path):
    path = write(tmp_path / "none.parquet", key=pa.array([], pa.string()))
    hot = ss.heavy_hitters(ss.parquet(spark, path), "key", 0.1)
    assert (hot.items, hot.total, hot.exact) == ([], 0, True)
