"""Tables as people save them give the right rows, or an error that names the row and the flag."""

import bz2
import gzip
from collections import Counter
from decimal import Decimal

import pytest

from sparksketch.cli.text.csv_rows import Delimited
from tests.cli.text.support import FILLER, FILLER_KEY, FILLER_ROWS


@pytest.mark.parametrize(
    ("text", "delimiter", "lines_above_data", "names"),
    [
        ("k;price, net\na;1,5\n", ";", 1, ["k", "price, net"]),
        ("sep=:\nk:n\na:1\n", ":", 2, ["k", "n"]),
        ("k\n\nk;n\na;1\nb;2\n", ";", 3, ["k", "n"]),
        ("k,,\nk,n,m\na,1,2\n", ",", 2, ["k", "n", "m"]),
        ("Sales, by city, 2024\nk,n\na,1\n", ",", 2, ["k", "n"]),
        ("# made today\nk\na\n", ",", 2, ["k"]),
        (",k\n0,a\n1,k\n", ",", 1, ["", "k"]),
        ("k\na;b\nc;d\n", ",", 1, ["k"]),
        ('"two\nlines",k\n1,a\n', ",", 2, ["two\nlines", "k"]),
        ("k,2023,2024\na,1,2\nk,3,4\n", ",", 1, ["k", "2023", "2024"]),
        ("k,n\nk,NA\na,1\n", ",", 1, ["k", "n"]),
        ("k,n\n", ",", 1, ["k", "n"]),
        ("k,All,\nYear,2024,\n,,\nitem,k,sales\np,EU,1\nq,US,2\n", ",", 4, ["item", "k", "sales"]),
        ("Where,,How much\nk,day,sum\nOslo,2024-03-01,1\n", ",", 2, ["k", "day", "sum"]),
        ("k,,m\na,b,c\nd,e,f\n", ",", 1, ["k", "", "m"]),
        ("k,n,\na,1,\nb,2,\na,3,*\n", ",", 1, ["k", "n", ""]),
    ],
)
def test_layouts(inputs, text, delimiter, lines_above_data, names):
    found = inputs.write(text).table("k").sources[0].layout
    assert (found.delimiter, found.skipped, found.names) == (delimiter, lines_above_data, names)


@pytest.mark.parametrize(
    ("text", "keys", "flags", "cause"),
    [
        ("a;1,5\nb;2,5\n", ["1"], {"header": False}, "--delimiter comma or --delimiter semicolon"),
        ("1,a\n2,b\n", ["1"], {}, "--no-header"),
        ("k,All\nYear,2024\n\nitem,k\np,EU\n", ["k"], {}, "--skip-lines 0 or --skip-lines 3"),
        ("k,Savings\nk,n\nx,1\n", ["k"], {}, "--header-rows 2"),
        ("k,2024\na,1\nk,unknown\nb,3\n", ["k"], {}, "--skip-lines 0 or --skip-lines 2"),
        ("k,12345\nk,n\nx,1\n", ["k"], {}, "--skip-lines 0 or --skip-lines 1"),
        (",name,kind\n0,Oslo,city\n1,Bergen,town\n", ["city"], {}, "no column 'city'"),
        ("name,kind\nx,\nOslo,city\ny,town\n", ["city"], {}, "no column 'city'"),
        ("k,w\na,1\nb,2\n", ["k,w"], {}, "repeat --key"),
        (
            "name,kind\nOslo,city\n",
            ["city"],
            {},
            "no column 'city'; its columns are 'name', 'kind'",
        ),
        ("Where,,Sum\ncity,day,n\nOslo,1,1\n", ["ctiy"], {}, "'day', 'n'; did you mean 'city'?"),
        ("name,kind\nOslo,city\n", [], {}, "pass --key"),
        ('k\tn\na\tx\nb\t"\nc\t"\n', ["k"], {}, "line 3: this row has lines that a quote joins"),
        ('k,n\na,x\nb,"\nc,y\nd,"\n', ["k"], {}, "--quotes none"),
        ('k\tn\n"Hi\t1\nb\t2\n5"\t3\n', ["k"], {}, "--quotes none"),
        ("k,n,note\na,1,x\nb,2\n", ["k"], {}, "--ragged"),
        ("k,n\na,1\nb,2\nc,3,x\n", ["k"], {"ragged": True}, "does not have exactly 2 cells"),
        (
            b"k,n\ra,1\rcaf\xe9,2\r",
            ["k"],
            {},
            r"t, line 3: 'caf\xe9,2' is not valid UTF-8",
        ),
    ],
)
def test_doubtful_tables_ask_for_a_flag(inputs, text, keys, flags, cause):
    assert cause in inputs.write(text).refusal(*keys, **flags)


