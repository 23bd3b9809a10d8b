"""Watch a folder of Parquet files, and write each window's top keys once the window has closed.

After a stop or a crash, the same command goes on from the checkpoint.
"""

import argparse

from pyspark.errors import AnalysisException
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F

import sparksketch as ss


def top_keys_by_window(
    events: DataFrame, time: str, key: str, k: int, window: str, delay: str
) -> DataFrame:
    top = ss.top_k_by(events.withWatermark(time, delay), F.window(time, window), key, k)
    return top.select("window.start", "key", "count", "lower", "upper")


def has_files(spark: SparkSession, folder: str) -> bool:
    try:
        return bool(spark.read.format("binaryFile").load(f"{folder}/*").inputFiles())
    except AnalysisException as error:
        if "PATH_NOT_FOUND" not in str(error):
            raise
        return False


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("events", help="a folder with at least one Parquet file")
    parser.add_argument("report", help="a folder, which is added to")
    parser.add_argument("checkpoint", help="a folder, for this query alone")
    parser.add_argument("--time", required=True, help="a column of timestamps")
    parser.add_argument("--key", required=True, help="the column to count")
    parser.add_argument("--top", type=int, default=10, help="how many keys for each window")
    parser.add_argument("--window", default="10 minutes")
    parser.add_argument("--delay", default="5 minutes", help="how late an event may come")
    parser.add_argument("--once", action="store_true", help="stop when no file is left to read")
    args = parser.parse_args()

    spark = SparkSession.builder.appName("Live top keys").getOrCreate()
    # Spark would drop the results of as many triggers as the report has had, in silence.
    if not has_files(spark, args.checkpoint) and has_files(spark, args.report):
        parser.error("a new checkpoint needs a new folder for its report")
    # Spark 4 would measure each Arrow batch after every row, for a quarter of a trigger's time.
    spark.conf.set("spark.sql.execution.arrow.maxBytesPerBatch", 2**31 - 1)
    events = spark.readStream.schema(spark.read.parquet(args.events).schema).parquet(args.events)
    top = top_keys_by_window(events, args.time, args.key, args.top, args.window, args.delay)
    writer = top.writeStream.option("checkpointLocation", args.checkpoint)
    writer = writer.trigger(availableNow=True) if args.once else writer
    writer.start(args.report, format="parquet").awaitTermination()
    spark.stop()


if __name__ == "__main__":
    main()
