"""Files as people save them give the rows that Python's own parsers give, or a clear error."""

import argparse
import bz2
import csv
import gzip
import io
import json
import random
from collections import Counter
from decimal import Decimal

import pytest

from sparksketch.cli import reading
from sparksketch.core.errors import InputError

# More than the start of a file from which its layout is detected.
FILLER_ROWS = 3000
FILLER_KEY = "f" * 100
FILLER = f"{FILLER_KEY},1\n" * FILLER_ROWS


class Inputs:
    """Writes files into a folder and reads them as a command would."""

    def __init__(self, spark, folder):
        self.spark, self.folder, self.notes = spark, folder, []

    def write(self, name, content):
        path = self.folder / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    def table(self, *flags, keys=("k",), weight=None, paths=None):
        parser = argparse.ArgumentParser()
        reading.add_options(parser)
        names = [str(path) for path in paths or [self.folder]]
        args = parser.parse_args(flags)
        return reading.read(self.spark, names, args, list(keys), weight, self.notes.append)

    def rows(self, *flags, **request):
        data = self.table(*flags, **request).data
        return Counter(row[0] if len(row) == 1 else tuple(row) for row in data.collect())

    def refusal(self, *flags, **request):
        with pytest.raises(Exception) as caught:  # noqa: PT011
            self.rows(*flags, **request)
        error = caught.value
        explained = error if isinstance(error, InputError) else reading.explain(error)
        assert explained is not None, error
        return str(explained)

    def said(self, text):
        return any(text in note for note in self.notes)


@pytest.fixture
def inputs(spark, tmp_path):
    return Inputs(spark, tmp_path)


@pytest.fixture
def small_splits(spark):
    spark.conf.set("spark.sql.files.maxPartitionBytes", "100000")
    yield
    spark.conf.unset("spark.sql.files.maxPartitionBytes")


def random_table(alphabet):
    generator = random.Random(7)
    return [
        tuple("".join(generator.choices(alphabet, k=generator.randint(1, 6))) + "x" for _ in "abc")
        for _ in range(500)
    ]


@pytest.mark.parametrize("alphabet", ['a0 ,;"\\é😀', 'a,"\r\n'], ids=["one line", "line breaks"])
def test_reads_what_the_csv_module_writes(inputs, alphabet):
    table, text = random_table(alphabet), io.StringIO(newline="")
    csv.writer(text).writerows([("a", "b", "c"), *table])
    inputs.write("t.csv", text.getvalue())
    assert inputs.rows(keys="abc") == Counter(table)


def test_reads_what_spark_writes(inputs, spark):
    table = random_table('a,"\\')
    values = ", ".join(f"('{a.encode().hex()}')" for a, _, _ in table[:100])
    frame = spark.sql(f"SELECT string(unhex(a)) AS k, 1 AS n FROM VALUES {values} AS t(a)")
    frame.coalesce(1).write.csv(str(inputs.folder), mode="overwrite", header=True)
    assert inputs.rows("--quotes", "backslash") == Counter(a for a, _, _ in table[:100])


def test_keys_stay_text_and_only_an_unquoted_empty_cell_is_null(inputs):
    inputs.write("t.csv", 'k,n\n007,1\n7,1\n,1\n"",1\nnull,1\n a,1\n5" disk,1\n\n,\n  \n')
    assert inputs.rows() == Counter(["007", "7", None, "", "null", " a", '5" disk'])


def test_files_of_different_layouts_line_up_by_name(inputs):
    inputs.write("a.csv", "\ufeffCity,n\rZürich,1\r")
    inputs.write("b.csv.gz", gzip.compress("Report;;\n\nN; CITY ;\n1.002,5;Zürich;\n".encode()))
    inputs.write("c.csv", "n\tcity\r\n3\tZürich\r\n4\t上海\r\n".encode("utf-16"))
    inputs.write("empty.csv", "")
    table = inputs.table(keys=["city"], weight="n")
    assert (table.columns, table.weight) == (["City"], "n")
    assert Counter(map(tuple, table.data.collect())) == Counter(
        [("Zürich", 1), ("Zürich", Decimal("1002.5")), ("Zürich", 3), ("上海", 4)]
    )
    assert inputs.said("b.csv.gz: detected delimiter semicolon, header on line 3, trailing")
    assert inputs.said("c.csv: detected UTF-16-LE")
    assert inputs.said("decimal comma")


@pytest.mark.parametrize(
    ("encoding", "key", "flags"),
    [
        ("cp1252", "€ café", ["--encoding", "windows-1252"]),
        ("shift_jis", "表示", ["--encoding", "shift_jis"]),
        ("utf-16-be", "上\u0d0a", []),
    ],
)
def test_encodings(inputs, encoding, key, flags):
    inputs.write("t.csv", f"count,k\r\n1,{key}\r\n2,plain\r\n".encode(encoding))
    assert inputs.rows(*flags) == {key: 1, "plain": 1}


