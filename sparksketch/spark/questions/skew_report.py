"""How skewed is a key, and what would a shuffle on it look like?"""

from __future__ import annotations

from typing import Any

from pyspark.sql import functions as F

from sparksketch.core import checks
from sparksketch.report.skew import SkewReport
from sparksketch.spark.engine.digest import require_same
from sparksketch.spark.questions.count_distinct import count_distinct
from sparksketch.spark.questions.heavy_hitters import heavy_hitters
from sparksketch.spark.sources.opening import open_frame

_MOST_PARTITIONS = 1_000_000


def skew_report(
    data: Any, key: Any, *, phi: float = 0.001, partitions: int | None = None
) -> SkewReport:
    """Rows, nulls, distinct keys, the keys with `phi` of the rows, and a shuffle's balance.

    The shuffle is counted, not run: by Spark's own hash, into `partitions` (by default
    spark.sql.shuffle.partitions) before adaptive execution merges or splits any.
    """
    scan = open_frame(data, key)
    if partitions is None:
        setting = scan.spark.conf.get("spark.sql.shuffle.partitions") or ""
        partitions = int(setting) if setting.isdigit() else 200  # some platforms say "auto"
    partition_rows = [0] * checks.whole("partitions", partitions, high=_MOST_PARTITIONS)
    hot = heavy_hitters(data, key, phi)
    with scan.described("shuffle balance"):
        destination = F.pmod(F.hash("key0"), F.lit(len(partition_rows)))
        for partition, rows in scan.rows.groupBy(destination).count().collect():
            partition_rows[partition] = rows
    require_same(sum(partition_rows), hot.total + hot.nulls)
    return SkewReport(scan.selections[0].name, count_distinct(data, key), hot, partition_rows)
