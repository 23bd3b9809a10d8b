"""Each rule and guard by itself, on real plans. No job runs."""

from fractions import Fraction

import pytest
from pyspark.sql import functions as F

from sparksketch.core.unsupported import Unsupported
from sparksketch.spark.accelerator import guards, rules
from sparksketch.spark.internals.logical import aggregates_of, plan_of

pytestmark = pytest.mark.every_spark

COUNTS = "select page, day, count(*) c, sum(ms) s, avg(ms) a from visits group by page, day"


@pytest.fixture
def aggregate_of(spark, visits):
    def find(query):
        frame = spark.sql(query) if isinstance(query, str) else query
        return aggregates_of(plan_of(frame))[-1]

    return find


def described(cut):
    """The function, the limit, the threshold and the partition."""
    least = cut.threshold and cut.threshold.least
    return cut.measure.function, cut.ranking and cut.ranking.k, least, cut.partition


def objection(rule, aggregate):
    with pytest.raises(Unsupported) as raised:
        rule(aggregate)
    return str(raised.value)


def ranked(window, condition):
    return f"select * from (select *, {window} r from ({COUNTS})) where {condition}"


@pytest.mark.parametrize(
    ("query", "cut"),
    [
        (f"{COUNTS} order by c desc limit 10", ("Count", 10, None, [])),
        (f"{COUNTS} order by 4 desc, page limit 2 + 3 offset 7", ("Sum", 12, None, [])),
        (f"{COUNTS} order by -c limit 1", ("Count", 1, None, [])),
        (f"{COUNTS} order by c desc nulls first limit 1", ("Count", 1, None, [])),
        (f"{COUNTS} order by count(distinct url) desc limit 3", ("Count", 3, None, [])),
        (f"{COUNTS} order by count_if(ms > 3) desc limit 3", ("Count", 3, None, [])),
        (f"{COUNTS} order by round(sum(ratio), 2) desc limit 3", ("Sum", 3, None, [])),
        (f"{COUNTS} order by double(c) desc limit 3", ("Count", 3, None, [])),
        (f"{COUNTS} order by float(c) desc limit 3", ("Count", 3, None, [])),
        (f"{COUNTS} order by round(nvl(s, 0) / 1000, 1) desc limit 3", ("Sum", 3, None, [])),
        *(
            (f"{COUNTS} having {fixed} order by day, 'x', c desc limit 3", ("Count", 3, None, []))
            for fixed in ("day = 1", "1L = day", "day in (1)")
        ),
        (f"{COUNTS} having c > 5 and s > 9 order by c desc limit 3", ("Count", 3, 6, [])),
        (
            f"select n from (select c n from ({COUNTS})) order by n desc limit 4",
            ("Count", 4, None, []),
        ),
        (f"with t as ({COUNTS}) select * from t order by s desc limit 4", ("Sum", 4, None, [])),
        (
            f"select *, rank() over (order by c desc) from ({COUNTS}) order by c desc limit 4",
            ("Count", 4, None, []),
        ),
    ],
)
def test_limit(aggregate_of, query, cut):
    assert described(rules.limit(aggregate_of(query))) == cut


@pytest.mark.parametrize(
    ("query", "reason"),
    [
        (f"{COUNTS} limit 10", "follows no order"),
        (f"{COUNTS} sort by c desc limit 10", "follows no order"),
        (f"select /*+ repartition(2) */ * from ({COUNTS} order by c desc) limit 3", "follows no"),
        (f"{COUNTS} order by c limit 10", "use DESC"),
        (f"{COUNTS} order by -c desc limit 10", "does not begin"),
        (f"{COUNTS} order by -s limit 10", "does not begin"),
        (f"{COUNTS} order by page, c desc limit 10", "does not begin"),
        (f"{COUNTS} order by c % 7 desc limit 10", "does not begin"),
        (f"{COUNTS} order by string(c) desc limit 10", "does not begin"),
        *(
            (f"{COUNTS} order by {function} desc limit 10", "does not begin")
            for function in ("9 - c", "c * -2", "c * 0", "9 / c", "c + s", "c + null", "abs(s)")
        ),
        (f"{COUNTS} order by coalesce(s, c) desc limit 10", "does not begin"),
        (f"{COUNTS} order by int(c) desc nulls first limit 10", "NULLS LAST"),
        (f"{COUNTS} having day > 1 order by day, c desc limit 10", "does not begin"),
        (f"{COUNTS} having day = page order by day, c desc limit 10", "does not begin"),
        *(
            (
                f"select rank() over (order by {o}) from ({COUNTS}) order by s desc limit 3",
                "another",
            )
            for o in ("s desc nulls first", "round(s) desc")
        ),
        (f"{COUNTS} order by a desc limit 10", "by avg()"),
        (f"{COUNTS} order by sum(distinct ms) desc limit 10", "by sum(DISTINCT)"),
        (f"{COUNTS} order by approx_count_distinct(ms) desc limit 10", "no count or sum"),
        (f"{COUNTS} order by s desc nulls first limit 10", "NULLS LAST"),
        (f"{COUNTS} order by c desc limit 0", "no rows"),
        (f"select c / sum(c) over () from ({COUNTS}) order by c desc limit 3", "other than"),
        (
            f"select rank() over (order by s desc) from ({COUNTS}) order by c desc limit 3",
            "another",
        ),
        (ranked("rank() over (order by c desc)", "r > 2") + " order by c desc limit 3", "a filter"),
        (f"select distinct c from ({COUNTS}) order by c desc limit 3", "reads every group"),
    ],
)
def test_against_a_limit(aggregate_of, query, reason):
    assert reason in objection(rules.limit, aggregate_of(query))


