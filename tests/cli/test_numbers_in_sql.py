"""A text file's numbers are numbers in SQL, and its keys keep their text."""

import logging
from decimal import Decimal

import pytest

from tests.cli.test_sql import counts
from tests.spark.support import setting

SALES = """k,sent,received,price,quantity,zip,at
a,900,1000,2.50,2,01234,9/1/2026 08:00
b,1000,900,1.25,4,1234,10/1/2026 08:00
b,20000,5,0.75,4,01234,11/1/2026 08:00
"""
ANSI = "spark.sql.ansi.enabled"


@pytest.fixture(params=["true", "false"])
def ansi(request, spark):
    with setting(spark, ANSI, request.param):
        yield request.param == "true"


@pytest.fixture
def unlogged():
    """As in a command that starts its own Spark: PySpark logs each error that it also raises."""
    logging.disable(logging.ERROR)
    yield
    logging.disable(logging.NOTSET)


@pytest.fixture
def top(run, tmp_path):
    def ask(text, *flags, name="t.csv", code=0):
        (tmp_path / name).write_text(text)
        keys = [] if {"--key", "--key-expr"} & set(flags) else ["--key", "k"]
        answer = run(f"heavy-hitters @{name} --top 9 --json", *keys, *flags, code=code)
        ask.said = run.said
        return answer if code else counts(answer)

    return ask


@pytest.mark.every_spark
def test_filters_compare_numbers(top, ansi):
    expected = {
        "sent < received": {"a": 1},
        "price > 1": {"a": 1, "b": 1},
        "sent > '950'": {"b": 2},
        "sent BETWEEN received AND 5000": {"b": 1},
        "price IN (2.5, 3) OR -sent < -5000": {"a": 1, "b": 1},
        "coalesce(sent, received) > length(k) * 950": {"b": 2},
        "if(k = 'a', sent, received) < greatest(sent, received)": {"a": 1, "b": 2},
        "zip = '01234' AND price LIKE '%0' AND length(price) = 4": {"a": 1},
        "zip = concat('0', 1234)": {"a": 1, "b": 1},
    }
    assert {where: top(SALES, "--where", where) for where in expected} == expected
    assert top.said == ""


@pytest.mark.every_spark
def test_weights_are_computed_and_keys_keep_their_text(top, ansi):
    assert top(SALES, "--weight-expr", "price * quantity") == {"b": 8, "a": 5}
    assert top(SALES, "--weight-expr", "CASE WHEN sent > 950 THEN price ELSE 0 END") == {"b": 2}
    assert top(SALES, "--key-expr", "price", "--weight-expr", "price", "--where", "zip > 9") == {
        price: Decimal(price) for price in ("2.50", "1.25", "0.75")
    }
    assert top(SALES, "--key", "zip", "--where", "zip = 1234") == {"01234": 2, "1234": 1}
    least = "--key-expr", "least(zip, zip) || price", "--where", "k = 'a'"
    assert "--type zip=text" in top(SALES, *least, code=2)
    assert top(SALES, *least, "--type", "zip=text") == {"012342.50": 1}
    assert top(SALES, "--key-expr", "greatest(sent, received)") == {"1000": 2, "20000": 1}
    assert top(SALES, "--key-expr", "abs(quantity)") == {"4": 2, "2": 1}


def test_numbers_as_people_write_them(top):
    table = "k;x;y\na;1.200,5;900\nb;2,5;3\nc;NA;1\nd;1.000;999\n"
    assert top(table, "--where", "x > y") == {"a": 1, "d": 1}
    assert top('k,x\na,"$1,200.50"\nb,$3\nc,(4)', "--where", "x < 4") == {"b": 1, "c": 1}
    assert top("k,p\na,1e-30\nb,1e-20\nc,inf", "--where", "p > 1e-25") == {"b": 1, "c": 1}
    assert "--decimal" in top('k,x\na,"1,200"', "--where", "x > 5", code=2)
    assert top('k,x\na,"1,200"', "--where", "x > 5", "--decimal", "point") == {"a": 1}
    assert "mixes currencies" in top("k,x,y\na,$1,€2", "--where", "x < y", code=2)
    assert top("k;x;y\na;1.200;2,5", "--where", "x > y") == {"a": 1}
    thousands = "k;p;q\na;1.200;2\nb;10;3\n"
    stop = top(thousands, "--delimiter", ";", "--weight", "p", code=2)
    assert top(thousands, "--delimiter", ";", "--weight-expr", "p*q", code=2) == stop
    assert top(thousands, "--weight-expr", "p*q", "--decimal", "comma") == {"a": 2400, "b": 30}


