"""`aggregate_by` of a stream, against Spark's own windowed aggregate of the same files."""

import shutil

import pytest
from pyspark.errors import AnalysisException, StreamingQueryException
from pyspark.sql import functions as F

import sparksketch as ss
from tests.spark import streams
from tests.stored.checkpoint import FOLDER, TEMPLATE

pytestmark = pytest.mark.usefixtures("context")  # foreachBatch on Connect would run elsewhere


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("files")
    for trigger in range(len(streams.TRIGGERS)):
        streams.deliver(folder, trigger)
    return folder


@pytest.fixture(scope="module")
def sparks(spark, files, tmp_path_factory):
    """For each mode, what Spark emits and when, with the rows that it has put in each window."""
    emitted = {}

    def of(mode):
        if mode not in emitted:
            rows = (
                streams.events(spark, files)
                .groupBy(*streams.groups())
                .agg(F.collect_list(F.struct("user", "size")))
            )
            emitted[mode] = streams.run(rows, tmp_path_factory.mktemp(mode) / "checkpoint", mode)[0]
        return emitted[mode]

    return of


def as_bytes(emitted, template):
    return [
        (*row, template.empty().update(*zip(*pairs, strict=True)).to_bytes())
        for *row, pairs in emitted
    ]


@pytest.mark.thorough
@pytest.mark.every_spark
def test_a_killed_stream_goes_on_from_its_checkpoint(spark, files, sparks, tmp_path):
    def die(trigger):
        assert trigger != 3, "killed"  # after its state and output are written, before its commit

    stream = streams.sketched(spark, files, TEMPLATE)
    with pytest.raises(StreamingQueryException, match="killed"):
        streams.run(stream, tmp_path / "checkpoint", sink=die)
    emitted, progress = streams.run(
        streams.sketched(spark, files, TEMPLATE), tmp_path / "checkpoint"
    )
    assert emitted == as_bytes(sparks("append"), TEMPLATE)
    assert len(emitted) == 12
    on_time = sum(ss.from_bytes(row[-1]).total for row in emitted)
    assert on_time < 15 * (sum(map(len, streams.TRIGGERS)) - 1)
    assert progress["stateOperators"][0]["numRowsTotal"] == 2  # the last window, for both sites


@pytest.mark.thorough
def test_update_mode_keeps_misra_gries_bound(spark, files, sparks, tmp_path):
    stream = streams.sketched(spark, files, ss.MisraGries(2), "update")
    emitted, progress = streams.run(stream, tmp_path / "checkpoint", "update")
    assert [row[:3] for row in emitted] == [row[:3] for row in sparks("update")]
    for (*_, data), (*_, pairs) in zip(emitted, sparks("update"), strict=True):
        sketch, truth = ss.from_bytes(data), ss.ExactCounts().update(*zip(*pairs, strict=True))
        assert (sketch.total, sketch.error <= truth.total / 3) == (truth.total, True)
        for key, count, *_ in truth.heavy_hitters():
            assert sketch.estimate(key).lower <= count <= sketch.estimate(key).upper
    assert progress["stateOperators"][0]["numRowsTotal"] == 2


@pytest.mark.thorough
@pytest.mark.every_spark
def test_a_stored_checkpoint_still_opens(spark, files, sparks, tmp_path):
    checkpoint = shutil.copytree(FOLDER, tmp_path / "checkpoint")
    for log in (checkpoint / "sources" / "0").iterdir():
        log.write_text(log.read_text().replace("file:///files", files.as_uri()))
    emitted, _ = streams.run(streams.sketched(spark, files, TEMPLATE), checkpoint)
    # The fixture's last trigger had no files, and emitted what was due by then.
    expected = {row[1:3]: row[3] for row in as_bytes(sparks("append"), TEMPLATE) if row[1] > 1020}
    assert {row[1:3]: row[3] for row in emitted} == expected


@pytest.mark.thorough
def test_column_functions_answer_for_groups_without_a_window(spark, files):
    sketches = ss.aggregate_by(
        streams.events(spark, files), "site", "user", ss.HyperLogLog(), output_mode="update"
    )
    counts = sketches.select("site", ss.functions.distinct_estimate("sketch")["value"])
    query = counts.writeStream.format("memory").queryName("sites").outputMode("update").start()
    try:
        query.processAllAvailable()
    finally:
        query.stop()
    truth = spark.read.json(str(files)).groupBy("site").agg(F.countDistinct("user"))
    assert dict(spark.table("sites").collect()) == dict(truth.collect())


def test_what_cannot_work_is_refused_with_the_remedy(spark, files):
    events = streams.events(spark, files)
    with pytest.raises(ss.InputError, match="withWatermark"):
        ss.aggregate_by(events, "site", "user", TEMPLATE)
    with pytest.raises(ss.ParameterError, match="foreachBatch"):
        streams.sketched(spark, files, TEMPLATE, "complete")
    with pytest.raises(ss.InputError, match="join"):
        ss.aggregate_by(events, F.session_window("at", "5 seconds"), "user", TEMPLATE)
    with pytest.raises(AnalysisException, match="the_same_output_mode"):
        streams.sketched(spark, files, TEMPLATE).writeStream.format("noop").outputMode(
            "update"
        ).start()
    for ask in (ss.top_k_by, ss.heavy_hitters_by):
        with pytest.raises(ss.InputError, match="aggregate_by with a window"):
            ask(events, "site", "user", 1)
    assert ss.explain(events, "user", by="site").reason == "it is a stream"
