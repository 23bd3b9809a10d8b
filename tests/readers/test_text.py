"""The layouts of text files and the bounds of their records, without Spark."""

import json

import pytest

from sparksketch.core.errors import InputError
from sparksketch.readers.text.beginning import Head
from sparksketch.readers.text.csv_layout import detect_layout
from sparksketch.readers.text.files import File
from sparksketch.readers.text.records import json_records, lines_of
from sparksketch.readers.text.request import Flags, Request


def layout(text, *keys, **flags):
    head = Head(File("/t.csv"), "utf-8", list(lines_of([text])), is_whole=True)
    return detect_layout(head, Request("csv", keys, None, Flags(**flags), print))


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
