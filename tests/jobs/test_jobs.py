"""Each job's function, from small DataFrames to the one that is expected."""

from datetime import date

import pytest
from chispa import assert_df_equality

from jobs.daily_top_keys import top_keys_by_day
from jobs.live_top_keys import top_keys_by_window
from jobs.monthly_distinct import distinct_by_month, sketches_by_day

JAN_1, JAN_2, FEB_1 = date(2026, 1, 1), date(2026, 1, 2), date(2026, 2, 1)
ANY_ORDER = {"ignore_row_order": True, "ignore_nullable": True}


@pytest.fixture
def visits(spark):
    users = {JAN_1: ["ann", "bob", "ann", "ann"], JAN_2: ["cat", "bob"], FEB_1: ["ann", None]}
    rows = [(day, user) for day in users for user in users[day]]
    return spark.createDataFrame(rows, "at date, user string")


def test_daily_top_keys(spark, visits):
    expected = spark.createDataFrame(
        [(JAN_1, "ann", 3, 0.75), (JAN_2, "bob", 1, 0.5), (FEB_1, "ann", 1, 1.0)],
        "day date, key string, count long, share double",
    )
    assert_df_equality(top_keys_by_day(visits, "at", "user", 1), expected, **ANY_ORDER)


def test_a_user_of_two_days_counts_once_in_their_month(spark, visits):
    monthly = distinct_by_month(sketches_by_day(visits, "at", "user"))
    expected = spark.createDataFrame([(JAN_1, 3), (FEB_1, 1)], "month date, value long")
    assert_df_equality(monthly.select("month", "value"), expected, **ANY_ORDER)


@pytest.mark.thorough
def test_live_top_keys_of_the_windows_that_have_closed(spark, tmp_path):
    def timed(rows, schema):
        frame = spark.createDataFrame(rows, schema)
        return frame.withColumn(frame.columns[0], frame[0].cast("timestamp"))

    rows = [(1, "ann"), (2, "bob"), (3, "bob"), (61, "cat"), (200, "dan")]
    timed(rows, "at long, user string").write.parquet(str(tmp_path), mode="overwrite")
    events = spark.readStream.schema("at timestamp, user string").parquet(str(tmp_path))
    top = top_keys_by_window(events, "at", "user", 1, "1 minute", "5 seconds")
    writer = top.writeStream.format("memory").queryName("closed").trigger(availableNow=True)
    writer.start().awaitTermination()
    expected = timed(
        [(0, "bob", 2, 2, 2), (60, "cat", 1, 1, 1)],
        "start long, key string, count long, lower long, upper long",
    )
    assert_df_equality(spark.table("closed"), expected, **ANY_ORDER, ignore_metadata=True)
