"""Files and tables on an S3-compatible store, in good weather and in bad."""

import logging
import pickle
import warnings
from collections import Counter

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from pyarrow import fs

import sparksketch as ss
from sparksketch.spark.sources.opening import open_scan
from tests.lakehouse.store import KEY, SECRET
from tests.lakehouse.support import (
    BY_SPARK,
    DIRECTLY,
    HANDED_OVER,
    SHARED,
    assert_questions_right,
    assert_right,
    create,
    watching_readers,
)
from tests.spark.support import exact_counts

FILES, GROUPS, GROUP_ROWS = 2, 3, 100_000


@pytest.fixture(scope="module")
def keys(spark, running_store):
    """A frame whose column chunks lie far apart, and its counts."""
    rng, counts = np.random.default_rng(0), Counter()
    for file in range(FILES):
        key, noise = rng.integers([[5000], [2**62]], size=(2, GROUPS * GROUP_ROWS))
        table, path = pa.table({"key": key, "noise": noise}), f"lake/keys/{file}.parquet"
        pq.write_table(table, path, GROUP_ROWS, filesystem=running_store.client())
        counts.update(key.tolist())
    return spark.read.parquet("s3a://lake/keys"), counts


@pytest.fixture
def bucket(store, name):
    """A new one, since Hadoop keeps the first settings that it sees for each."""
    store.client().create_dir(name)
    pq.write_table(
        pa.table({"key": [1, 1, 2]}), f"{name}/keys/1.parquet", filesystem=store.client()
    )
    return name


def with_options(spark, bucket, **settings):
    options = {f"fs.s3a.bucket.{bucket}.{k.replace('_', '.')}": v for k, v in settings.items()}
    return spark.read.options(**options).parquet(f"s3a://{bucket}/keys")


def test_two_requests_for_a_file_and_one_for_a_column_chunk(keys, store):
    frame, counts = keys
    with watching_readers() as readers:
        assert dict(exact_counts(frame, "key")) == counts
    assert readers == DIRECTLY
    assert all(request.is_pyarrows for request in store.requests)
    assert FILES < len(store.requests) <= FILES * (2 + GROUPS)


@pytest.mark.parametrize("using", ["delta", "iceberg", "S3FileIO"])
def test_tables(spark, store, name, using):
    if using == "delta":
        table = create(
            spark,
            name,
            using,
            {"delta.enableDeletionVectors": "true"},
            f"location 's3a://lake/{name}'",
        )
        spark.sql(f"insert into {table} select * from {table} where id > 300")
    elif using == "S3FileIO" and spark.version >= "4":
        pytest.skip("it needs a later release of the AWS SDK than this Hadoop does")
    else:
        catalog = "far" if using == "iceberg" else "native"
        table = create(
            spark, f"{catalog}.db.{name}", "iceberg", {"write.delete.mode": "merge-on-read"}
        )
    assert_questions_right(spark.table(table), "user", DIRECTLY)
    assert any(request.is_pyarrows for request in store.requests)
    spark.sql(f"delete from {table} where id = 1")
    assert_right(spark.table(table), "id", SHARED)


def test_a_buckets_own_keys_and_token(spark, store, bucket):
    own = {
        f"fs.s3a.bucket.{bucket}.{k}": v
        for k, v in (("secret.key", SECRET), ("session.token", "t0ken"))
    }
    frame = spark.read.options(**own, **{"fs.s3a.secret.key": "wrong"}).parquet(
        f"s3a://{bucket}/keys"
    )
    assert_right(frame, "key", DIRECTLY)
    assert {request.headers["X-Amz-Security-Token"] for request in store.requests} == {"t0ken"}
    assert all(f"{KEY}/" in request.headers["Authorization"] for request in store.requests)
    assert_right(
        spark.read.parquet(f"s3a://{bucket}/keys"), "key", BY_SPARK, reason="keeps a client"
    )


def test_what_is_not_translated_makes_no_request_of_ours(spark, store, bucket):
    frame = with_options(spark, bucket, requester_pays_enabled="true")
    assert_right(frame, "key", BY_SPARK, reason="fs.s3a.requester.pays.enabled is set")
    assert not any(request.is_pyarrows for request in store.requests)


