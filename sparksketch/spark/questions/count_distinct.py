"""How many different keys are there?"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from sparksketch import insides
from sparksketch.core import checks
from sparksketch.core.estimate import Estimate
from sparksketch.distinct.flajolet_martin import FlajoletMartin
from sparksketch.kernels.families import LAST_RANK_BIT
from sparksketch.spark.engine.arrow import collect_arrow
from sparksketch.spark.engine.fold import Job
from sparksketch.spark.engine.scan import Scan
from sparksketch.spark.sources.opening import open_scan

_MOST_BITMAPS_IN_SQL = 1 << 18  # each is a row for the driver

# The kinds of key that Spark's xxhash64 hashes as we do, once they are in this form.
_HASHED_AS: dict[str, Callable[[Column], Column]] = {
    **dict.fromkeys(("string", "binary", "timestamp", "timestamp_ntz"), lambda key: key),
    **dict.fromkeys(("integer", "boolean"), lambda key: key.cast("long")),
    "float": lambda key: key.cast("double"),
    "date": lambda key: F.unix_date(key).cast("long"),
}


def count_distinct(
    data: Any, key: Any, *, relative_error: float = 0.01, confidence: float = 0.99
) -> Estimate:
    """The number of distinct keys other than null, with a standard error of `relative_error`."""
    sketch = FlajoletMartin(relative_error)
    checks.probability("confidence", confidence)
    scan = open_scan(data, (key, None))
    fits_sql = scan.key_type.kind in _HASHED_AS and sketch.bitmaps <= _MOST_BITMAPS_IN_SQL
    if fits_sql and scan.prefers_sql and (rows := scan.as_frame()) is not None:
        _fill_in_sql(sketch, scan, rows)
    else:
        [sketch] = scan.fold([Job(sketch)], "distinct count")
    return sketch.estimate(confidence)


def _fill_in_sql(sketch: FlajoletMartin, scan: Scan, rows: DataFrame) -> None:
    """The bitmaps are a small `groupBy`, so the JVM builds them, bit for bit as the kernel does."""
    key, key_type = F.col("key0"), scan.key_type
    fingerprint = F.xxhash64(F.lit(sketch.seed).cast("long"), _HASHED_AS[key_type.kind](key))
    hashed = rows.where(key.isNotNull()).select(fingerprint.alias("hash"))
    bitmap = F.shiftright(F.shiftrightunsigned("hash", 32) * sketch.bitmaps, 32)
    capped = F.col("hash").bitwiseOR(int(LAST_RANK_BIT))
    grouped = hashed.groupBy(bitmap.alias("bitmap")).agg(
        F.bit_or(capped.bitwiseAND(-capped)).alias("bits"), F.count(F.lit(1)).alias("rows")
    )
    with scan.described("distinct count"):
        filled = collect_arrow(grouped)
    seen = insides.Totals(key_type, int(filled["rows"].to_numpy().sum()), 0, 0)
    insides.load_bitmaps(sketch, filled["bitmap"].to_numpy(), filled["bits"].to_numpy(), seen)
