"""Text files through real tasks."""

import bz2
import contextlib
import gzip
import io
import json
import lzma
import os
import sys
import threading
from collections import Counter
from decimal import Decimal

import pyarrow.parquet as pq
import pytest

import sparksketch as ss
from sparksketch.cli import main
from sparksketch.cli.text import table, tasks
from sparksketch.core.unsupported import Unsupported
from sparksketch.spark.sources import executors
from tests.cli.conftest import ROWS
from tests.cli.text.support import FILLER, FILLER_KEY, FILLER_ROWS

LONG = FILLER[:900_000]  # a cell that looks like rows, and spans a range


@pytest.fixture
def top(spark, call):
    def top(line, *more):
        found = call(f"heavy-hitters {line} --top 999 --json", *more)["items"]
        return {
            tuple(k) if isinstance(k := item["key"], list) else k: item["count"] for item in found
        }

    return top


@pytest.fixture
def in_tasks(spark, monkeypatch):
    monkeypatch.setattr(table, "SMALL_BYTES", -1)
    spark.conf.set("spark.sql.files.maxPartitionBytes", "600000")
    yield
    spark.conf.unset("spark.sql.files.maxPartitionBytes")


@pytest.fixture
def jobs(spark, context):
    """The number of jobs since the last call."""
    scheduler, seen = context._jsc.sc().dagScheduler(), []
    executors.lack(spark)  # asked once for a session

    def jobs():
        seen.append(scheduler.numTotalJobs())
        return seen[-1] - seen[-2:][0]

    jobs()
    return jobs


@pytest.fixture
def remote(spark, tmp_path):
    """The test's folder on a file system that only Hadoop knows."""
    link = f"fs.viewfs.mounttable.{tmp_path.name.replace('_', '')}.link./data"
    spark.conf.set(link, tmp_path.as_uri())
    yield f"viewfs://{tmp_path.name.replace('_', '')}/data"
    spark.conf.unset(link)


@pytest.mark.thorough
def test_one_job_reads_any_number_of_files_and_layouts(top, in_tasks, jobs, tmp_path):
    (tmp_path / "days").mkdir()
    for day in range(40):
        rows = '"a";1,5\nb;2\n' + "".join(f"u{n};0\n" for n in range(day))
        (tmp_path / "days" / f"{day}.csv").write_text(f"Day {day}\n" * (day % 3) + f"k;w\n{rows}")
    assert top("@days/7.csv --key k --weight w") == {"a": Decimal("1.5"), "b": 2}
    assert jobs() == 1
    assert top("@days --key k --weight w") == {"a": 60, "b": 80}
    assert jobs() == 1


@pytest.mark.every_spark
def test_a_filter_and_a_composite_key_cost_no_other_scan(top, in_tasks, jobs):
    found = top("@in.csv --key user --key day", "--where", "size IN ('1', '2') AND day > '1'")
    assert found == Counter((user, "2") for day, user, size in ROWS if size in (1, 2) and day == 2)
    assert jobs() == 1


@pytest.mark.thorough
def test_a_pass_that_assumed_wrongly_is_repeated(top, call, in_tasks, tmp_path):
    (tmp_path / "t.csv").write_text(f'k,n\nfirst,1000\n{FILLER}"{LONG}",2\nlast,"0,5"')
    expected = {"first": 1000, FILLER_KEY: FILLER_ROWS, LONG: 2, "last": Decimal("0.5")}
    assert top("@t.csv --key k --weight n") == expected
    assert len(call.said.splitlines()) == 2

    (tmp_path / "t.json").write_text(
        f'{{"k": 7, "x": "{FILLER_KEY}"}}\n' * FILLER_ROWS + '{"k":0.5}'
    )
    assert top("@t.json --key k") == {7: FILLER_ROWS, Decimal("0.5"): 1}


@pytest.mark.parametrize("more", ["", "--where k='none'", "--where length(k)=0"])
def test_no_filter_hides_a_late_bad_row(spark, call, in_tasks, tmp_path, more):
    (tmp_path / "t.csv").write_text(f"k,n\n{FILLER}a,1,2\n")
    message = call(f"distinct @t.csv --key k {more}", code=2)
    assert f"t.csv, line {FILLER_ROWS + 2:,}: this row does not have exactly 2 cells" in message