def test_a_large_plain_file_is_split_and_stays_in_the_jvm(inputs, small_splits, capsys):
    inputs.write("t.csv", f'Title\nk,n\n{FILLER}"a,b",2\n')
    data = inputs.table().data
    data.explain()
    assert "Arrow" not in capsys.readouterr().out
    parts = data.selectExpr("k", "spark_partition_id()").collect()
    assert Counter(key for key, _ in parts) == {FILLER_KEY: FILLER_ROWS, "a,b": 1}
    assert len({part for _, part in parts}) > 2


def test_a_late_quoted_line_break_across_splits(inputs, small_splits):
    inputs.write("t.csv", f'k,n\n{FILLER}"{FILLER}\r\n",2\nlast,3')
    assert inputs.rows() == {FILLER_KEY: FILLER_ROWS, f"{FILLER}\r\n": 1, "last": 1}


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        (b"short", "does not have exactly 2 cells: 'short'"),
        (b"Doe, J,", "does not have exactly 2 cells: 'Doe, J,'"),
        (b'"a"b,1', "--quotes none"),
        (b"a,caf\xe9", r"is not valid UTF-8: 'a,caf\xe9' (name the file's encoding"),
    ],
)
def test_a_late_bad_row_stops_the_job(inputs, row, cause):
    inputs.write("late.csv", f"k,n\n{FILLER}".encode() + row)
    message = inputs.refusal()
    assert cause in message
    assert "late.csv" in message
    assert "--skip-bad-rows" in message


def test_neither_pruning_nor_a_filter_hides_a_bad_row(inputs):
    inputs.write("t.csv", "k,n\na,1\nb,1\n,1,2\n")
    with pytest.raises(Exception, match="bad-row") as caught:
        inputs.table().data.where("k IS NOT NULL").count()
    assert "',1,2'" in str(reading.explain(caught.value))


def test_skipped_rows_are_counted_and_an_unclosed_quote_swallows_none(inputs):
    inputs.write("t.csv", b'k,n\na,1\n"open,1\nb,2\n"c",3\nd\ne\nf,n/a\n\xff,1\nk,n\n')
    assert inputs.rows("--skip-bad-rows", weight="n") == Counter([("a", 1), ("b", 2), ("c", 3)])
    counts = [int(note.split()[1]) for note in inputs.notes if note.startswith("skipped")]
    assert sorted(counts) == [1, 1, 1, 1, 2]


def test_a_key_that_equals_the_header_is_counted(inputs):
    inputs.write("t.csv", "k\na\nk\nk\n")
    assert inputs.rows() == {"a": 1, "k": 2}


def test_weights_are_exact_however_late_the_first_fraction(inputs):
    late = 'a,"9.007.199.254.740.993,25"\nb,"1,5e-2"\nc,\nd,"1 234"\ne,1.000\n'
    inputs.write("t.csv", f"k,n\n{FILLER}{late}")
    table = inputs.table(weight="n")
    assert table.data.schema["n"].dataType.scale == 3
    assert dict(table.data.distinct().collect()) == {
        FILLER_KEY: 1,
        "a": Decimal("9007199254740993.25"),
        "b": Decimal("0.015"),
        "c": None,
        "d": 1234,
        "e": 1000,
    }


@pytest.mark.parametrize(
    ("weights", "cause"),
    [
        (["1,234", "7"], "the weight '1,234' in "),
        (["1,5", "2.5"], "mix decimal marks"),
        (["9223372036854775808"], "does not fit in 64 bits"),
        (["1e-19"], "more than 18 decimal places"),
    ],
)
def test_doubtful_weights_are_refused(inputs, weights, cause):
    inputs.write("t.csv", "k;n\n" + "".join(f"a;{weight}\n" for weight in weights))
    assert cause in inputs.refusal(weight="n")


def test_whole_weights_are_longs(inputs):
    inputs.write("t.csv", 'k,n\na,9223372036854775807\nb,2.0\nc,1e3\nd, -4 \ne,""\n')
    table = inputs.table(weight="n")
    assert table.data.dtypes == [("k", "string"), ("n", "bigint")]
    assert dict(table.data.collect()) == {"a": 2**63 - 1, "b": 2, "c": 1000, "d": -4, "e": None}


def test_flags_override_detection(inputs):
    inputs.write("t.csv", 'note\n"a:1,234\n')
    flags = ["--skip-lines=1", "--no-header", "--delimiter=:", "--quotes=none", "--decimal=point"]
    assert inputs.rows(*flags, keys=["1", "2"], weight="2") == {('"a', "1,234", 1234): 1}