@pytest.mark.parametrize(
    ("text", "flags", "keys"),
    [
        ('k,n\n007,1\n,1\n"",1\nnull,1\n a,1\n\n,\n  \n', {}, ["007", None, "", "null", "a"]),
        ('k,n\n5" disk,1\n "a,b" ,2\n\x1a', {}, ['5" disk', "a,b"]),
        ("n, k\n1, a \n2, \n", {}, ["a", None]),
        ('n, k\n1,a\n2, b\n3," c\t"\n4,d\u00a0\n', {}, ["a", "b", "c", "d"]),
        ('n, k\n1,a\n2, b\n3," c"\n', {"trim": False}, ["a", " b", " c"]),
        ('k,n\n12" pizza,1\n"a,""b""",2\n', {}, ['12" pizza', 'a,"b"']),
        ("k\na\nk\nk\n", {}, ["a", "k", "k"]),
        ("k,n\na,1\nk,n\n", {"header": True}, ["a", "k"]),
        ("k,n\na,1\n\ufeffb,2\n", {}, ["a", "b"]),
        ("k,n\na,1,\nb,2,\n", {}, ["a", "b"]),
        ("k,n,\na,1,\nb,2,\na,3,*\n", {}, ["a", "b", "a"]),
        ("n,m,k\n1,2,a\n3\n4,5\n6,7,b,\n", {"ragged": True}, ["a", None, None, "b"]),
        ('k\tn\nb\t"\nc\t"\n', {"quotes": "none"}, ["b", "c"]),
        ('k\tn\nb\t"\nc\t"\n', {"quotes": "doubled"}, ["b"]),
        ('k,n\na\\, b,1\nc\\,2\n"d\\"",3\n', {"quotes": "backslash"}, ["a, b", "c\\", 'd"']),
        ("n§k\n1§a\n", {"delimiter": "§"}, ["a"]),
        ('n§k\n1§"é§b"\n', {"delimiter": "§"}, ["é§b"]),
        ("\n", {}, []),
    ],
)
def test_cells(inputs, text, flags, keys):
    assert inputs.write(text).listed("k", **flags) == keys


def test_spaces_around_a_key_are_dropped_and_reported_however_late(inputs):
    inputs.write(f"k,n\nk0,1\n{FILLER}k0 ,1\n")
    assert inputs.rows("n") == {"1": FILLER_ROWS + 2}
    assert not inputs.notes
    assert inputs.rows("k")["k0"] == 2
    assert inputs.said(f"(--no-trim keeps them), as in t, line {FILLER_ROWS + 3:,}")
    assert inputs.rows("k", trim=False)["k0"] == 1


def test_flags_override_detection(inputs):
    flags = {"skip_lines": 1, "header": False, "delimiter": ":", "quotes": "none"}
    found = inputs.write('note\n"a:1,234\n').listed("1", "2", weight="2", decimal="point", **flags)
    assert found == [('"a', "1,234", 1234)]
    assert inputs.schema.names == ["1", "2", "2_"]


def test_files_of_different_layouts_line_up_by_name(inputs):
    inputs.write("\ufeffCity,n\rZürich,1\r", "a").write("", "empty")
    inputs.write(gzip.compress("Report;;\n\nN; CITY\n1.002,5;Zürich;\n".encode()), "b")
    inputs.write("n\tcity\r\n3\tZürich\r\n4\t上海\r\n".encode("utf-16"), "c")
    found = inputs.listed("city", weight="n")
    assert found == [("Zürich", 1), ("Zürich", Decimal("1002.5")), ("Zürich", 3), ("上海", 4)]
    assert inputs.schema.names == ["City", "n"]
    assert inputs.said("b: detected delimiter semicolon, header on line 3, trailing")
    assert inputs.said("c: detected UTF-16")
    assert inputs.said("decimal comma")


def test_partitions_and_markers(inputs):
    inputs.write("k\na\n", "day=007/a").write(bz2.compress(b"k\nb\n"), "day=a%2Fb+c/b")
    inputs.write("k\nc\n", "day=__HIVE_DEFAULT_PARTITION__/deeper/c").write("junk", "_SUCCESS")
    assert inputs.rows("k", "day") == Counter([("a", "007"), ("b", "a/b+c"), ("c", None)])
    assert inputs.rows("day") == Counter(["007", "a/b+c", None])
    assert not inputs.notes
    assert "--skip-lines 0 or" in inputs.write("k,,m\na,b,c\n", "day=007/a").refusal("day")
    assert inputs.rows("day", skip_lines=0)["007"] == 1