def test_ss_parquet_needs_no_filesystem(spark, bucket):
    with watching_readers() as readers:
        assert exact_counts(ss.parquet(spark, f"s3a://{bucket}/keys"), "key") == [(1, 2), (2, 1)]
    assert readers == DIRECTLY


@pytest.mark.parametrize(
    ("fault", "route"),
    [("throttle", DIRECTLY), ("drop", DIRECTLY), ("cut", DIRECTLY), ("shorten", HANDED_OVER)],
)
def test_a_fault_now_and_then(keys, store, fault, route):
    (frame, counts), seen = keys, set()

    def once_for_each_chunk(request):
        place = request.path, request.headers["Range"]
        is_new = request.is_pyarrows and place not in seen and "bytes=4-" in str(place)
        seen.add(place)
        return fault if is_new else None

    store.fault = once_for_each_chunk
    with watching_readers() as readers:
        assert dict(exact_counts(frame, "key")) == counts
    assert readers == route
    assert any("bytes=4-" in str(place) for place in seen)


@pytest.mark.parametrize("fault", ["deny", "throttle", "cut", "shorten"])
def test_a_store_that_never_serves_pyarrow(keys, store, fault):
    frame, counts = keys
    store.fault = lambda request: fault if request.is_pyarrows else None
    with watching_readers() as readers:
        assert dict(exact_counts(frame, "key")) == counts
    assert readers == HANDED_OVER


def test_a_store_that_serves_nobody_is_an_error_without_the_secret(spark, store, bucket):
    frame, source = with_options(spark, bucket), ss.parquet(spark, f"s3a://{bucket}/keys")
    store.fault = lambda request: "deny"
    for data in (frame, source):
        with pytest.raises(Exception, match=f"{bucket}/keys/1.parquet") as caught:
            ss.top_k(data, "key", 1)
        assert SECRET not in str(caught.getrepr(chain=True, style="short"))


def test_the_secret_is_in_no_message_plan_repr_or_log(spark, store, bucket, logs, caplog):
    frame, source = with_options(spark, bucket), ss.parquet(spark, f"s3a://{bucket}/keys")
    with caplog.at_level(logging.DEBUG), warnings.catch_warnings(record=True) as warned:
        warnings.simplefilter("always")
        scan = open_scan(frame, ("key", None))
        shown = [source, ss.explain(frame, "key"), vars(scan), ss.top_k(frame, "key", 1)]
        store.fault = lambda request: "deny" if request.is_pyarrows else None
        shown += [
            ss.top_k(source, "key", 1),
            ss.aggregate(frame.repartition(2), "key", ss.CountMin()),
        ]
    assert SECRET.encode() in pickle.dumps(scan._reader)
    assert any("slower reader" in str(warning.message) for warning in warned)
    spark.sparkContext._jsc.sc().listenerBus().waitUntilEmpty()
    written = [file.read_text(errors="replace") for file in logs.rglob("*") if file.is_file()]
    assert sum("sparksketch: top 1" in text for text in written) >= 1
    assert any("DAGScheduler" in text or "Starting job" in text for text in written)
    assert "py4j" in caplog.text
    for text in (repr(shown), caplog.text, *(str(w.message) for w in warned), *written):
        assert SECRET not in text


def test_save_and_load(spark, store, name):
    uri = f"s3a://lake/{name}/day [1].sketch"
    for keys in (["a"], ["b", "b"]):
        (sketch := ss.CountMin().update(keys)).save(uri)
        assert ss.load(uri) == sketch
    [stored] = store.client().get_file_info(fs.FileSelector(f"lake/{name}"))
    assert store.client().open_input_file(stored.path).read() == sketch.to_bytes()
    store.fault = lambda request: "deny" if request.method == "PUT" else None
    with pytest.raises(ss.InputError, match=r"cannot write .*AccessDenied"):
        ss.CountMin().save(uri)
    assert ss.load(uri) == sketch
    with pytest.raises(FileNotFoundError, match="nothing"):
        ss.load("s3a://lake/nothing")