@pytest.mark.parametrize(
    ("window", "condition", "cut"),
    [
        ("rank() over (order by c desc)", "r <= 3", ("Count", 3, None, [])),
        ("row_number() over (partition by day order by s desc)", "r = 1", ("Sum", 1, None, [1])),
        ("dense_rank() over (partition by 1 order by c desc)", "3 > r", ("Count", 2, None, [])),
        ("rank() over (order by c desc, page)", "r between 2 and 5", ("Count", 5, None, [])),
        ("rank() over (order by c desc)", "r in (1, 3, 2)", ("Count", 3, None, [])),
        ("rank() over (order by c desc)", "r < 3.5 and a > 1 and r < 9L", ("Count", 3, None, [])),
    ],
)
def test_rank(aggregate_of, window, condition, cut):
    found = rules.rank(aggregate_of(ranked(window, condition)))
    assert described(found) == cut
    assert found.ranking.is_dense == window.startswith("dense")


@pytest.mark.parametrize(
    ("window", "condition", "reason"),
    [
        ("rank() over (order by c desc)", "r >= 3", "every rank"),
        ("rank() over (order by c desc)", "r <= 3 or a > 4", "every rank"),
        ("rank() over (order by c desc)", "r <= c", "every rank"),
        ("rank() over (order by c desc)", "r in (1, c)", "every rank"),
        ("rank() over (order by c)", "r <= 3", "use DESC"),
        ("percent_rank() over (order by c desc)", "r <= 0.1", "other than a rank"),
        ("ntile(4) over (order by c desc)", "r = 1", "other than a rank"),
        ("rank() over (order by c desc) + lead(c) over (order by c desc)", "r < 9", "other than"),
        ("rank() over (partition by day % 2 order by c desc)", "r = 1", "other than keys"),
        ("rank() over (partition by s order by c desc)", "r = 1", "other than keys"),
        ("rank() over (partition by day, page order by c desc)", "r = 1", "every key"),
    ],
)
def test_against_a_rank(aggregate_of, window, condition, reason):
    assert reason in objection(rules.rank, aggregate_of(ranked(window, condition)))


@pytest.mark.parametrize(
    ("condition", "function", "least"),
    [
        ("c > 100", "Count", 101),
        ("100 <= c", "Count", 100),
        ("c > 2.5", "Count", 3),
        ("c > 1e1", "Count", 11),
        ("c = 4", "Count", 4),
        ("c between 7 and 9", "Count", 7),
        ("a > 2 and s > 0", "Sum", 1),
        ("sum(price) > 1.5", "Sum", Fraction(151, 100)),
        ("sum(ratio) > 0.5", "Sum", Fraction(1, 2)),
        ("coalesce(s, 0) > 100", "Sum", 101),
        ("int(c) * 2 + 1 >= 100", "Count", 50),
        ("c div 10 > 4", "Count", 41),
    ],
)
def test_threshold(aggregate_of, condition, function, least):
    found = rules.threshold(aggregate_of(f"{COUNTS} having {condition} order by a"))
    assert described(found) == (function, None, least, [])