@pytest.mark.parametrize(
    ("above", "row", "below"),
    [
        ("", "Total,6", "a,4\n"),
        ("", "Grand total:,6", FILLER),
        ("a,4\n", "Total: Account,6", "b,2\n"),
        ("East,4\n", "East Total,4", "b,2\n"),
        (FILLER, '" TOTAL (all)",6', "\n" + ",\n" * 500),
        (FILLER, "Итого,6", "b,2\n" * 199),
        (FILLER, "合計,6", FILLER[: 199 * len(FILLER) // FILLER_ROWS]),
    ],
    ids=["first", "first of many", "colon", "pivot", "last", "200th last", "above long rows"],
)
@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_a_row_of_totals_near_either_end_is_a_stop(inputs, above, row, below, pack):
    text = f"k,n\n{above}{row}\n{below}"
    inputs.write(pack(text.encode()))
    message = inputs.refusal("k", cuts=[len(text) // 2, len(text.encode()) - len(below) // 2 - 1])
    assert message.startswith(f"t, line {len(above.splitlines()) + 2:,}: ")
    assert "--totals skip" in message
    others = Counter(line.split(",")[0] for line in (above + below).split("\n") if line.strip(","))
    assert inputs.rows("k", totals="skip") == others
    assert inputs.said("1 row with a label of totals left out")
    assert inputs.rows("k", totals="keep").total() == others.total() + 1


def test_a_label_may_be_in_a_cell_that_is_not_wanted(inputs):
    inputs.write("Notes\tyear\tn\n\t2020\t4\n\t2020\t6\nTotal\t2020\t10\n\t2021\t1\n")
    assert "line 4" in inputs.refusal("year", weight="n", format="tsv")
    found = inputs.listed("year", weight="n", format="tsv", totals="skip")
    assert found == [("2020", 4), ("2020", 6), ("2021", 1)]


def test_a_label_far_from_both_ends_is_data_unless_skipped(inputs):
    inputs.write(f"k,n\n{FILLER}total,1\n" + "b,2\n" * 200)
    assert (inputs.rows("k")["total"], inputs.rows("k", totals="skip")["total"]) == (1, 0)


@pytest.mark.parametrize("rows", [2, 100_000])
@pytest.mark.parametrize("labelled", ["{0},1\n", ",1\n"], ids=["every row", "the first row"])
def test_subtotals_are_skipped_however_long_their_groups(inputs, rows, labelled):
    group = "{0},1\n" + labelled * (rows - 1) + f'"{{0}} Total ",{rows}\n'
    inputs.write(f"k,n\n{group.format('East')}{group.format('West')}Grand Total,{2 * rows}\n")
    found = inputs.rows("k", totals="skip")
    assert (found.total(), found.keys() - {None}) == (2 * rows, {"East", "West"})
    assert inputs.said("3 rows with a label of totals left out")


@pytest.mark.parametrize("above", ["a,1\n", FILLER], ids=["early", "late"])
def test_a_name_that_ends_in_total_is_not_skipped_in_silence(inputs, above):
    inputs.write("k,n\nEast,1\nEast Total,1\n", "other")
    inputs.write(f"k,n\n{above}Acme Total,2\nTotal,3\n")
    message = inputs.refusal("k", totals="skip")
    assert message.startswith(f"t, line {len(above.splitlines()) + 2:,}: ")
    assert "'Acme Total,2'" in message
    assert "--where" in message


def test_totals_above_a_footer(inputs):
    inputs.write(f"k,n\n{FILLER}Summe,6\n\nExported on Monday\n")
    assert "--totals skip" in inputs.refusal("k", skip_bad_rows=True)


@pytest.mark.parametrize(
    ("text", "key", "keys"),
    [
        ("film,n\nTotal Recall,1\nColgate Total,2\n", "film", ["Total Recall", "Colgate Total"]),
        ('k,Total\n"a, total, b",1\n', "k", ["a, total, b"]),
        ("word,n\nword,1\nthe,2\n", "word", ["word", "the"]),
        ("word,kind\nword,noun\nthe,article\n", "word", ["word", "the"]),
        ("sku,name\nA100,bolt\n200,nut\n300,pin\n", "sku", ["A100", "200", "300"]),
        ("k,n,m\na,unknown,1\nb,2,3\n", "k", ["a", "b"]),
        ("k,n\na,NA\nb,2\n", "k", ["a", "b"]),
    ],
)
def test_clean_files_that_only_look_suspect(inputs, text, key, keys):
    assert inputs.write(text).listed(key) == keys
    assert not inputs.notes


@pytest.mark.parametrize(
    ("more", "key", "rows"),
    [
        ("Pick a colour,Time taken\n", "Q1", 2),
        ('Pick a colour,Time taken\n"{""id"": ""QID1""}","{""id"": ""time""}"\n', "Q1", 3),
        ("Colour,Time\nname,seconds\n", "Colour", 3),
    ],
)
def test_a_further_header_row_is_a_stop(inputs, more, key, rows):
    inputs.write(f"Q1,Q2\n{more}red,12\nred,40\nblue,7\n")
    assert f"--header-rows {rows}" in inputs.refusal(key)
    assert inputs.listed(key, header_rows=rows) == ["red", "red", "blue"]
    assert len(inputs.listed(key, header_rows=rows - 1)) == 4


def test_a_row_of_units_is_a_stop_though_some_have_none(inputs):
    inputs.write("k,n,price\n,-,$\na,1,2.5\nb,2,3\n")
    assert "--header-rows 2" in inputs.refusal("k", weight="n")
    assert inputs.write("k,n,price\nc,NA,unknown\na,1,2.5\n").listed("k") == ["c", "a"]


@pytest.mark.parametrize(
    ("preamble", "weight"), [("Account,12345\nBy,Ada", None), ("k,Savings", "n"), ("k,1", "n")]
)
def test_a_preamble_is_left_out(inputs, preamble, weight):
    found = inputs.write(f"{preamble}\nk,n\nx,1\ny,2\n").listed("k", weight=weight)
    assert found == ([("x", 1), ("y", 2)] if weight else ["x", "y"])


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        (b"short", "does not have exactly 2 cells: 'short'"),
        (b"Doe, J,", "does not have exactly 2 cells: 'Doe, J,'"),
        (b'"a"b,1', "--quotes none"),
        (b'a,"open\nb,1\nc,1\n', "unclosed quote: 'a,\"open'"),
        (b"k,n", "repeats the header"),
    ],
)
@pytest.mark.parametrize("ending", ["\n", "\r\n"])
def test_a_late_bad_row_stops_the_pass_and_has_its_line(inputs, row, cause, ending):
    above = f'Title\nk,n\n"two\nlines",1\n\n{FILLER}'.replace("\n", ending)
    message = inputs.write(above.encode() + row).refusal("k")
    assert message.startswith(f"t, line {FILLER_ROWS + 6:,}: this row")
    assert cause in message
    assert "--skip-bad-rows" in message


def test_skipped_rows_are_counted_and_an_unclosed_quote_swallows_none(inputs):
    inputs.write(b'k,n\na,1\n"open,1\nb,2\n"c",3\nd\ne\nf,many\n\xff,1\nk,n\n')
    found = inputs.listed("k", weight="n", skip_bad_rows=True, encoding="utf-8")
    assert found == [("a", 1), ("b", 2), ("c", 3)]
    counts = [int(note.split()[1]) for note in inputs.notes if note.startswith("skipped")]
    assert sorted(counts) == [1, 1, 1, 1, 2]


def test_skipping_every_row_is_an_error(inputs):
    message = inputs.write("k,n\na,x\nb,y\n").refusal("k", weight="n", skip_bad_rows=True)
    assert "no row could be read: skipped 2 bad rows" in message


def test_a_cell_that_looks_like_rows_is_not_counted_as_rows(inputs):
    inputs.write(f'k,n\n{FILLER}"{FILLER * 5}\r\n",2\nlast,3')
    assert inputs.rows("k", cuts=9) == {FILLER_KEY: FILLER_ROWS, f"{FILLER * 5}\r\n": 1, "last": 1}
    assert inputs.passes == 2
    assert inputs.said("so one task reads it")


def test_ordinary_quoted_line_breaks_need_one_pass_and_no_closer_look(inputs, monkeypatch):
    inputs.write("n,k,m\n" + '1,"Dear all,\nthanks, and ""bye""\n",2\n,"",\r\n' * 30_000)
    monkeypatch.delattr(Delimited, "columns")
    assert inputs.rows("k", cuts=40) == {'Dear all,\nthanks, and "bye"\n': 30_000, "": 30_000}
    assert inputs.passes == 1


def test_columns_that_sql_mentions_are_read_and_must_exist(inputs):
    inputs.write("Title\nk,n,m\na,1,2\n")
    assert inputs.listed(mentioned=("M", "current_date", "k")) == [("2", "a")]
    assert "has no column 'user'" in inputs.refusal("k", mentioned=("user",))
