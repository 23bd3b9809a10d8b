"""A daily report: each day's most frequent keys, with exact counts and their share of the day.

Running it again replaces the days that it has read, and leaves the others.
"""

import argparse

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
    args = parser.parse_args()

    spark = SparkSession.builder.appName("Daily top keys").getOrCreate()
    report = top_keys_by_day(spark.read.parquet(args.events), args.time, args.key, args.top)
    by_day = report.repartition("day").write.option("partitionOverwriteMode", "dynamic")
    by_day.parquet(args.report, mode="overwrite", partitionBy="day")
    spark.stop()


if __name__ == "__main__":
    main()