@pytest.mark.every_spark
def test_no_value_is_lost_on_its_way_to_a_number(top, ansi):
    long_ids = "k,id\na,1234567890123456789\nb,1234567890123456788\nc,12345678901234567890"
    assert top(long_ids, "--where", "id = 1234567890123456789") == {"a": 1}
    assert top("k,p\na,NaN\nb,9", "--where", "p > 5") == {"b": 1}
    assert top("k,x,y\na,07,7\nb,7,7", "--where", "x <> y") == {"a": 1}
    assert top("k,x,y\na,2.50,2.5\nb,1,2", "--where", "x = y") == {"a": 1}
    assert top('k,w,tags\na,1.250,"1,2"', "--where", "w < 2 AND tags <> ''") == {"a": 1}
    assert top(long_ids.rpartition("\n")[0], "--where", "id * 3 % 2 = 1") == {"a": 1}


@pytest.mark.every_spark
def test_computed_keys_keep_every_digit(top, ansi):
    ids = [1234567890123456788, 1234567890123456789]
    table = "id,p\n" + "".join(f"{n},0.5\n" for n in ids)
    for key, change in {
        "abs(id)": abs,
        "round(id)": abs,
        "id + 1": lambda n: n + 1,
        "-id": lambda n: -n,
        "id * 2": lambda n: 2 * n,
    }.items():
        assert top(table, "--key-expr", f"({key})") == {str(change(n)): 1 for n in ids}
    assert top(table, "--key-expr", "p * 3") == {"1.5": 2}
    wide = "cast(id AS decimal(38)) * 100"
    assert top(table, "--key-expr", wide) == {str(100 * n): 1 for n in ids}


@pytest.mark.every_spark
def test_an_overflow_is_a_stop(top, ansi, unlogged):
    n = 2**63 - 1
    table = f"k,x,y,huge\na,{n},{n},{10**30}\nb,,1,1"
    for flag, sql in (
        ("--key-expr", "coalesce(x * y, 0) -- of both"),
        ("--key-expr", "huge * huge"),
        ("--key-expr", "huge div 10"),
        ("--key-expr", "huge / 0.00001"),
        ("--key-expr", "cast(x AS decimal(38)) * 100 div 7"),
        ("--key-expr", "transform(array(+x), v -> v * v)[0]"),
        ("--key-expr", "abs(-x - 1)"),
        ("--key-expr", "-(-x - 1)"),
        ("--key-expr", "round(x, -1)"),
        ("--where", "-x - y < 0"),
        ("--weight-expr", "x + y"),
    ):
        assert "cast to decimal(38)" in top(table, flag, sql, code=2), sql
    rows = f'{{"k":"a","x":{n}}}'
    assert "OVERFLOW" in top(rows, "--where", "x + 1 > 0", name="t.json", code=2)
    assert top(table, "--where", "cast(x AS double) * y > 2e19") == {"a": 1}
    assert top(table, "--key-expr", f"huge div {10**12}") == {str(10**18): 1, "0": 1}


@pytest.mark.every_spark
@pytest.mark.parametrize("ansi", ["false"], indirect=True)
def test_an_overflow_after_the_first_rows_is_a_stop(top, ansi, unlogged):
    table = "k,x,filler\n" + f"a,2,{'f' * 100}\n" * 90_000 + f"b,{2**63 - 1},f\n"
    assert "OVERFLOW" in top(table, "--where", "x + x > 0", code=2)


