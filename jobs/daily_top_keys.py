"""A daily report: each day's most frequent keys, with exact counts and their share of the day.

Top keys cannot be merged, so the events must hold all the rows of the days that are asked for.
Those days are replaced, if they have rows. Rows of any other day are ignored.
"""

import argparse
from datetime import date

from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F

import sparksketch as ss


def top_keys_by_day(events: DataFrame, time: str, key: str, k: int) -> DataFrame:
    return ss.top_k_by(events, F.to_date(time).alias("day"), key, k, share=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("events", help="a folder of Parquet files")
    parser.add_argument("report", help="a folder, which gets a partition for each day")
    parser.add_argument("--time", required=True, help="a column of dates or timestamps")
    parser.add_argument("--key", required=True, help="the column to count")
    parser.add_argument("--top", type=int, default=10, help="how many keys for each day")
    parser.add_argument("--day", type=date.fromisoformat, required=True, help="as 2026-01-31")
    parser.add_argument("--through", type=date.fromisoformat, help="the last of several days")
    args = parser.parse_args()
    last_day = args.through or args.day
    if last_day < args.day:
        parser.error("--through is before --day")

    spark = SparkSession.builder.appName("Daily top keys").getOrCreate()
    events = spark.read.parquet(args.events).where(F.to_date(args.time).between(args.day, last_day))
    report = top_keys_by_day(events, args.time, args.key, args.top)
    by_day = report.repartition("day").write.option("partitionOverwriteMode", "dynamic")
    by_day.parquet(args.report, mode="overwrite", partitionBy="day")
    spark.stop()


if __name__ == "__main__":
    main()