@pytest.mark.thorough
@pytest.mark.parametrize("has_jar", [True, False])
@pytest.mark.every_spark
def test_files_that_only_hadoop_can_open(
    top, call, in_tasks, remote, tmp_path, monkeypatch, has_jar
):
    def refuse(*_):
        raise Unsupported("there is no jar")

    if not has_jar:
        monkeypatch.setattr(tasks, "Store", refuse)
    files = {
        "a [1] {x}%20+é.csv": f"Title\nk,n\n{FILLER}".encode(),
        "b.csv.gz": gzip.compress(b'n;k\n1;"x\ny"\n'),
        "c.csv.bz2": bz2.compress(b"k\nz"),
        "d.csv.xz": lzma.compress(b"k\nz\n"),
        "e.csv": "k\r\n上\u0d0a\r\n".encode("utf-16-be"),
        "f.csv": "k\n上\u0d0a\n".encode("utf-16"),
        "g.csv": f'k,n\n"{LONG}",2\n'.encode(),
        "h.csv.gz": b"k\nz\n",
    }
    (tmp_path / "in").mkdir()
    for name, content in files.items():
        (tmp_path / "in" / name).write_bytes(content)
    expected = {FILLER_KEY: FILLER_ROWS, "x\ny": 1, "z": 3, "上\u0d0a": 2, LONG: 1}
    (tmp_path / "t.json").write_text(json.dumps([{"k": n % 2, "x": "a,b"} for n in range(50_000)]))
    assert top(f"{remote}/in --format csv --key k") == expected
    assert top(f"{remote}/t.json --key k") == {0: 25_000, 1: 25_000}
    assert ("the driver reads alone" in call.said) != has_jar
    assert "no such file" in call(f"distinct {remote}/none.csv --format csv --key k", code=2)


@pytest.mark.every_spark
def test_what_spark_writes_is_read_in_each_of_hadoops_codecs(spark, top, tmp_path):
    keys = ['a"b', "c,d", "e\\", 'f\\"', "g" * 300_000]
    frame = spark.createDataFrame([(key, 1) for key in keys], "k string, n int").coalesce(1)
    codecs = "none", "gzip", "bzip2", "deflate", "snappy", "lz4"
    for codec in codecs:
        frame.write.csv(str(tmp_path / "out"), mode="append", header=True, compression=codec)
    assert top("@out --key k --quotes backslash") == dict.fromkeys(keys, len(codecs))


def test_the_driver_reads_alone_for_executors_without_the_package(
    top, call, in_tasks, jobs, monkeypatch
):
    monkeypatch.setattr(executors, "lack", lambda _: "pyarrow")
    assert top("@in.csv --key day") == {"1": 30, "2": 60}
    assert (jobs(), "the executors lack pyarrow" in call.said) == (0, True)
    assert top("@in.csv --key day --where size%4=0") == {"1": 8, "2": 15}


@pytest.mark.parametrize(
    ("content", "flags"),
    [
        (b"k,n\na,1\nb,2\na,3\n", "--key k"),
        (gzip.compress(b'{"k":"a"}\n{"k":"b"}\n{"k":"a"}'), "--key k"),
        (b"a\nb\na\n", ""),
        (b"#Fields: k n\na 1\nb 2\na 3\n", "--key k"),
        (b"a\nb\na\n", "--key line"),
        (b"token,n\na,1\nb,2\na,3\n", "--key token"),
    ],
    ids=["csv", "json", "text", "log", "lines by name", "a column token"],
)
def test_standard_input(top, monkeypatch, content, flags):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(content)))
    assert top(f"- {flags}") == {"a": 2, "b": 1}


@pytest.mark.parametrize(
    "content",
    [
        b'n;"Line"\r\n1;a\r\n2;b\r\n3;a\r\n',
        b"Buses\n\nline,n\na,1\nb,2\na,3\n",
        "line\tn\na\t1\nb\t2\na\t3\n".encode("utf-16"),
        b'{"line": "a", "n": 1}\n{"line": "b"}\n{"line": "a"}\n',
    ],
    ids=["last", "under a title", "utf-16", "json"],
)
def test_a_piped_table_with_a_column_called_line(top, monkeypatch, content):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(content)))
    assert top("- --key line") == {"a": 2, "b": 1}