@pytest.mark.every_spark
@pytest.mark.parametrize("ansi", ["false"], indirect=True)
def test_without_ansi_mode_nothing_else_is_a_stop(top, ansi, caplog):
    table = f"k,x,y,long\n4,2,3,{2**63 - 1}\nb,2,3,1"
    for key, expected in {
        "x * y * x div 5": {"2": 2},
        "nvl(nullif(x * y, 6), 0)": {"0": 2},
        "nvl(x * y div (x - 2), 0) + nvl(cast(k AS int), 0)": {"4": 1, "0": 1},
        "nvl(x * 1.5 div (x - 2), 9)": {"9": 2},
        "int(nvl(1.5 / (x - 2), 9) + y / 1.5)": {"11": 2},
        "int(transform(array(k), v -> nvl(v / 2, 0))[0])": {"2": 1, "0": 1},
        "if(isnull(x * upper(k)), 'no', 'yes')": {"no": 1, "yes": 1},
        "if(long < 9, long * y, 0)": {"0": 1, "3": 1},
        "length(k) * 2147483647 * 2 + x": {"0": 2},
        "day(date '2026-01-01' + x * interval 1 day)": {"3": 2},
        "transform(array(1), v -> v * x)[0]": {"2": 2},
    }.items():
        assert top(table, "--key-expr", key) == expected
    caplog.clear()
    with caplog.at_level(logging.INFO, "sparksketch"):
        assert top(table, "--key-expr", "(x * y + 1) div 2") == {"3": 2}
    assert "Direct: 1 file" in caplog.text


def test_what_would_sort_wrongly_as_text_is_a_stop(top):
    for table, where in (
        (SALES, "at >= '9/1/2026'"),
        ("k,at\na,31.01.2026", "at < '01.02.2026'"),
        ('k,at\na,"Jan 5, 2026"', "at < 'Feb 1, 2026'"),
        ("k,x,y\na,9 kg,10 kg\nb,10 kg,9 kg", "x < y"),
    ):
        assert "to_timestamp(" in top(table, "--where", where, code=2)
    converted = "to_timestamp(at, 'M/d/yyyy H:mm') >= '2026-09-01'"
    assert top(SALES, "--where", converted) == {"a": 1, "b": 2}
    assert top("k,status\na,404\nb,200", "--where", "status >= '400'") == {"a": 1}
    assert top("k,d\na,2026-01-09\nb,2026-01-10", "--where", "d < '2026-01-10'") == {"a": 1}
    days = "k,day\na,20260105\nb,20270105"
    assert top(days, "--where", "day < '2027'", "--type", "day=text") == {"a": 1}
    assert top.said == ""


def test_logs_and_quoted_json(top):
    hit = '1.2.3.4 - - [17/May/2015:10:05:03 +0000] "GET /{} HTTP/1.1" 200 {}\n'
    log = hit.format("a", 1000) + hit.format("b", 90) + hit.format("c", "-")
    assert top(log, "--key", "path", "--where", "bytes > status", name="t.log") == {"/a": 1}
    rows = '{"k":"a","n":10,"s":"9.5"}\n{"k":"b","n":9,"s":"10"}'
    assert top(rows, "--where", "s < n", name="t.json") == {"a": 1}


def test_a_cell_that_is_no_number_is_a_stop(top, ansi):
    table = "k,p\na,1O0\nb,5\n"
    assert "line 2: this row has no number in 'p'" in top(table, "--weight-expr", "p*1", code=2)
    assert top(table, "--weight-expr", "p*1", "--skip-bad-rows") == {"b": 5}
    assert top(table, "--weight-expr", "try_cast(p AS int)") == {"b": 5}


@pytest.mark.thorough
def test_a_late_fraction_in_a_large_file_is_not_cut_off(top, run):
    table = "k,x,filler\n" + f"a,2,{'f' * 100}\n" * 90_000 + "b,1.5,f\nc,1,f\n"
    assert top(table, "--where", "x > 1", "--weight-expr", "x * 2") == {"a": 360_000, "b": 3}
    found = run("distinct @t.csv --by k --key x --where x>1 --json")["items"]
    assert [item["group"] for item in found] == ["a", "b"]


def test_a_column_in_double_quotes_gets_backticks(top, run):
    table = "k,status code,user\na,200,x\nuser,404,y\n"
    for flags in (
        ("--where", "k > '' AND \"status code\" = '404'"),
        ("--key-expr", 'lower("Status Code")'),
        ("--weight-expr", '"status code" * length(k)'),
    ):
        assert "write `status code`" in top(table, *flags, code=2).lower()
    assert top(table, "--where", "`status code` = 404") == {"user": 1}
    assert "write `status code`" in top(table, "--where", 'k = "status code"', code=2)
    assert top(table, "--where", "k = 'user' OR k = \"b\"") == {"user": 1}
    assert "write `size`" in run('distinct @in.parquet --key day --where "size">1', code=2)
