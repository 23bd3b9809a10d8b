"""Store a sketch of each day's keys, and merge all the stored days into a count for each month.

Distinct counts cannot be added up, but sketches can. So each run needs only its new events, of any
days: their sketches join those that are stored. Events that are given twice count once.
"""

import argparse

from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F

import sparksketch as ss


def sketches_by_day(events: DataFrame, time: str, key: str) -> DataFrame:
    return ss.aggregate_by(events, F.to_date(time).alias("day"), key, ss.FlajoletMartin())


def distinct_by_month(daily: DataFrame) -> DataFrame:
    monthly = ss.merge_by(daily, F.trunc("day", "month").alias("month"))
    counted = monthly.withColumn("keys", ss.functions.distinct_estimate("sketch"))
    return counted.select("month", "keys.value", "keys.lower", "keys.upper")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("events", help="a folder of Parquet files")
    parser.add_argument(
        "sketches", help="a folder with a partition for each day, which is added to"
    )
    parser.add_argument("report", help="a folder, which is replaced")
    parser.add_argument("--time", required=True, help="a column of dates or timestamps")
    parser.add_argument("--key", required=True, help="the column whose values are counted")
    args = parser.parse_args()

    spark = SparkSession.builder.appName("Monthly distinct keys").getOrCreate()
    daily = sketches_by_day(spark.read.parquet(args.events), args.time, args.key)
    daily.write.parquet(args.sketches, mode="append", partitionBy="day")
    report = distinct_by_month(spark.read.parquet(args.sketches))
    report.write.parquet(args.report, mode="overwrite")
    spark.stop()


if __name__ == "__main__":
    main()