def test_pipes_and_names_that_spark_hides(context, top, tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    data = (tmp_path / "in.parquet").read_bytes()
    threading.Thread(target=pipe.write_bytes, args=[data], daemon=True).start()
    assert top("@pipe --key day") == {1: 30, 2: 60}
    assert top(f"{(tmp_path / 'in.parquet').rename(tmp_path / '_x.parquet')} --key day")[2] == 60
    assert top(f"{(tmp_path / 'in.csv').rename(tmp_path / '_12:00.csv')} --key day")["2"] == 60


def test_sql_sees_the_weights_own_type_and_not_a_guess(top, tmp_path, in_tasks):
    (tmp_path / "t.csv").write_text("k,w\n" + "a,1.5\na,2.25\n" * 10)
    assert top("@t.csv --weight w --key-expr bigint(w)") == {1: 15, 2: Decimal("22.5")}
    assert top("@t.csv --weight w --key k --where w=1.5") == {"a": 15}


@pytest.mark.thorough
def test_a_weight_may_be_null_in_all_the_first_rows(top, tmp_path, in_tasks):
    (tmp_path / "t.json").write_text('{"n":1,"z":null}\n' * 50_000 + '{"n":"x","z":2}\n')
    assert top("@t.json --key n --weight-expr z --type n=text") == {"x": 2}


@pytest.mark.parametrize("is_large", [False, True])
@pytest.mark.parametrize(
    ("before", "after", "cause"),
    [('a,1.200\nb,"2,5"', "a,1.5", "--decimal comma"), ("a,$5", "a,€5", "convert them")],
)
@pytest.mark.thorough
def test_both_sides_write_their_weights_alike(
    spark, tmp_path, request, is_large, before, after, cause
):
    if is_large:
        request.getfixturevalue("in_tasks")
    (tmp_path / "1.csv").write_text(f"k,w\n{before}")
    (tmp_path / "2.csv").write_text(f"k,w\n{after}")
    with contextlib.redirect_stderr(said := io.StringIO()):
        paths = (str(tmp_path / name) for name in ("1.csv", "2.csv"))
        assert main(["changes", *paths, "--key", "k", "--weight", "w", "--top", "1"]) == 2
    assert cause in said.getvalue()


LAZY_COMMANDS = {
    "groups": "distinct @t.csv --by k --key n --json",
    "sql": "heavy-hitters @t.csv --key-expr soundex(k) --top 1 --json",
    "skew": "skew @t.csv --key k --json",
    "changes": "changes @t.csv @t.csv --key k --phi 0.5 --json",
    "file": "build @t.csv --key-expr soundex(k) --sketch count-min --output @out",
    "table": "build @t.csv --by k --key n --sketch count-min --output @out",
    "no row needed": "skew @t.csv --key k --where false --json",
}


@pytest.mark.thorough
@pytest.mark.parametrize("line", LAZY_COMMANDS.values(), ids=LAZY_COMMANDS)
def test_nothing_is_put_out_before_lazily_read_text_is_checked(call, in_tasks, tmp_path, line):
    (tmp_path / "t.csv").write_text(f"k,n\n{FILLER}Total,{FILLER_ROWS}\n")
    assert f"line {FILLER_ROWS + 2:,}: this row has a label of totals" in call(line, code=2)
    assert not list(tmp_path.glob("*out*"))


@pytest.mark.thorough
def test_groups_take_no_scan_to_settle_types(call, in_tasks, tmp_path, monkeypatch):
    (tmp_path / "t.csv").write_text(f"k,n\n{FILLER}a,0.5\n")
    monkeypatch.delattr(tasks.Tasks, "reduce")
    call("build @t.csv --by k --key k --weight n --sketch count-min --output @out")
    stored = pq.read_table(tmp_path / "out").to_pydict()
    totals = dict(zip(stored["k"], (ss.from_bytes(s).total for s in stored["sketch"]), strict=True))
    assert totals == {FILLER_KEY: FILLER_ROWS, "a": Decimal("0.5")}


@pytest.mark.parametrize("before", ["", '{"k":null}'])
def test_a_side_without_keys_takes_the_others_type(spark, call, tmp_path, before):
    (tmp_path / "1.json").write_text(before)
    (tmp_path / "2.json").write_text('{"k":7}')
    assert call("changes @1.json @2.json --key k --top 1 --json")["items"][0]["key"] == 7
