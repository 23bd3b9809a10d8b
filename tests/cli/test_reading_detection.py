"""What is decided without Spark: formats, flags, layouts and the bounds of records."""

import argparse
import json
import subprocess
import sys

import pytest

from sparksketch.cli import reading
from sparksketch.cli.reading.csv_layout import detect_layout
from sparksketch.cli.reading.files import File
from sparksketch.cli.reading.framing import json_records, lines_of
from sparksketch.cli.reading.heads import Head
from sparksketch.cli.reading.options import Flags, Request
from sparksketch.core.errors import InputError


def check(folder, names, *flags):
    for name in names:
        (folder / name).touch()
    parser = argparse.ArgumentParser()
    reading.add_options(parser)
    return reading.check([str(folder)], parser.parse_args(flags))


def layout(text, *keys, **flags):
    head = Head(File("/t.csv"), "utf-8", list(lines_of([text])), is_whole=True)
    return detect_layout(head, Request("csv", keys, None, Flags(**flags), print))


def test_importing_loads_no_pyspark():
    code = "import sys, sparksketch.cli.reading; sys.exit('pyspark' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


@pytest.mark.parametrize(
    ("names", "flags", "format"),
    [
        (["a.CSV", "b.csv.gz", "_SUCCESS", ".a.crc"], [], "csv"),
        (["part-0.snappy.parquet"], [], "parquet"),
        (["a.ndjson", "b.json"], [], "json"),
        (["baskets.dat"], ["--tokens"], "text"),
        (["a.txt"], ["--format", "tsv"], "tsv"),
    ],
)
def test_format_comes_from_the_names(tmp_path, names, flags, format):
    assert check(tmp_path, names, *flags) == format


@pytest.mark.parametrize(
    ("names", "flags", "cause"),
    [
        (["_SUCCESS"], [], "holds no data files"),
        (["a.csv", "b.json"], [], "mix formats"),
        (["a.dat"], [], "cannot tell the format"),
        (["a.csv"], ["--tokens"], "--tokens does not apply to csv"),
        (["a.orc"], ["--no-header"], "--no-header does not apply to orc"),
    ],
)
def test_wrong_calls_are_refused(tmp_path, names, flags, cause):
    with pytest.raises(InputError, match=cause):
        check(tmp_path, names, *flags)


def test_a_missing_path_is_refused(tmp_path):
    with pytest.raises(InputError, match="no such file"):
        check(tmp_path / "missing", [])


@pytest.mark.parametrize(
    ("text", "delimiter", "lines_above_data", "names"),
    [
        ("k;price, net\na;1,5\n", ";", 1, ("k", "price, net")),
        ("sep=:\nk:n\na:1\n", ":", 2, ("k", "n")),
        ("k\n\nk;n\na;1\nb;2\n", ";", 3, ("k", "n")),
        ("k,,\nk,n,m\na,1,2\n", ",", 2, ("k", "n", "m")),
        ("Sales, by city, 2024\nk,n\na,1\n", ",", 2, ("k", "n")),
        ("# made today\nk\na\n", ",", 2, ("k",)),
        (",k\n0,a\n1,k\n", ",", 1, ("", "k")),
        ("k\na;b\nc;d\n", ",", 1, ("k",)),
        ('"two\nlines",k\n1,a\n', ",", 2, ("two\nlines", "k")),
        ("k,n\n", ",", 1, ("k", "n")),
    ],
)
def test_layouts(text, delimiter, lines_above_data, names):
    found = layout(text, "k")
    assert found.dialect.delimiter == delimiter
    assert (len(found.preamble), found.names) == (lines_above_data, names)


def test_cells_are_trimmed_only_if_every_row_is_padded():
    assert layout("n, k\n1, a\n", "k").trim
    assert not layout("n, k\n1,a\n2, b\n", "k").trim


def test_ambiguous_layouts_ask_for_a_flag():
    with pytest.raises(InputError, match="--delimiter comma or --delimiter semicolon"):
        layout("a;1,5\nb;2,5\n", "1", header=False)
    with pytest.raises(InputError, match="--no-header"):
        layout("1,a\n2,b\n", "1")


def test_records_do_not_depend_on_where_chunks_end():
    values = [{"a": '],\\"', "b": [1, {}]}, {}, {"c": 1.5}]
    assert [json.loads(text) for text in json_records(json.dumps(values, indent=1))] == values
    assert list(lines_of("a\r\nb\rc\n\nd")) == ["a\r\n", "b\r", "c\n", "\n", "d"]


def test_a_row_of_totals_is_pointed_out(capsys):
    layout("k,n\na,1\nTotal,1\n,\n", "k")
    assert "the last row looks like totals, but is counted: 'Total,1'" in capsys.readouterr().out