def test_missing_columns_are_listed(inputs):
    inputs.write("t.csv", "name,kind\nOslo,city\nAda,person\n")
    assert "no column 'city'; its columns are 'name', 'kind'" in inputs.refusal(keys=["city"])
    assert inputs.refusal(keys=[]).startswith("pass --key")


def test_partitions_markers_and_odd_file_names(inputs):
    inputs.write("day=007/a [1] {x}%20+é.csv", "k\na\n")
    inputs.write("day=a%2Fb+c/part.csv.bz2", bz2.compress(b"k\nb\n"))
    inputs.write("day=__HIVE_DEFAULT_PARTITION__/deeper/part.csv", "k\nc\n")
    inputs.write("_SUCCESS", "junk")
    inputs.write(".part.csv.crc", "junk")
    assert inputs.rows(keys=["k", "day"]) == Counter([("a", "007"), ("b", "a/b+c"), ("c", None)])
    assert not inputs.notes


def test_another_file_system(inputs, spark):
    inputs.write("in/a b.csv", 'n;k\n1;"x\ny"\n')
    inputs.write("in/c.csv.gz", gzip.compress(b"k\nz\n"))
    link = "fs.viewfs.mounttable.reading.link./data"
    spark.conf.set(link, inputs.folder.as_uri())
    try:
        assert inputs.rows("--format", "csv", paths=["viewfs://reading/data/in"]) == Counter(
            ["x\ny", "z"]
        )
        assert "no such file" in inputs.refusal(paths=["viewfs://reading/data/none.csv"])
    finally:
        spark.conf.unset(link)


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("_t.csv", b"k\na\n", "Spark ignores files"),
        ("t.csv", gzip.compress(b"k\na\n"), "is gzip data"),
        ("t.csv", b"k\ncaf\xe9\n", "--encoding windows-1252"),
        ("t.csv.gz", gzip.compress(f"k,n\n{FILLER * 3}".encode())[:-20], "cannot read"),
        ("t.json", b'{"k": 1}\n{"k": 2}{"k": 3}\n', "is not one valid JSON object"),
        ("t.json", b'[{"k": 1}, {"k": 2', "t.json is not valid JSON at: '{\"k\": 2'"),
        ("t.json", b'{"a": {"b": 1}}\n', "no column 'k'; its columns are 'a', 'a.b'"),
        ("t.txt", b"k\tn\n", "pass --format csv"),
    ],
    ids=range(8),
)
def test_unusable_files_are_refused(inputs, name, content, cause):
    assert cause in inputs.refusal(paths=[inputs.write(name, content)])


def test_empty_files_have_no_rows(inputs):
    inputs.write("t.csv", "\n")
    assert inputs.rows(weight="n") == {}


def test_json_lines_arrays_and_indented_objects_agree(inputs):
    records = [{"k": 2**53 + 1, "u": {"name": "é, }"}}, {"u": 5, "k": 7}, {"k": None}]
    inputs.write("a.jsonl", "\ufeff" + "\r\n\r\n".join(map(json.dumps, records)))
    inputs.write("b.json", json.dumps(records, ensure_ascii=False).encode("utf-16"))
    inputs.write("c.json", "".join(json.dumps(record, indent=2) for record in records))
    expected = {(2**53 + 1, "é, }"): 3, (7, None): 3, (None, None): 3}
    assert inputs.rows(keys=["K", "u.name"]) == expected


def test_json_fields_and_types_that_appear_late(inputs):
    late = '{"k": "007", "n": 1234567890123456.789}\n{"k": true, "n": "2"}\n'
    inputs.write("t.json", f'{{"k": 7, "pad": "{FILLER_KEY}"}}\n' * FILLER_ROWS + late)
    assert inputs.rows(weight="n") == {
        ("7", None): FILLER_ROWS,
        ("007", Decimal("1234567890123456.789")): 1,
        ("true", 2): 1,
    }
    assert inputs.said("mixes JSON types")


def test_bad_json_lines_are_skipped_and_counted(inputs):
    bad = ['{"k": 1', '[{"k": 1}]', "null", '{"k": 1} x', '{"k": 1, "z": tru}', '{"k": 1}}']
    inputs.write("t.json", "\n".join([*bad, '{"k": 1.0}', '{"k": 1}']))
    assert inputs.rows("--skip-bad-rows") == {1.0: 2}
    assert inputs.said("skipped 6 bad rows")


def test_lines_and_tokens(inputs):
    text = "to be\tor \r\n\n not\u00a0to be\nto be\tor \n"
    path = inputs.write("t.dat", "\ufeff" + text)
    assert inputs.rows("--tokens", keys=[], paths=[path]) == Counter(text.split())
    lines = Counter(line or None for line in text.splitlines())
    assert inputs.rows("--format", "text", keys=[], paths=[path]) == lines
