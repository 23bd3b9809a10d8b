"""--where, --key-expr and --weight-expr."""

import logging
from collections import Counter
from decimal import Decimal

import pytest

import sparksketch as ss
from sparksketch.spark.internals.sql_parser import parse_expression
from tests.cli.conftest import ROWS


def counts(answer):
    return {str(item["key"]): item["count"] for item in answer["items"]}


@pytest.mark.every_spark
def test_references_are_the_columns_and_nothing_else(context, spark):
    sql = """lower (a) = '😀\\'c' AND `x y`.z + 2xx > 1e3 -- it's
        OR exists(split(t, ','), x -> x = `q``r`) -- that's all"""
    found = parse_expression(spark, sql).references
    assert [each.name for each in found] == ["a", "x y.z", "2xx", "t", "q`r"]
    assert [sql[each.start : each.stop] for each in found] == ["a", "`x y`.z", "2xx", "t", "`q``r`"]


@pytest.mark.parametrize(
    ("name", "text", "flags", "expected"),
    [
        ("t.csv", "k,id,ID\na,1,9\nb,2,1", "--key id --where ID='1'", {"2": 1}),
        ("t.csv", "k,K\na,b", "--key k --key K", {"['a', 'b']": 1}),
        ("t.csv", "a,1\nb,2\na,2", "--no-header --key 1 --weight-expr 1", {"a": 2, "b": 1}),
        ("t.csv", "k\nA", "--key-expr k||'x' --key-expr k||'X'", {"['Ax', 'AX']": 1}),
        ("t.csv", "k,w\na,2\nb,2", "--key-expr W --weight w", {"2": 4}),
        ("t.csv", "d\n2001-01-01\n9999-01-01", "--key d --where d>current_date", {"9999-01-01": 1}),
        ("t.txt", "a\nA", "--key-expr upper(line)", {"A": 2}),
        ("t.json", '{"k":1}\n' * 300 + '{"k":2,"user":"x"}', "--key k --where user>''", {"2": 1}),
    ],
    ids=lambda value: value[:30] if isinstance(value, str) else "",
)
def test_a_name_in_sql_means_the_files_column(run, tmp_path, name, text, flags, expected):
    (tmp_path / name).write_text(text)
    assert counts(run(f"heavy-hitters @{name} {flags} --top 5 --json")) == expected


@pytest.mark.parametrize("file", ["in.csv", "in.parquet"])
@pytest.mark.every_spark
def test_filters_keys_and_weights(run, file):
    expected = Counter()
    for day, user, size in ROWS:
        expected[str([user.upper(), day])] += Decimal(size) / 2 * (size > 1)
    found = run(
        f"heavy-hitters @{file} --top 99 --json --key-expr upper(user)",
        *("--key-expr", "cast(day AS int)", "--where", "size > 1"),
        *("--weight-expr", "cast(size AS int) * 0.5"),
    )
    assert counts(found) == +expected


def test_a_filter_on_parquet_keeps_the_direct_route(run, spark, monkeypatch):
    routes, top_k = [], ss.top_k

    def watched(data, key, *more, **options):
        routes.append(ss.explain(data, key))
        return top_k(data, key, *more, **options)

    monkeypatch.setattr(ss, "top_k", watched)
    spark.conf.set("spark.sparksketch.direct", "always")
    try:
        found = run("heavy-hitters @in.parquet --key day --where size=0 --top 5 --json")
    finally:
        spark.conf.unset("spark.sparksketch.direct")
    assert counts(found) == {"1": 8, "2": 15}
    assert routes[0].direct


@pytest.mark.every_spark
def test_text_is_computed_directly_until_a_value_needs_spark(run, tmp_path, caplog):
    asked = "heavy-hitters @t.csv --key-expr explode(split(lower(k),'/')) --top 1 --json"
    with caplog.at_level(logging.INFO, "sparksketch"):
        (tmp_path / "t.csv").write_text("g,k\n1,A/a/b\n1,Ä")
        assert counts(run(asked)) == {"a": 2}
        assert "Direct: 1 file" in caplog.text
        (tmp_path / "t.csv").write_text("g,k\n1,ΟΣ/ος\n1,A")
        assert counts(run(asked)) == {"ος": 2}
        assert "Lower met a letter" in caplog.text
    [item] = run("distinct @t.csv --by g --key-expr lower(k) --json")["items"]
    assert round(item["value"]) == 2


def test_a_field_that_only_sql_names_can_be_given_a_type(run, tmp_path):
    (tmp_path / "late.json").write_text('{"k":"a"}\n' * 40_000 + '{"k":"b","n":2}')
    found = run("heavy-hitters @late.json --key k --weight-expr n --type n=bigint --top 1 --json")
    assert counts(found) == {"b": 2}
    (tmp_path / "t.json").write_text('{"k":"a","rows":[{"n":1},{"n":2}]}\n' * 2)
    asked = "heavy-hitters @t.json --key k --where rows.n>1 --top 1 --json"
    assert counts(run(f"{asked} --type rows.n=double")) == {"a": 2}
    assert "no column 'm'" in run("distinct @in.csv --key user --where day>1 --type m=text", code=2)


def test_nested_fields_and_the_fields_of_a_log(run, tmp_path):
    (tmp_path / "t.json").write_text('{"u":{"id":1},"n":2}\n{"u":{"id":2},"n":0.5}\n{"u":{"id":3}}')
    found = run("heavy-hitters @t.json --key-expr u.id%2 --weight n --where n<9 --top 5 --json")
    assert counts(found) == {"1": 2, "0": Decimal("0.5")}
    hit = '1.2.3.4 - - [17/May/2015:10:05:03 +0000] "GET /{} HTTP/1.1" {} 10\n'
    (tmp_path / "t.log").write_text(hit.format("a", 404) + hit.format("b", 200))
    assert counts(run("heavy-hitters @t.log --key path --where status='404' --top 5 --json")) == {
        "/a": 1
    }


@pytest.mark.thorough
def test_every_command_that_reads_rows_takes_a_filter(run):
    asked = "@in.csv --key user --where day='1' --json"
    assert run(f"skew {asked}")["rows"] == 30
    assert run(f"distinct {asked} --by day")["items"][0]["group"] == "1"
    assert run(f"heavy-hitters {asked} --by day --top 1")["items"][-1]["group"] == "1"
    assert run(f"changes @in.csv {asked} --top 1")["total"] == 0


def test_the_ids_of_a_csv_can_be_the_integers_of_group_testing(run):
    run("build @in.csv --key size --sketch group-testing --phi 0.1 --output @text")
    assert "--key-expr 'cast(id AS bigint)'" in run("query @text", code=2)
    build = "build @in.csv --where day='2' --sketch group-testing --phi 0.1 --output @s"
    run(build, "--key-expr", "cast(size AS bigint)")
    assert [item["key"] for item in run("query @s --json")["items"]] == [0, 1, 2, 3]


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--where day=", "PARSE_SYNTAX_ERROR"),
        ("--where dya=1", "has no column 'dya'; its columns are 'day', 'user', 'size'"),
        ("--where no_such(day)", "UNRESOLVED_ROUTINE"),
        ("--key-expr concat(*)", "cannot use *"),
        ("--where input_file_name()>''", "cannot see their names"),
        ("--weight size --weight-expr size", "not allowed with"),
    ],
)
@pytest.mark.every_spark
def test_wrong_sql_gets_one_line(run, quiet_pyspark, flags, cause):
    assert cause in run(f"heavy-hitters @in.csv --key user --top 1 {flags}", code=2)