@pytest.mark.parametrize(
    "condition",
    [
        "c < 100",
        "not c < 9 or a > 1",
        "s >= 0",
        "s > -4",
        "c > s",
        "c > null",
        "sum(ratio) > 0",
        "nvl(s, 9) > 5",
        "c + 9 > 5",
    ],
)
def test_what_is_no_threshold(aggregate_of, condition):
    assert rules.threshold(aggregate_of(f"{COUNTS} having {condition}")) is None


def test_a_threshold_must_bound_a_count_and_come_before_any_window(aggregate_of):
    assert "by avg()" in objection(rules.threshold, aggregate_of(f"{COUNTS} having a > 4"))
    assert rules.threshold(aggregate_of(ranked("sum(c) over ()", "c > 9"))) is None
    assert rules.threshold(aggregate_of(f"select * from ({COUNTS} limit 5) where c > 9")) is None


def test_the_first_cut_wins_and_else_the_first_reason(aggregate_of):
    averages = aggregate_of(f"{COUNTS} having c > 9 order by a desc limit 3")
    assert described(rules.recognise(averages)) == ("Count", None, 10, [])
    assert "by avg()" in objection(
        rules.recognise, aggregate_of(f"{COUNTS} order by a desc limit 3")
    )
    assert ".limit(n)" in objection(rules.recognise, aggregate_of(f"{COUNTS} order by c desc"))


def test_a_filter_on_the_keys_goes_below_the_aggregate(aggregate_of):
    aggregate = aggregate_of(f"select * from ({COUNTS}) where day = 1 order by c desc limit 3")
    assert aggregate.child.kind == "Filter"
    assert "Filter" not in [operator.kind for operator in aggregate.above]


def over(child):
    return f"select page, count(*) c from ({child}) group by page having c > 9"


@pytest.mark.parametrize(
    ("guard", "query", "reason"),
    [
        (guards.require_groups, "select count(*) from visits", "no GROUP BY"),
        (
            guards.require_groups,
            "select page, count(*) from visits group by rollup(page)",
            "ROLLUP",
        ),
        (
            guards.require_groups,
            "select count(*) from visits group by day, session_window(timestamp(id), '1 minute')",
            "session",
        ),
        (
            guards.require_no_subquery,
            "select sum(ms * (select 2)) from visits group by page",
            "subq",
        ),
        (
            guards.require_determinism,
            f"{COUNTS} having rand() < 0.5 order by c desc limit 3",
            "rand",
        ),
        (
            guards.require_determinism,
            over("from visits select * where id in (select rand())"),
            "rand",
        ),
        (guards.require_repeatable_input, over("select * from visits limit 9"), "Limit"),
        (
            guards.require_repeatable_input,
            over("select * from visits tablesample (5 percent)"),
            "Sample",
        ),
        (
            guards.require_repeatable_input,
            over("select * from visits where id in (select id from visits limit 3)"),
            "Limit",
        ),
        (
            guards.require_repeatable_input,
            over("select row_number() over (order by day) page from visits"),
            "row_number",
        ),
        (
            guards.require_repeatable_input,
            over("select sum(ms) over (order by day rows 1 preceding) page from visits"),
            "ROWS",
        ),
    ],
)
def test_guards(aggregate_of, guard, query, reason):
    flawed, sound = aggregate_of(query), aggregate_of(f"{COUNTS} having c > 9")
    if guard in (guards.require_determinism, guards.require_repeatable_input):
        flawed, sound = rules.recognise(flawed), rules.recognise(sound)
    assert reason in objection(guard, flawed)
    guard(sound)


@pytest.mark.parametrize(
    ("inner", "reason"),
    [
        (lambda rows: rows.groupBy("url").agg(F.first("page").alias("page")), "first"),
        (lambda rows: rows.groupBy("url").agg(F.sum("ratio").alias("page")), "sum"),
        (lambda rows: rows.dropDuplicates(["url"]), "dropDuplicates"),
        (lambda rows: rows.groupBy("url").agg(F.sum("ms").alias("page")), None),
        (lambda rows: rows.select("page", "url").distinct(), None),
        (lambda rows: rows.selectExpr("rank() over (order by ms) as page"), None),
        (lambda rows: rows.selectExpr("max(ms) over (partition by url) as page"), None),
    ],
)
def test_inputs_that_depend_on_the_order_of_rows(visits, inner, reason):
    *_, outer = aggregates_of(plan_of(inner(visits).groupBy("page").count().where("count > 9")))
    cut = rules.recognise(outer)
    if reason:
        assert reason in objection(guards.require_repeatable_input, cut)
    else:
        guards.require_repeatable_input(cut)
