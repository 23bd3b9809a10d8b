"""Each numeric and time entry equals its plain definition, and Spark, at the edges of its types."""

import datetime as dt
import re
from decimal import Decimal
from fractions import Fraction
from zoneinfo import ZoneInfo

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from sparksketch.expressions import REGISTRY
from tests.spark.expressions import definitions, edges, judge
from tests.spark.support import setting

pytestmark = pytest.mark.every_spark

ANSI, ZONE = "spark.sql.ansi.enabled", "spark.sql.session.timeZone"
NOT_OF_NUMBERS_OR_TIMES = "logic", "conditionals", "case_mapping", "strings", "patterns", "nested"
UNDEFINED_ROWS = 25  # of those where a result overflows, each of which is evaluated alone


def test_every_numeric_and_time_entry_has_a_definition():
    wanted = {
        name
        for name, registration in REGISTRY.items()
        if registration.entry.__module__.rpartition(".")[2] not in NOT_OF_NUMBERS_OR_TIMES
    }
    defined = definitions.NUMBERS | definitions.times(edges.UTC)
    assert wanted <= {name for name, cases in defined.items() if cases}


@pytest.mark.thorough
@pytest.mark.parametrize("ansi", ["true", "false"])
def test_numbers(spark, tmp_path, ansi):
    with setting(spark, ANSI, ansi):
        assert list(faults(spark, tmp_path, edges.numbers(), definitions.NUMBERS)) == []


@pytest.mark.thorough
@pytest.mark.parametrize("name", edges.ZONES)
def test_times(spark, tmp_path, name):
    table, cases = edges.times(name), definitions.times(ZoneInfo(name))
    with (
        setting(spark, ZONE, name),
        setting(spark, "spark.sql.parquet.datetimeRebaseModeInRead", "CORRECTED"),
    ):
        assert list(faults(spark, tmp_path, table, cases)) == []


def faults(spark, folder, table, by_entry):
    pq.write_table(pa.table(table), folder / "t.parquet")
    frame, zone = spark.read.parquet(str(folder)), ZoneInfo(spark.conf.get(ZONE))
    columns = {
        name: [plainly(value, zone) for value in values]
        for name, values in table.to_pydict().items()
    }
    cases = [(entry, *case) for entry, listed in by_entry.items() for case in listed]
    sqls = [sql for _, sql, _, _ in cases]
    queries, answers = judge.queries_of(frame, sqls), []
    is_ansi = spark.conf.get(ANSI) == "true"
    for (entry, sql, names, function), query in zip(cases, queries, strict=True):
        [output] = query.outputs.values()
        # Only integers wrap around. With a division by zero, the result is null.
        wraps = not is_ansi and all(pa.types.is_integer(table[name].type) for name in names)
        operands = zip(*(columns[name] for name in names), strict=True)
        truths = defined(function, operands, output.type, wraps, is_ansi)
        ours = answered(query, table, list(truths))
        if entry not in judge.entries_in(query):
            yield f"{sql} has no {entry}"
        if len(truths) < len(table) / 3 or len(ours) < least_share(sql) * len(truths):
            yield f"{sql} has {len(truths)} values, and Arrow computed {len(ours)}"
        for row in [row for row in ours if ours[row] != truths[row]][:2]:
            yield f"{sql} of {judge.inputs(query, table, row)} is {truths[row]}, not {ours[row]}"
        others = [row for row in range(len(table)) if row not in truths][:UNDEFINED_ROWS]
        answers.append(ours | answered(query, table, others))

    by_spark = judge.sparks_where_answered(frame, table, sqls, answers)
    for sql, query, ours, sparks in zip(sqls, queries, answers, by_spark, strict=True):
        for row in [row for row in ours if ours[row] != sparks[row]][:2]:
            given = judge.inputs(query, table, row)
            yield f"{sql} of {given} is {sparks[row]} in Spark, not {ours[row]}"


def least_share(sql):
    """These tables are full of repeated midnights and of 0.999..., which are left to Spark."""
    return 0.6 if re.match(r"date_trunc|cast\([qv] AS int", sql) else 0.95


def plainly(value, zone):
    if isinstance(value, dt.datetime) and value.tzinfo:
        return value.astimezone(zone)
    return Fraction(value) if isinstance(value, Decimal) else value


def defined(function, operands, kind, wraps, is_ansi):
    """By row, where the result has a value."""
    found = {}
    for row, values in enumerate(operands):
        try:
            with np.errstate(over="ignore"):
                found[row] = definitions.as_type(function(*values), kind, wraps)
        except OverflowError:
            pass
        except ZeroDivisionError:
            if not is_ansi:
                found[row] = None
    return dict(zip(found, judge.exactly(pa.array(found.values(), kind)), strict=True))


def answered(query, table, rows):
    found = judge.answered(query, table.take(rows), range(len(rows))) if rows else {}
    return {rows[position]: value for position, value in found.items()}
